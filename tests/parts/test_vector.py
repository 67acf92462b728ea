"""Vector GARCH, MEM and HEAVY. The three-series system is Karanasos and Xu's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.simulation import Stepper
from tests import datasets
from tests.cases import case

OMEGA = [0.149, 0.074, 0.124]
ALPHA = np.array([[0.064, 0.021, 0.158], [0.008, 0.005, 0.108], [0.028, 0.043, 0.198]])


def beta(b13, b31):
    return np.array([[0.790, 0.032, b13], [0.001, 0.808, 0.006], [b31, 0.137, 0.616]])


def brute_force(b, news, most=3000):
    weights = np.zeros_like(b)
    for k in range(most):
        weights = b @ weights + (news[k] if k < len(news) else 0)
        if (weights < 0).any():
            return k + 1
        weights = weights / max(weights.max(), 1e-300) if k >= len(news) else weights
    return None


@pytest.mark.parametrize(
    ("b13", "b31", "lag"),
    [(0, 0, None), (-0.02, -0.02, None), (-0.05, 0, 82), (-0.05, -0.05, 7), (-0.2, -0.2, 3)],
)
def test_first_negative_lags_of_the_papers_system(b13, b31, lag):
    found = bm.check_nonnegativity(OMEGA, ALPHA, beta(b13, b31))
    assert (found.holds, found.first_negative_lag) == (lag is None, lag)


def test_agrees_with_brute_force_on_random_systems():
    rng, lags = np.random.default_rng(0), []
    for _ in range(150):
        n, q = rng.integers(2, 5), rng.integers(1, 3)
        b = np.diag(rng.uniform(0.5, 0.8, n)) + rng.normal(0.02, 0.03, (n, n)) * (
            rng.random((n, n)) < 0.8
        )
        news = [rng.uniform(0, 0.1, (n, n)), rng.normal(0, 0.01, (n, n))][:q]
        lags.append(brute_force(b, news))
        assert bm.check_nonnegativity(np.ones(n), news, b).first_negative_lag == lags[-1]
    assert 20 < lags.count(None) < 130


@pytest.mark.parametrize(
    ("b", "lag", "words"),
    [
        ([[0.9, -1e-4], [0, 0.9]], 9002, "(C2)"),  # A repeated root.
        ([[0.9, -1e-4], [1e-4, 0.9]], 7070, "(C1)"),  # Complex roots that turn slowly.
        ([[-0.5, 0], [0, 0.4]], 2, "(C1)"),
        ([[0.9, 0], [0.05, 0.9]], None, ""),
        ([[0, 0], [0, 0]], None, ""),
    ],
)
def test_awkward_roots(b, lag, words):
    found = bm.check_nonnegativity([1, 1], np.full((2, 2), 0.1) * (1 + 1e-9 * np.eye(2)), b)
    assert found.first_negative_lag == (lag and pytest.approx(lag, abs=1))
    assert words in repr(found)


def test_each_condition_is_named():
    fine = beta(0, 0)
    assert "(a)" in repr(bm.check_nonnegativity([-1, 0.1, 0.1], ALPHA, fine))
    assert "(A2)" in repr(bm.check_nonnegativity(OMEGA, ALPHA, 2 * fine))
    assert "alpha + gamma" in repr(bm.check_nonnegativity(OMEGA, ALPHA, fine, gamma=-2 * ALPHA))
    assert bm.check_nonnegativity([-0.001, 1, 1], ALPHA, fine).holds
    assert not bm.check_nonnegativity(OMEGA, ALPHA, beta(-0.2, 0)).holds
    assert bm.check_nonnegativity(OMEGA, ALPHA, beta(-0.2, 0), logs=[0]).holds


@pytest.mark.parametrize(
    "example",
    [
        case(
            2,
            variance=bm.VectorGARCH("all", True, 1, p=2),
            correlation=bm.CCC(),
            errors=bm.Normal(),
        ),
        case(
            2, variance=bm.VectorGARCH(power=1, logs=[1]), correlation=bm.CCC(), errors=bm.Normal()
        ),
        case(2, variance=bm.MEM(), correlation=bm.CCC()),
    ],
    ids=str,
)
def test_predictors_and_moments_match_simulation(example):
    returns = example.returns()
    params = example.params(returns)
    # Simulated covariances settle only if fourth moments exist, so the tails are kept light.
    lighter = {"beta": 0.8 * params["beta"]} | ({"sigma": 0.4} if "sigma" in params else {})
    fit = example.fix(returns, params | lighter)
    rng, shape = np.random.default_rng(0), (30_000, 1, 2)
    stepper, levels = (
        Stepper(state_of(fit).structure, state_of(fit).values, state_of(fit).filter.last_states()),
        [],
    )
    for _ in stepper.run((rng.standard_normal(shape) for _ in range(50)), {}):
        levels.append(stepper.states.variance[0][:, 0])
    moments = fit.moments().isel(draw=0)
    assert_allclose(fit.predictors(6)[1:], np.mean(levels[:5], axis=1), atol=0.003)
    assert_allclose(moments["mean"], np.mean(levels[-10:], axis=(0, 1)), atol=0.003)
    assert_allclose(moments["covariance"], np.cov(np.vstack(levels[-10:]).T), rtol=0.06)


def test_second_moments_exist_only_under_bollerslevs_condition():
    params = {"mu": 0, "omega": 0.1, "alpha": 0.3, "beta": 0.65}
    moments = bm.Model(bm.VectorGARCH(), errors=bm.Normal()).fix(datasets.sp500(), params).moments()
    assert moments["second_radius"].item() == pytest.approx(0.95**2 + 2 * 0.3**2)
    assert moments["mean"].item() == pytest.approx(2)
    assert np.isinf(moments["covariance"]).all()


def test_qml_rises_from_non_negative_to_exact_to_unconstrained():
    models = (
        bm.Model(bm.VectorGARCH("all", negative=x), bm.CCC(), bm.Normal())
        for x in (False, True, "unconstrained")
    )
    fits = [each.qml(datasets.indices()[:1000]) for each in models]
    assert fits[0].loglik - 0.05 < fits[1].loglik < fits[2].loglik + 0.05
    assert bm.check_nonnegativity(*(fits[1].params[x] for x in ("omega", "alpha", "beta"))).holds


def test_mem_forecasts_are_log_normal_about_the_predictor():
    example = case(2, variance=bm.MEM(signs="x"), correlation=bm.CCC())
    fit = example.fix(example.returns())
    forecast, mean, sigma = fit.forecast(4, 1), fit.predictors(4), fit.params["sigma"]
    assert_allclose(forecast.mean, mean, rtol=0.01)
    expected = stats.lognorm.ppf(0.95, sigma, scale=mean.iloc[0] * np.exp(-(sigma**2) / 2))
    assert_allclose(forecast.quantile(0.95, "returns").iloc[0], expected, rtol=0.02)


def test_range_volatility_is_the_daily_deviation_of_a_random_walk():
    paths = np.exp(np.random.default_rng(0).normal(0, 0.01 / 50, (1500, 2500)).cumsum(axis=1))
    prices = pd.DataFrame(
        {"Open": paths[:, 0], "High": paths.max(1), "low": paths.min(1), "CLOSE": paths[:, -1]}
    )
    for estimator in ("parkinson", "garman-klass"):
        assert (bm.range_volatility(prices, estimator) ** 2).mean() == pytest.approx(1, abs=0.07)
    with pytest.raises(bm.DataError, match=r"On 0, 1.* outside the range"):
        bm.range_volatility(prices.assign(High=0.5))


def test_a_start_below_the_floor_can_make_admissible_values_impossible():
    values = {
        "omega": [-0.14, 0.12],
        "alpha": [[0.013, 0.049], [0.01, 0.05]],
        "beta": [[0.46, 0.11], [-0.26, 0.95]],
        "corr": np.eye(2),
    }
    parts = bm.VectorGARCH("all", negative=True), bm.CCC(), bm.Normal(), bm.Zero()
    calm = pd.DataFrame(0.1 * np.random.default_rng(0).standard_normal((150, 2)))
    # The floor, (I - beta)^-1 omega, is (0.11, 1.8).
    assert np.isfinite(bm.Model(*parts, start=2.0).fix(calm, values).loglik)
    with pytest.warns(bm.ReliabilityWarning, match="impossible at these values"):
        assert bm.Model(*parts, start=1.0).fix(calm, values).loglik == -np.inf
