"""Tests reject a true null as often as their level says. The LM tests have their own files."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.backtest import statistics
from bayes_mgarch.analysis.backtest.hit_tests import hit_tests
from bayes_mgarch.analysis.hypotheses import likelihood_ratio
from bayes_mgarch.data.returns import clean
from bayes_mgarch.fit.fitting import maximum
from tests.validation.tools import simulate_many

pytestmark = pytest.mark.validation

LEVEL = 0.05
GARCH = {"mu": 0.05, "omega": 0.03, "alpha": 0.1, "beta": 0.87}
T5 = bm.Model(bm.GARCH(), errors=bm.StudentT()), GARCH | {"nu": 5}


def error(count):
    """Three standard errors of a rejection rate."""
    return 3 * np.sqrt(LEVEL * (1 - LEVEL) / count)


def size(title, p_values):
    rates = (pd.DataFrame(p_values) < LEVEL).mean()
    print(f"\n{title}\n{(100 * rates).round(1).to_string()}")
    return rates


def test_describe():
    rng, count = np.random.default_rng(0), 1000
    clustered = pd.concat(simulate_many(*T5, count, 2000), axis=1, ignore_index=True)
    p_values = {
        "Ljung-Box, under GARCH-t": bm.describe(clustered)["ljung_box_p"],
        "ARCH-LM, under t": bm.describe(rng.standard_t(5, (2000, count)))["arch_lm_p"],
        "Jarque-Bera": bm.describe(rng.standard_normal((2000, count)))["jarque_bera_p"],
    }
    np.testing.assert_allclose(size("describe", p_values), LEVEL, atol=error(count))


@pytest.mark.parametrize(
    ("model", "pins", "n_series"),
    [
        (bm.Model(errors=bm.Normal()), {"gamma": 0}, 1),
        (bm.Model(errors=bm.StudentT()), {"gamma": 0}, 1),
        (bm.Model(bm.GARCH(), errors=bm.SkewT()), {"xi": 1}, 1),
        (bm.Model(bm.GARCH(), errors=bm.SkewGED()), {"xi": 1}, 1),
        (bm.Model(correlation=bm.CCC(), errors=bm.Normal()), {"gamma": 0}, 2),
    ],
    ids=[
        "leverage, normal",
        "leverage, t",
        "skewness, t",
        "skewness, GED",
        "leverage of two, normal",
    ],
)
def test_likelihood_ratios_under_t_errors(model, pins, n_series, request):
    (truth, params), count, rows = T5, 400, []
    if n_series > 1:
        truth, params = replace(truth, correlation=bm.CCC()), params | {"corr": 0.5}
    for returns in simulate_many(truth, params, count, 2000):
        full, null = (maximum(x, clean(returns)) for x in (model, replace(model, fixed=pins)))
        ratio, df, p_value, _ = likelihood_ratio(full, null, True)
        rows.append({"robust": p_value, "uncorrected": stats.chi2.sf(ratio, df)})
    assert size(request.node.name, rows)["robust"] == pytest.approx(LEVEL, abs=error(count))


@pytest.mark.parametrize(
    ("truth", "extra"),
    [
        (bm.Model(bm.GARCH(), errors=bm.Normal()), {}),
        (bm.Model(), {"alpha": 0.03, "gamma": 0.12, "nu": 6, "xi": 0.9}),
        (
            bm.Model(bm.GARCH(), bm.DCC(), bm.StudentT()),
            {"nu": 7, "corr": 0.5, "dcc_a": 0.04, "dcc_b": 0.93},
        ),
    ],
    ids=["GARCH", "skew-t GJR", "DCC-t"],
)
def test_check_of_an_estimated_model(truth, extra, request):
    count = 400
    with warnings.catch_warnings(record=True):  # A few of these samples have outliers.
        warnings.simplefilter("always", bm.DataWarning)
        tables = [truth.qml(x).check() for x in simulate_many(truth, GARCH | extra, count, 2000)]
    p_values = [table.groupby("test", sort=False)["p_value"].first() for table in tables]
    np.testing.assert_allclose(size(request.node.name, p_values), LEVEL, atol=error(count))


@pytest.mark.parametrize("n_dates", [250, 2500])
@pytest.mark.parametrize("level", [0.01, 0.05])
def test_backtests_of_right_forecasts(level, n_dates):
    rng, count, rows = np.random.default_rng(0), 1000, []
    for _ in range(count):
        pit, value_at_risk = rng.random(n_dates), np.exp(0.3 * rng.standard_normal(n_dates))
        noise = rng.standard_t(5, n_dates + 1)
        found = hit_tests(1.0 * (pit < level), pit, value_at_risk, level)
        differences = noise[1:] + 0.3 * noise[:-1]
        found["diebold_mariano"] = statistics.diebold_mariano(differences, int(np.cbrt(n_dates)))
        rows.append({name: result.p_value for name, result in found.items()})
    rates = size(f"backtests of {n_dates} dates at {level}", rows)
    np.testing.assert_allclose(rates, LEVEL, atol=error(count))


def test_the_verdict_on_a_right_model_that_is_estimated():
    model, count = bm.Model(bm.GARCH(), errors=bm.Normal()), 400
    runs = (
        bm.backtest(model, x, 2000, 250, "qml", progressbar=False)
        for x in simulate_many(model, GARCH, count, 2250)
    )
    rate = np.mean(["fails" in run.verdict() for run in runs])
    print(f"\nThe verdict fails {rate:.1%} of right models.")
    assert rate == pytest.approx(LEVEL, abs=error(count))
