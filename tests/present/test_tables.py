"""Tables for a paper, and what to write in place of other packages' habits."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

import bayes_mgarch as bm
from tests import datasets

RETURNS = datasets.sp500().iloc[-600:]


@pytest.fixture(scope="module")
def fits():
    options = {"draws": 500, "random_seed": 1, "progressbar": False}
    return {
        "GARCH": bm.Model.named("skewt-garch").sample(RETURNS, **options),
        "GJR_t & 5% | [x]": bm.Model().sample(RETURNS, **options),
        "QML": bm.Model.named("garch").qml(RETURNS),
    }


def number(cell):
    return float(cell.replace("−", "-"))


def test_the_cells_hold_the_fits_own_figures(fits):
    garch, gjr, qml = fits.values()
    frame = bm.table(fits).to_frame()
    labels = [label for label in frame.index if label]
    assert labels[:7] == ["mu", "omega", "alpha", "gamma", "beta", "nu", "xi"]
    row = list(frame.index).index("beta")
    beta = garch.summary().filter(like="beta", axis=0).iloc[0]
    assert number(frame.iloc[row, 0]) == pytest.approx(beta["median"], abs=5e-4)
    assert frame.iloc[row + 1, 0] == "[{:.3f}, {:.3f}]".format(*beta.filter(like="eti"))
    assert number(frame.iloc[row + 1, 2][1:-1]) == pytest.approx(qml.std_errors()["beta"], rel=0.01)
    assert frame.loc["gamma", "GARCH"] == ""
    log_bf = gjr.evidence().log_evidence - garch.evidence().log_evidence
    assert number(frame.loc["log Bayes factor"].iloc[1]) == pytest.approx(log_bf, abs=0.05)
    assert number(frame.loc["LOO", "GARCH"]) == pytest.approx(garch.loo().elpd, abs=0.05)


def test_special_characters_are_escaped(fits):
    table = bm.table(fits, scores=False)
    assert r"GJR\_t \& 5\% $|$ {[}x]" in table.to_latex()
    assert table.to_latex().isascii()
    rows = [line for line in table.to_markdown().splitlines() if line.startswith("|")]
    assert {row.replace("\\|", "").count("|") for row in rows} == {5}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles(fits, tmp_path):
    body = bm.table(fits, scores=False).to_latex()
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "table.tex").write_text(page, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, check=True)
    assert (tmp_path / "table.pdf").exists()


def test_fits_to_different_data_are_not_compared(fits):
    other = bm.Model.named("garch").qml(RETURNS[:300])
    assert "different data" in repr(bm.table({"all": fits["QML"], "half": other}))


def test_qml_has_t_statistics_and_p_values(fits):
    table = fits["QML"].summary()
    ratios = table["estimate"] / table["std_error"]
    np.testing.assert_allclose(table["t_statistic"], ratios)
    np.testing.assert_allclose(table["p_value"], 2 * stats.norm.sf(ratios.abs()))


@pytest.mark.parametrize(
    ("habit", "advice"),
    [
        (lambda fits: bm.Model(errors="t"), r"errors=bm.StudentT\(\)"),
        (lambda fits: bm.Model("egarch"), r"variance=bm.EGARCH\(\)"),
        (lambda fits: bm.Model().fit(), r"model.sample\(returns\)"),
        (lambda fits: fits["GARCH"].summary(["alpha"]), "like='alpha'"),
        (lambda fits: fits["QML"].summary(["alpha"]), "like='alpha'"),
        (lambda fits: fits["QML"].conditional_volatility, r"fit.volatility\(\)"),
        (lambda fits: bm.compare(fits["GARCH"], fits["QML"]), "fits by name"),
    ],
)
def test_a_habit_from_elsewhere_says_what_to_write(fits, habit, advice):
    with pytest.raises((bm.ModelError, AttributeError), match=advice):
        habit(fits)
