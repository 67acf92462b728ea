"""What is exported is documented, its examples run, and a type checker can read it."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hatchling.builders.wheel import WheelBuilder

import bayes_mgarch as bm
from bayes_mgarch.parts.base import Part
from tests.datasets import ROOT

EXPORTED = {name: getattr(bm, name) for name in bm.__all__ if name != "plots"} | {
    f"plots.{name}": getattr(bm.plots, name) for name in bm.plots.__all__
}
CLASSES = {name: x for name, x in EXPORTED.items() if isinstance(x, type)}
PARTS = {name: x for name, x in CLASSES.items() if issubclass(x, Part)}
#: A part's methods are the package's own interface, and no user calls them.
METHODS = {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in CLASSES.items()
    for member in vars(kind)
    if name not in PARTS and not member.startswith("_") and inspect.isroutine(getattr(kind, member))
}
FUNCTIONS = {name: x for name, x in (EXPORTED | METHODS).items() if callable(x)}
FUNCTIONS = {name: x for name, x in FUNCTIONS.items() if name not in CLASSES}
CONSTRUCTED = PARTS | {"Model": bm.Model, "Prior": bm.Prior}
WITH_EXAMPLES = {name: x for name, x in (EXPORTED | METHODS).items() if ">>>" in (x.__doc__ or "")}

SCRIPT = """
import pandas as pd

import bayes_mgarch as bm

model = bm.Model(bm.GJR(p=2), errors=bm.StudentT(), priors={"nu": bm.Prior("Gamma", alpha=2)})
posterior: bm.Posterior = model.sample(pd.Series([0.1, -0.2]), draws=500, random_seed=1)
evidence: bm.Evidence = posterior.evidence()
sound: bool = posterior.diagnose().ok
ahead: bm.Forecast = posterior.forecast(10)
model.sample([0.1], draws="many")  # wrong
bm.Model(variance=bm.DCC())  # wrong
bm.GJR(p="two")  # wrong
posterior.volatilty()  # wrong
bm.Modle()  # wrong
"""


def section(function, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=^[A-Z][\w ]*\n-+$|\Z)"
    found = re.search(pattern, inspect.getdoc(function), re.S | re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("name", FUNCTIONS | CONSTRUCTED)
def test_every_argument_is_documented(name):
    function = (FUNCTIONS | CONSTRUCTED)[name]
    documented = re.findall(r"^\**(\w+)", section(function, "Parameters"), re.M)
    assert set(documented) == inspect.signature(function).parameters.keys() - {"self"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_result_is_documented(name):
    returns_nothing = inspect.signature(FUNCTIONS[name]).return_annotation is None
    assert returns_nothing or section(FUNCTIONS[name], "Returns")


@pytest.mark.parametrize("name", PARTS)
def test_every_part_cites_its_source(name):
    assert re.search(r"\(\d{4}\w?\)", section(PARTS[name], "References"))


def test_the_main_names_have_examples():
    main = {"Model", "Model.sample", "Model.qml", "Forecast", "read_returns", "backtest", "compare"}
    assert main | PARTS.keys() <= WITH_EXAMPLES.keys()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"bm": bm, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted
    assert not result.failed


def test_a_type_checker_reads_the_wheel(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    (tmp_path / "script.py").write_text(SCRIPT)
    # Reading the other libraries would take most of the time, and tells nothing of this one.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nfollow_imports = skip\n[mypy-pandas]\nignore_missing_imports = True\n"
        "[mypy-bayes_mgarch.*]\nfollow_imports = silent\n"
    )
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    refused = set(map(int, re.findall(r"^script.py:(\d+): error", checked.stdout, re.M)))
    wrong = {k for k, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert refused == wrong, checked.stdout


@pytest.mark.parametrize("given", [{"errors": bm.SkewT()}, {"mean": bm.Constant()}], ids=str)
def test_a_positive_series_says_which_parts_it_cannot_take(given):
    with pytest.warns(bm.ModelWarning, match="MEM cannot take"):
        model = bm.Model(bm.MEM(), **given)
    assert model == bm.Model(bm.MEM())


def test_a_hook_without_its_protocol_is_warned_of(monkeypatch):
    monkeypatch.setattr(Part, "registry", dict(Part.registry))
    with pytest.warns(bm.ModelWarning, match="log_wall, which is only called.*Constrained"):

        @dataclass(frozen=True)
        class Bounded(bm.GARCH):
            def log_wall(self, p, layout):
                return 0.0


def test_the_benchmark_of_calls_has_every_public_function_and_command():
    from bayes_mgarch.commands.cli import COMMANDS
    from benchmarks.calls import CALLS

    functions = {name for name in bm.__all__ if inspect.isfunction(getattr(bm, name))}
    kinds = bm.Model, bm.Fit, bm.Posterior, bm.Forecast
    members = ((kind.__name__, *item) for kind in kinds for item in vars(kind).items())
    methods = {f"{k}.{name}" for k, name, x in members if name[0] != "_" and inspect.isfunction(x)}
    commands = {f"command {name}" for name in COMMANDS}
    assert (functions | methods | commands) - CALLS.keys() == set()
