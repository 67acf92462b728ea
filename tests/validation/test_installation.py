"""The package works outside the checkout."""

import subprocess
import sys

import pytest

from tests import datasets

pytestmark = pytest.mark.validation


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_fit_works_once_installed(source, tmp_path):
    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    run(sys.executable, "-m", "venv", "venv")
    if source == "wheel":
        run("venv/bin/pip", "wheel", "--no-deps", str(datasets.ROOT))
        requirement = next(tmp_path.glob("*.whl"))
    else:
        requirement = f"git+{datasets.ROOT.as_uri()}"
    run("venv/bin/pip", "install", "--quiet", str(requirement))
    datasets.indices().iloc[-1000:].to_csv(tmp_path / "returns.csv")
    output = run("venv/bin/bayes-mgarch", "fit", "returns.csv", "--model", "dcc", "--out", "out")
    assert "dcc_a" in output
    written = {each.name for each in (tmp_path / "out").iterdir()}
    assert written == {"fit.nc", "summary.csv", "asymmetry.csv", "report.html"}
