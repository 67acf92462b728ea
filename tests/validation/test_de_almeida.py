"""De Almeida's (2013) backtest on the S&P 500: eight-year windows, refitted every five days."""

import warnings

import pandas as pd
import pytest

import bayes_mgarch as bm
from tests import datasets

pytestmark = pytest.mark.validation

#: Percent coverage at 95% and 99% in Table A.5 of that text, by variance and errors.
PUBLISHED = {
    ("GARCH", "StudentT"): (92.84, 97.61),
    ("GARCH", "SkewT"): (93.23, 98.61),
    ("GJR", "StudentT"): (92.94, 97.81),
    ("GJR", "SkewT"): (93.53, 98.47),
}
SHORT_CHAINS = {"draws": 250, "tune": 250, "chains": 2, "cores": 1}


def run(variance, errors, method):
    returns = datasets.sp500().loc["2000":"2011"]
    model = bm.Model(getattr(bm, variance)(), errors=getattr(bm, errors)())
    options = SHORT_CHAINS if method == "nuts" else {}
    # Short chains are always in some doubt. It is counted in the table, and printed.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bm.ConvergenceWarning)
        result = bm.backtest(
            model, returns, len(returns.loc[:"2007"]), 5, method, random_seed=1, **options
        )
    for each in caught:
        print(f"\n{variance}, {errors}, {method}: {each.message}")
    return result


def row(result, published):
    table = result.summary().loc["S&P 500"]
    figures = {"dates": len(result.returns), "in doubt": (result.windows["status"] != "ok").sum()}
    for level, text in zip((0.05, 0.01), published, strict=True):
        name = f"{1 - level:.0%}"
        figures[name], figures[f"{name} text"] = 100 * table.loc[level, "coverage"], text
        figures[f"{name} p"] = table.loc[level, "p_conditional_coverage"]
    return {**figures, "log score": result.log_score.sum()}


def check(keys):
    """Print and check the coverage of these variances, errors and methods."""
    results = {key: run(*key) for key in keys}
    rows = {key: row(each, PUBLISHED[key[:2]]) for key, each in results.items()}
    table = pd.DataFrame(rows).T.sort_index()
    print(f"\n{table.round(3).to_string()}")
    # The text's dates are not quite these. Allow two binomial standard errors of 1000 dates.
    assert ((table["95%"] - table["95% text"]).abs() < 1.4).all()
    assert ((table["99%"] - table["99% text"]).abs() < 0.63).all()
    by_errors = table["99%"].unstack(level=1)
    assert (by_errors["SkewT"] > by_errors["StudentT"]).all()
    return results, table


def test_garch_and_gjr_by_qml_and_nuts():
    pairs = [("GARCH", "qml"), ("GJR", "qml"), ("GJR", "nuts")]
    results, table = check([(x, errors, y) for x, y in pairs for errors in ("StudentT", "SkewT")])
    skewed = results["GJR", "SkewT", "qml"]
    for key in [("GJR", "StudentT", "qml"), ("GARCH", "SkewT", "qml"), ("GJR", "SkewT", "nuts")]:
        print(f"\nGJR, SkewT, qml against {key}\n{skewed.compare(results[key]).to_string()}")
    by_method = table.loc["GJR", "99%"].unstack()
    assert ((by_method["nuts"] - by_method["qml"]).abs() < 0.63).all()
