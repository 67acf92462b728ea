"""The notebooks' code runs, on short data with few draws, and their stored outputs are clean."""

import json
import re

import pandas as pd
import pytest
from matplotlib import pyplot

from bayes_mgarch.parts.base import Part
from tests.datasets import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


# So few draws and dates are rightly reported as doubtful: that is shown, and is no failure.
@pytest.mark.filterwarnings("default::bayes_mgarch.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("default::bayes_mgarch.exceptions.ReliabilityWarning")
@each_notebook
def test_the_code_runs_and_draws(path, monkeypatch):
    monkeypatch.setenv("BAYES_MGARCH_QUICK", "1")
    # A part that a notebook defines must not reach other tests.
    monkeypatch.setattr(Part, "registry", dict(Part.registry))
    names, figures = {"__name__": "__main__"}, 0
    # The notebooks set these options, which are put back afterwards.
    with pd.option_context("display.precision", 3, "display.max_colwidth", 90):
        for k, cell in enumerate(code_cells(path), 1):
            exec(compile("".join(cell["source"]), f"{path.name}, cell {k}", "exec"), names)
            figures += len(pyplot.get_fignums())
            pyplot.close("all")
    assert names["QUICK"]
    assert figures


@each_notebook
def test_the_outputs_are_those_of_one_clean_run(path):
    cells = code_cells(path)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [each for cell in cells for each in cell["outputs"]]
    assert "error" not in {each["output_type"] for each in outputs}
    words = "".join(
        "".join(each.get("text") or each["data"].get("text/plain", "")) for each in outputs
    )
    assert not re.findall(r"(?<![\w.])/\w+/\w+|https?://|━|\r", words)
    assert path.stat().st_size < 400_000
