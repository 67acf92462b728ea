import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.commands.cli import main
from tests import datasets


@pytest.fixture
def prices(tmp_path):
    path = tmp_path / "prices.csv"
    (100 * (1 + datasets.indices().iloc[-500:, :1] / 100).cumprod()).to_csv(path)
    return str(path)


def test_fit_writes_its_three_files(prices, tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    assert main(["fit", prices, "--model", "garch", "--out", str(out), "--seed", "1"]) == 0
    summary = pd.read_csv(out / "summary.csv", index_col=0)
    assert summary["median"].to_dict() == pytest.approx(
        bm.load(out / "fit.nc").summary()["median"].to_dict()
    )
    assert "beta[S&amp;P 500]" in (out / "report.html").read_text()
    assert "Sampling looks sound" in capsys.readouterr().out


def test_models_lists_and_prints(capsys):
    assert main(["models"]) == main(["models", "dcc"]) == 0
    output = capsys.readouterr().out
    assert "skewt-gjr" in output
    assert 'correlation = "DCC"' in output


def test_demo_prints_the_posterior_beside_qml_and_plots(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    output = capsys.readouterr().out
    assert all(each in output for each in ("Sampling looks sound", "qml_se", "dcc_a"))
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "dccc"], "Did you mean 'dcc'"),
        (["--model", "absent.toml"], "absent.toml: No such file"),
        (["--draws", "0"], "draws must be"),
    ],
)
def test_bad_input_gives_one_line_and_a_status(prices, flags, message, capsys):
    assert main(["fit", prices, *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line


def test_help_does_not_import_pymc():
    code = (
        "import sys; from bayes_mgarch.commands.cli import build_parser\n"
        "print(build_parser().format_help(), {'pymc', 'pytensor', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_fit_reports_asymmetry_and_compare_ranks_saved_fits(prices, tmp_path, capsys):
    folders = [str(tmp_path / name) for name in ("garch", "skewt-gjr")]
    for folder in folders:
        assert (
            main(["fit", prices, "--model", Path(folder).name, "--out", folder, "--seed", "1"]) == 0
        )
    assert "evidence for leverage" in capsys.readouterr().out
    assert main(["compare", *folders, "--method", "evidence", "--out", str(tmp_path)]) == 0
    assert list(pd.read_csv(tmp_path / "comparison.csv")["model"]) == folders[::-1]


def test_compare_fits_the_models_that_it_is_given(prices, capsys):
    assert main(["compare", prices, "--models", "garch", "skewt-gjr", "--method", "bic"]) == 0
    assert capsys.readouterr().out.splitlines()[-2].startswith("skewt-gjr")
