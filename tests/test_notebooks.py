"""The notebooks' code runs, on short data with few draws, and their stored outputs are clean."""

import ast
import functools
import inspect
import json
import re

import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot

import bayes_mgarch as bm
from bayes_mgarch.parts.base import Part
from tests.datasets import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

#: The numbers of the notebooks that run in `make validate`, and not in `make test`.
SLOW = ("04", "05", "06", "08", "11", "12")
N_DATES = 250
WINDOW = 200
FEW_DRAWS = {"draws": 100, "tune": 100, "chains": 2}
#: The notebook that writes a part of its own needs the classes from which parts are made.
ALLOWED_IMPORTS = {
    "08-your-own-model": {"bayes_mgarch.parts.base", "bayes_mgarch.parts.parameters"}
}


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def stored_outputs(path):
    return [output for cell in code_cells(path) for output in cell["outputs"]]


def stored_text(path):
    return "".join(
        "".join(output.get("text") or output["data"].get("text/plain", ""))
        for output in stored_outputs(path)
    )


@pytest.fixture
def short_runs(monkeypatch):
    """Make every slow call of a notebook use few dates, draws and paths."""

    def shorten(owner, name, n_dates=N_DATES, **overrides):
        original = getattr(owner, name)

        @functools.wraps(original)
        def shortened(*args, **kwargs):
            # Positional arguments get their names, so that they too can be replaced.
            arguments = dict(zip(inspect.signature(original).parameters, args, strict=False))
            arguments |= kwargs | overrides
            if isinstance(arguments.get("returns"), pd.Series | pd.DataFrame):
                arguments["returns"] = arguments["returns"].tail(n_dates)
            return original(**arguments)

        monkeypatch.setattr(owner, name, shortened)

    shorten(bm.Model, "sample", thin=1, **FEW_DRAWS)
    shorten(bm.Model, "qml")
    shorten(bm.Model, "to_pymc")
    shorten(bm.Model, "add_to")
    shorten(bm, "sample", **FEW_DRAWS)
    shorten(bm.Posterior, "lfo", min_observations=N_DATES - 10)
    shorten(bm.Fit, "forecast", n_paths=2_000)
    shorten(bm, "backtest", n_dates=WINDOW + N_DATES, window=WINDOW, thin=1, **FEW_DRAWS)
    shorten(pm, "sample", **FEW_DRAWS)


# So few draws and dates are rightly reported as doubtful: that is shown, and is no failure.
@pytest.mark.filterwarnings("default::bayes_mgarch.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("default::bayes_mgarch.exceptions.ReliabilityWarning")
@pytest.mark.usefixtures("short_runs")
@pytest.mark.parametrize(
    "path",
    [pytest.param(x, marks=[pytest.mark.validation] * (x.stem[:2] in SLOW)) for x in NOTEBOOKS],
    ids=lambda path: path.stem,
)
def test_the_code_runs_and_draws(path, monkeypatch):
    # A part that a notebook defines must not reach other tests.
    monkeypatch.setattr(Part, "registry", dict(Part.registry))
    names = {"__name__": "__main__"}
    figures = 0
    # The notebooks set these options, which are put back afterwards.
    with pd.option_context("display.precision", 3, "display.max_colwidth", 90):
        for k, cell in enumerate(code_cells(path), 1):
            exec(compile("".join(cell["source"]), f"{path.name}, cell {k}", "exec"), names)
            figures += len(pyplot.get_fignums())
            pyplot.close("all")
    assert figures


@each_notebook
def test_the_code_imports_no_internal_module(path):
    source = "\n".join("".join(cell["source"]) for cell in code_cells(path))
    modules = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module == "bayes_mgarch":
            private = {alias.name for alias in node.names} - set(bm.__all__)
            modules |= {f"bayes_mgarch.{name}" for name in private}
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module)
    internal = {module for module in modules if module.startswith("bayes_mgarch.")}
    assert internal == ALLOWED_IMPORTS.get(path.stem, set())


@each_notebook
def test_the_outputs_are_those_of_one_clean_run(path):
    cells = code_cells(path)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert "error" not in {output["output_type"] for output in stored_outputs(path)}
    assert not re.findall(r"(?<![\w.])/\w+/\w+|https?://|━|\r", stored_text(path))
    assert path.stat().st_size < 400_000


@each_notebook
def test_the_outputs_hold_no_future_warning(path):
    assert "FutureWarning" not in stored_text(path)
