"""Derived figures where two options meet, against plain loops written from the equations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.inference.prior_draws import draw_prior
from tests import datasets
from tests.cases import case


def estimates(fit):
    return fit.summary()["estimate"]


@pytest.mark.parametrize(
    ("variance", "params", "polynomial"),
    [
        (bm.GARCH(1, 2), {"alpha": 0.1, "beta": [0.28, 0.6]}, [1, -0.38, -0.6]),
        (bm.GJR(2, 1), {"alpha": [0, 0.1], "gamma": [0, 0.2], "beta": 0.7}, [1, -0.7, -0.2]),
        (bm.EGARCH(1, 2), {"alpha": 0.1, "gamma": 0, "beta": [1.2, -0.5]}, [1, -1.2, 0.5]),
        (bm.VectorGARCH(p=2), {"alpha": [0.02, 0.2], "beta": 0.7}, [1, -0.72, -0.2]),
    ],
    ids=["GARCH", "GJR", "EGARCH", "VectorGARCH"],
)
def test_the_half_life_follows_the_largest_root(variance, params, polynomial):
    model = bm.Model(variance, errors=bm.Normal(), mean=bm.Zero())
    found = estimates(model.fix(datasets.sp500()[:100], {"omega": 0.02, **params}))
    root = np.abs(np.roots(polynomial)).max()
    assert found["half_life"] == pytest.approx(np.log(0.5) / np.log(root))
    assert found["persistence"] == pytest.approx(-sum(polynomial[1:]))


def test_a_sum_below_one_does_not_make_egarch_stationary():
    model = bm.Model(bm.EGARCH(1, 2), errors=bm.Normal(), mean=bm.Zero())
    params = {"omega": 0, "alpha": 0.01, "gamma": 0, "beta": [-0.55, 0.5]}
    summary = model.fix(datasets.sp500()[:40], params).summary()
    assert summary["note"]["persistence"] == "not stationary"
    assert summary["estimate"]["half_life"] == summary["estimate"]["geometric_volatility"] == np.inf


HEAVY = {
    "omega": [0.05, 0.05],
    "alpha": [[0.0, 0.2], [0.0, 0.15]],
    "gamma": [[0.05, 0.2], [0.0, 0.35]],
    "beta": np.diag([0.6, 0.55]),
    "sigma": [1, 0.7],
    "corr": -0.6,
}


def heavy_means(first, n_steps, n_paths=400_000):
    rng, h, means = np.random.default_rng(0), np.tile(first, (n_paths, 1)), []
    for _ in range(n_steps):
        means.append(h.mean(axis=0))
        z = rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], n_paths)
        news = h * np.c_[z[:, 0] ** 2, np.exp(0.7 * z[:, 1] - 0.7**2 / 2)]
        falls = news * (z[:, :1] < 0)
        h = (
            0.05
            + news @ np.transpose(HEAVY["alpha"])
            + falls @ np.transpose(HEAVY["gamma"])
            + (h @ HEAVY["beta"])
        )
    return np.array(means)


@pytest.mark.parametrize("target", ["estimate", "sample"])
def test_heavy_counts_the_measure_that_comes_on_falls(target):
    example = case(2, variance=bm.HEAVY(asymmetric=True), correlation=bm.CCC(target=target))
    fit = example.fix(example.returns(), HEAVY)
    found = fit.predictors(20)
    assert found.attrs["method"] == "closed form"
    assert_allclose(found, heavy_means(found.iloc[0].to_numpy(), 20), rtol=0.015)
    assert_allclose(fit.forecast(20).variance, found)
    share = stats.norm.cdf(0.7 * 0.6)
    assert estimates(fit)["persistence"] == pytest.approx(0.55 + 0.15 + 0.35 * share)


def test_heavy_simulates_its_predictors_when_the_correlation_moves():
    example = case(2, variance=bm.HEAVY(asymmetric=True), correlation=bm.DCC())
    fit = example.fix(example.returns(), HEAVY | {"dcc_a": 0, "dcc_b": 0})
    found = fit.predictors(10)
    assert found.attrs["method"] == "simulated mean"
    assert_allclose(found, heavy_means(found.iloc[0].to_numpy(), 10), rtol=0.02)
    assert "approximate" in repr(fit)


def test_the_prior_of_heavy_is_stationary_under_the_right_share():
    example = case(2, variance=bm.HEAVY(asymmetric=True), correlation=bm.CCC())
    density = example.density(example.returns())
    p = draw_prior(density.table, density.context, 4000, np.random.default_rng(0))
    share = stats.norm.cdf(-p["sigma"][:, 1] * p["corr"][:, 0, 1])
    falls = np.c_[np.full(4000, 0.5), share][:, None]
    radius = np.abs(np.linalg.eigvals(p["beta"] + p["alpha"] + p["gamma"] * falls)).max(axis=1)
    assert 0.999 < radius.max() < 1


MEM = {"omega": 0.1, "alpha": 0.1, "gamma": 0.3, "beta": 0.65, "sigma": 0.3}


@pytest.fixture(scope="module", params=[-1.0, 1.0], ids=["falling", "rising"])
def mem(request):
    """A fit whose signs were all alike, so that a frozen sign would show."""
    x = np.exp(np.random.default_rng(0).normal(0, 0.3, 40))
    return bm.Model(bm.MEM(signs="r")).fix(x, MEM, regressors={"r": np.full(40, request.param)})


def mem_paths(first, n_steps, n_paths=200_000):
    rng, m = np.random.default_rng(0), np.full(n_paths, first)
    for _ in range(n_steps):
        yield m
        x = m * np.exp(0.3 * rng.standard_normal(n_paths) - 0.045)
        m = 0.1 + (0.1 + 0.3 * (rng.random(n_paths) < 0.5)) * x + 0.65 * m


def test_the_long_run_of_mem_tosses_its_signs(mem):
    *_, last = mem_paths(1.0, 100)
    assert mem.long_run_volatility().item() == pytest.approx(last.mean(), rel=0.01)
    assert estimates(mem)["long_run_volatility"] == pytest.approx(last.mean(), rel=0.01)


def test_the_forecast_of_mem_tosses_its_signs(mem):
    ahead = mem.forecast(15, 1)
    paths = np.array(list(mem_paths(ahead.mean.iloc[0, 0], 15)))
    assert_allclose(ahead.variance.iloc[:, 0], np.mean(paths**2, axis=1), rtol=0.015)
    assert_allclose(ahead.quantile(0.99, "volatility").iloc[-1], np.quantile(paths[-1], 0.99), 0.02)


def test_the_response_of_mem_tosses_its_later_signs(mem):
    base, shocked = np.sqrt(mem.news_impact(shocks=[0, 2], date=5).to_numpy()[:, 0])
    pairs = zip(mem_paths(shocked, 12), mem_paths(base, 12), strict=True)
    expected = [np.mean(high**2 - low**2) for high, low in pairs]
    assert_allclose(mem.impulse_response(12, 2.0, date=5)[:, 0, 0], expected, rtol=0.08)


def test_a_closed_forecast_of_mem_uses_the_signs_that_are_given():
    model, x = bm.Model(bm.MEM(power=2, signs="r")), np.linspace(0.9, 1.1, 40)
    fit = model.fix(x, MEM, regressors={"r": np.ones(40)})
    for sign, slope in ((-1, 0.4), (1, 0.1)):
        h = fit.forecast(2, regressors={"r": [sign, sign]}).variance.to_numpy()[:, 0]
        assert h[1] == pytest.approx(0.1 + (slope * np.exp(0.09) + 0.65) * h[0])


def test_the_burn_in_of_mem_tosses_its_signs():
    signs = {"r": [-1.0] * 5}  # Held through the burn-in, these would make it explode.
    assert bm.Model(bm.MEM(signs="r")).simulate(MEM, 5, 1, 0, regressors=signs).max(axis=None) < 20


def test_a_response_does_not_freeze_a_regressor():
    model = bm.Model(bm.EGARCH(regressors=["monday"]), errors=bm.Normal(), mean=bm.Zero())
    params = {"omega": 0, "alpha": 0.1, "gamma": -0.1, "beta": 0.9, "omega_x": 0.5}
    monday = (np.arange(100) % 5 == 0).astype(float)
    fit = model.fix(datasets.sp500()[:100].to_numpy(), params, regressors={"monday": monday})
    friday, thursday = (fit.impulse_response(40, date=k)[-1].item() for k in (49, 48))
    assert 0.5 < friday / thursday < 2


@pytest.mark.parametrize("feedback", ["base", "total"])
def test_tvecc_reports_the_persistence_of_the_recursion_that_it_runs(feedback):
    alpha, beta = np.array([[0.05, 0.02], [0.01, 0.05]]), np.array([0.8, 0.85])
    tv_alpha, tv_beta = np.array([[0.02, 0.0], [0.01, 0.0]]), np.array([0.12, 0.05])
    params = {"omega": 0.1, "alpha": alpha, "beta": np.diag(beta), "tv_omega": 0, "corr": 0.3}
    params |= {
        "tv_alpha": tv_alpha,
        "tv_beta": np.diag(tv_beta),
        "tv_speed": 99,
        "tv_location": 0.5,
    }
    model = bm.Model(bm.TVECC(feedback=feedback), bm.CCC(), bm.Normal(), bm.Zero())
    h, g = np.ones(2), np.zeros(2)
    for _ in range(2000):  # The expected step, without intercepts, at G = 1.
        before, last = h + g, h + g if feedback == "total" else h
        h, g = alpha @ before + beta * last, tv_alpha @ before + tv_beta * last
    found = estimates(model.fix(datasets.indices()[:100], params))
    assert found["persistence_at_1"] == pytest.approx((h + g)[0] / before[0])


def test_gdcc_with_equal_coefficients_has_the_persistence_of_adcc():
    params = {"omega": 0.02, "alpha": 0.05, "beta": 0.9, "dcc_a": 0.03, "dcc_b": 0.9, "dcc_g": 0.04}
    scalar, general = (
        bm.Model(bm.GARCH(), part, bm.Normal(), bm.Zero()).fix(
            datasets.indices()[:300], params | {"corr": 0.8}
        )
        for part in (bm.ADCC(), bm.GDCC(asymmetric=True))
    )
    expected = estimates(scalar)["dcc_persistence"]
    assert expected > 0.94
    assert_allclose(estimates(general).filter(like="dcc_persistence"), expected)


def test_the_target_of_corrected_dcc_is_consistent():
    model = bm.Model(bm.GARCH(), bm.DCC(True, target="sample"), bm.Normal(), bm.Zero())
    params = {"omega": 1, "alpha": 0, "beta": 0, "dcc_a": 0.15, "dcc_b": 0.75}
    returns = model.simulate(params | {"corr": 0.6}, 100_000, 2, 0)
    target = model.fix(returns, params).params["corr"][0, 1]
    assert abs(target - 0.6) < 0.012 < abs(returns.corr().iloc[0, 1] - 0.6)


@pytest.mark.parametrize(
    ("variance", "fixed", "count"),
    [
        (bm.OGARCH(), {}, 6 + 6),
        (bm.OGARCH(1), {}, 6 + 2),
        (bm.OGARCH(), {"omega": 0.05}, 6 + 6),
        (bm.GOGARCH(), {}, 9 + 6),
    ],
)
def test_a_factors_scale_is_counted_once(variance, fixed, count):
    example = case(3, variance=variance, errors=bm.Normal(), mean=bm.Zero(), fixed=fixed)
    assert example.fix(example.returns()).n_params == count


@pytest.mark.parametrize("weights", [None, [0, 1], [1, 0], [1, 1]], ids=str)
def test_qlike_scores_a_positive_series_by_its_mean(weights):
    example = case(2, variance=bm.HEAVY(), correlation=bm.CCC())
    returns = example.simulated(620)
    result = bm.backtest(example.model, returns, 600, method="qml", weights=weights)
    x, m, qlike = result.returns, result.mean, result.losses()["qlike"]
    assert_allclose(qlike["B"], np.log(m["B"]) + x["B"] / m["B"])
    assert_allclose(qlike["A"], np.log(result.variance["A"]) + x["A"] ** 2 / result.variance["A"])
    assert_allclose(qlike["(all)"], qlike["A"] + qlike["B"])
    if weights in ([0, 1], [1, 0]):
        assert_allclose(qlike["portfolio"], qlike["B" if weights[1] else "A"])
    else:
        assert "portfolio" not in qlike


def test_the_test_of_autocorrelation_is_robust_to_clustering_and_has_power():
    rng, e, h = np.random.default_rng(0), np.empty((1500, 300)), np.ones(300)
    for t in range(len(e)):
        e[t] = np.sqrt(0.6 * h) * rng.standard_t(5, 300)
        h = 0.02 + 0.12 * e[t] ** 2 + 0.86 * h
    assert 0.02 < (bm.describe(pd.DataFrame(e))["ljung_box_p"] < 0.05).mean() < 0.08
    moving_average = pd.DataFrame(e[1:, :30] + 0.25 * e[:-1, :30])
    assert (bm.describe(moving_average)["ljung_box_p"] < 0.05).mean() > 0.8
