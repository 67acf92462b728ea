"""A figure that does not exist is never printed as if it did."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_mgarch as bm
from tests import datasets
from tests.cases import case

GARCH = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero())
EGARCH = {"omega": 0, "alpha": 0.15, "gamma": -0.05, "beta": 0.9}
SYSTEM = {"omega": 0.02, "alpha": np.diag([0.05, 0.05]), "beta": np.diag([0.8, 0.8]), "corr": 0.3}
MEM = {"omega": 0.02, "alpha": 0.1, "beta": 0.7, "sigma": 0.3}
LINKED = SYSTEM | {"alpha": [[0.05, 0.02], [0.02, 0.05]]}


def fixed(variance, params, errors=None):
    n, errors = 1 + ("corr" in params), errors or bm.Normal()
    correlation = bm.CCC() if n > 1 else None
    example = case(n, variance=variance, correlation=correlation, errors=errors, mean=bm.Zero())
    return example.fix(example.returns(), params)


NO_MEAN = {
    "EGARCH, GED below 1": (bm.EGARCH(), EGARCH | {"shape": 0.8}, bm.GED()),
    "EGARCH, steep Laplace": (bm.EGARCH(), EGARCH | {"alpha": 1.5, "shape": 1}, bm.GED()),
    "log MEM": (bm.MEM(logs=True), MEM),
    "exponential MEM": (bm.MEM(exponential=True), MEM | {"theta": 0.05}),
    "logs of squares, GED": (bm.VectorGARCH(logs=True), SYSTEM | {"shape": 1.5}, bm.GED()),
    "logs of cubes": (bm.VectorGARCH(power=3, logs=True), SYSTEM),
    "steep logs": (bm.VectorGARCH(logs=True), SYSTEM | {"alpha": 0.3 * np.eye(2), "beta": 0}),
    "a level in a log": (bm.VectorGARCH(power=1, logs=[0]), LINKED),
    "unequal powers": (bm.VectorGARCH(power=[0.8, 2]), LINKED | {"nu": 4.5}, bm.StudentT()),
}
WITH_MEAN = {
    "EGARCH, GED above 1": (bm.EGARCH(), EGARCH | {"shape": 1.2}, bm.GED()),
    "EGARCH, Laplace": (bm.EGARCH(), EGARCH | {"shape": 1}, bm.GED()),
    "MEM": (bm.MEM(), MEM),
    "logs of squares": (bm.VectorGARCH(logs=True), SYSTEM),
    "a level beside a log": (bm.VectorGARCH(power=1, logs=[0]), SYSTEM),
    "unequal powers": (bm.VectorGARCH(power=[1, 2]), LINKED | {"nu": 12}, bm.StudentT()),
}


@pytest.mark.parametrize("name", NO_MEAN)
def test_an_infinite_expectation_becomes_a_median_with_a_warning(name):
    fit = fixed(*NO_MEAN[name])
    with pytest.warns(bm.ReliabilityWarning, match="does not exist"):
        ahead = fit.forecast(3, 1, n_paths=500)
    assert ahead.variance.attrs["method"] == "simulated median"
    if "MEM" in name:
        assert ahead.mean.attrs["method"] == "simulated median"
    with pytest.warns(bm.ReliabilityWarning, match="does not exist"):
        assert fit.impulse_response(3).attrs["method"] == "simulated median"
    with pytest.warns(bm.ReliabilityWarning, match="no mean"):
        assert fit.long_run_volatility(100).name == "simulated median"
    assert fit.forecast(1).variance.attrs["method"] == "closed form"


@pytest.mark.parametrize("name", WITH_MEAN)
def test_a_finite_expectation_stays_a_mean(name):
    fit = fixed(*WITH_MEAN[name])
    assert fit.forecast(3, 1, n_paths=500).variance.attrs["method"] == "simulated mean"
    assert fit.long_run_volatility(200).name == "simulated mean"


@pytest.mark.parametrize("errors", [bm.StudentT(), bm.SkewT()], ids=str)
def test_a_power_above_nu_has_no_persistence(errors):
    params = {"omega": 0.02, "alpha": 0.001, "gamma": 0.1, "beta": 0.5, "power": 3.2, "nu": 3}
    fit = fixed(bm.APARCH(), params | ({"xi": 0.9} if errors.skewed else {}), errors)
    assert fit.summary()["estimate"]["persistence[A]"] == np.inf


def test_a_persistence_above_one_has_no_long_run_and_warns_of_its_forecasts():
    fit = GARCH.fix(datasets.sp500()[:200], {"omega": 0.02, "alpha": 0.105, "beta": 0.9})
    with pytest.warns(bm.ReliabilityWarning, match="not stationary"):
        assert fit.long_run_volatility(100).item() == np.inf
    for question in (fit.forecast, fit.impulse_response):
        with pytest.warns(bm.ReliabilityWarning, match=r"not stationary.*1\.005"):
            question(250)
        question(1)


def test_only_the_explosive_series_has_no_long_run():
    model = replace(GARCH, correlation=bm.CCC())
    params = {"omega": 0.1, "alpha": 0.1, "beta": [0.8, 0.91], "corr": 0.5}
    with pytest.warns(bm.ReliabilityWarning, match="^NASDAQ: the variance is not stationary"):
        found = model.fix(datasets.indices()[:100], params).long_run_volatility(400)
    assert found.tolist() == [pytest.approx(1, rel=0.02), np.inf]


def test_a_mean_that_a_few_paths_dominate_is_warned_of():
    # The variance has a mean here, but barely: its tail index is close to 1.
    fit = fixed(bm.GARCH(), {"omega": 0.05, "alpha": 0.6, "beta": 0.38})
    with pytest.warns(bm.ReliabilityWarning, match="a few simulated variances dominate"):
        fit.long_run_volatility()


def test_a_summary_leaves_out_the_moments_that_do_not_exist(sp500_posterior):
    summary = sp500_posterior.summary()
    unbounded, moments = ["half_life", "long_run_volatility"], ["mean", "sd", "mcse_mean"]
    assert summary.loc[unbounded, moments].isna().all(axis=None)
    assert summary.drop(columns=[*moments, "mcse_sd"]).notna().all(axis=None)
    assert summary.drop(unbounded).notna().all(axis=None)


def test_qml_intervals_stay_in_their_domains(sp500_posterior, dcc_posterior):
    for posterior in (sp500_posterior, dcc_posterior):
        table = posterior.compare_qml().query("not on_boundary")
        assert ((table["qml_lower"] < table["qml"]) & (table["qml"] < table["qml_upper"])).all()
        assert (
            table.filter(regex="^(half|long|omega|alpha|beta|dcc)", axis=0).qml_lower >= 0
        ).all()
        assert (table.filter(regex="^(corr|dcc)", axis=0)["qml_upper"] <= 1).all()
    table = sp500_posterior.compare_qml()
    assert table["qml_upper"]["persistence"] > 1
    assert table["qml_upper"]["half_life"] == np.inf
    lowest = np.log(0.5) / np.log(table["qml_lower"]["persistence"])
    assert table["qml_lower"]["half_life"] == pytest.approx(lowest, rel=0.01)


def test_a_posterior_that_presses_on_stationarity_says_so():
    returns = replace(GARCH, start=1.0).simulate(
        {"omega": 0.1, "alpha": 0.6, "beta": 0.52}, 3000, 1, 0
    )
    with pytest.warns(bm.BayesMgarchWarning) as heard:  # The returns have outliers too.
        posterior = GARCH.sample(returns, random_seed=1, progressbar=False)
    assert any("presses on the bound" in str(warning.message) for warning in heard)
    assert "presses on the bound" in repr(posterior)


def test_a_posterior_well_inside_the_bound_says_nothing(dcc_posterior):
    assert "presses" not in repr(dcc_posterior)


def test_bitcoin_is_not_stationary():
    returns = datasets.log_returns(datasets.reference("crypto.csv")["BTC"])
    with pytest.warns(bm.ReliabilityWarning, match="presses on the bound"):
        bm.Model().sample(returns, random_seed=1, progressbar=False)
    with pytest.warns(bm.ReliabilityWarning, match="not stationary"):
        bm.Model().qml(returns).forecast(250)
