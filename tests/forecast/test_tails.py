"""Figures of the far tail: how exact they are, and which of them do not exist."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from tests.forecast.tools import DCC, GJR, SKEW, one, two

EGARCH = {"mu": 0.0, "omega": 0.0, "alpha": 0.15, "gamma": -0.1, "beta": 0.97, "nu": 6.0}


def panel(n, errors, extra):
    params = GJR | DCC | {"corr": 0.4} | extra
    model = bm.Model(correlation=bm.DCC(), errors=errors)
    return model.fix(model.simulate(params, 300, n, 1), params)


@pytest.mark.parametrize("level", [0.001, 0.01, 0.1])
def test_contributions_under_normal_errors_are_the_known_ones(level):
    ahead = panel(8, bm.Normal(), {"mu": 0.0}).forecast(1, 1)
    held = np.array([3.0, 1, -2, 1, 2, -1, 1, 1])
    matrix = ahead.covariance.to_numpy()[0]
    shares = held * (matrix @ held) / np.sqrt(held @ matrix @ held) / 100
    edge = stats.norm.isf(level)
    exact = np.outer(shares, [edge, stats.norm.pdf(edge) / level])
    found = ahead.contributions(held, level, "percent simple")
    assert np.sqrt(((found - exact) ** 2).mean(axis=None)) < 0.03 * np.abs(exact).mean()
    assert_allclose(ahead.risk(held, level, "percent simple").loc[1], found.sum())


def test_contributions_over_ten_dates_vary_little_and_agree_with_plain_paths():
    fit = panel(12, bm.StudentT(), {"nu": 6.0})
    book = np.full(12, 1e5), 0.01, "percent log"
    found = np.array([fit.forecast(10, seed).contributions(*book) for seed in range(4)])
    assert np.sqrt(found.var(axis=0, ddof=1).mean()) < 0.03 * np.abs(found).mean()
    plain = fit.forecast(10, 0, n_paths=200_000).risk(*book)
    leaning = np.mean([fit.forecast(10, seed).risk(*book) for seed in range(4)], axis=0)
    assert_allclose(leaning, plain, rtol=0.03)


def test_no_single_path_decides_the_long_run_marginal_shortfall():
    params = {"mu": 0.0, "omega": 0.3, "alpha": 0.1, "gamma": 0.15, "beta": 0.82, "nu": 3.5}
    fit = bm.Model(errors=bm.StudentT()).fix(6 * two(), params | DCC | {"corr": 0.2})
    found = [
        fit.forecast(22, seed)
        .marginal_expected_shortfall("S&P 500", threshold=-10, units="percent log")
        .loc[22, "NASDAQ"]
        for seed in range(5)
    ]
    assert np.ptp(found) < 3


def test_a_shortfall_without_a_mean_is_infinite_except_in_money():
    with pytest.warns(bm.ReliabilityWarning, match="does not exist"):
        ahead = bm.Model(bm.EGARCH(), errors=bm.StudentT()).fix(one(), EGARCH).forecast(3, 1)
    for weights in (None, [2.0]):
        found = np.ravel(ahead.expected_shortfall(0.025, weights))
        assert np.isinf(found).tolist() == [False, True, True]
    assert np.isfinite(ahead.value_at_risk(0.01)).all(axis=None)
    assert np.isfinite(ahead.risk([1.0], 0.01, "percent log")).all(axis=None)


def test_a_premium_on_a_variance_that_has_none_gives_a_median():
    model = bm.Model(errors=bm.StudentT(), mean=bm.Constant(premium="variance"), start=20.0)
    fit = model.fix([-5.0], GJR | {"premium": 0.04, "nu": 3.5})
    with pytest.warns(bm.ReliabilityWarning, match="variance of the premium does not exist"):
        found = [fit.forecast(10, seed).variance for seed in range(3)]
    assert found[0].attrs["method"] == "simulated median"
    assert_allclose(found[1:], [found[0]] * 2, rtol=0.01)


@pytest.mark.parametrize(
    "ask",
    [
        lambda ahead: ahead.value_at_risk(0.01, quantile=0.9),
        lambda ahead: ahead.expected_shortfall(0.01, quantile=[0.1, 0.9]),
        lambda ahead: ahead.risk([1, 1], 0.01, "percent log", quantile=0.9),
        lambda ahead: ahead.contributions([1, 1], 0.01, "percent log", quantile=0.9),
        lambda ahead: ahead.weights(quantile=0.9),
    ],
)
def test_a_point_estimate_has_no_bands(ask):
    with pytest.raises(bm.ModelError, match="needs a posterior"):
        ask(bm.Model().fix(two(), SKEW | DCC).forecast(2, 1))
