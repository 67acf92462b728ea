import tracemalloc

import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bayes_mgarch as bm
from tests.forecast.tools import DCC, GJR, SKEW, one, posterior_of, two


def hansen(params):
    return [params["nu"], (params["xi"] ** 2 - 1) / (params["xi"] ** 2 + 1)]


def assert_rate(hits, level):
    error = np.sqrt(level * (1 - level) / len(hits))
    assert (np.abs(np.mean(hits, axis=0) - level) < 4.5 * error).all()


@pytest.mark.parametrize("level", [0.0001, 0.01, 0.5])
@pytest.mark.parametrize("nu", [2.2, 5.0, 200.0])
def test_one_step_of_a_t_has_the_textbook_figures(nu, level):
    ahead = bm.Model(errors=bm.StudentT()).fix(one(50), {**GJR, "nu": nu}).forecast(1)
    scale, t = np.sqrt(ahead.variance * (nu - 2) / nu), stats.t.ppf(level, nu)
    beyond = (nu + t**2) / (nu - 1) * stats.t.pdf(t, nu) / level
    assert_allclose(ahead.value_at_risk(level), -0.03 - scale * t, rtol=1e-9)
    assert_allclose(ahead.expected_shortfall(level), -0.03 + scale * beyond, rtol=1e-6)


@pytest.mark.parametrize("weight", [2.0, -1.0])
def test_a_long_or_short_skewed_position_agrees_with_arch(weight):
    ahead, law = bm.Model().fix(one(), SKEW).forecast(1), SkewStudent()
    deviation, level = np.sqrt(ahead.variance.iloc[0, 0]), 0.01 if weight > 0 else 0.99
    w = law.ppf(level, hansen(SKEW))
    beyond = np.sign(weight) * law.partial_moment(1, w, hansen(SKEW)) / 0.01
    assert_allclose(ahead.value_at_risk(0.01, [weight]), -weight * (0.03 + deviation * w))
    expected = -weight * (0.03 + deviation * beyond)
    assert_allclose(ahead.expected_shortfall(0.01, [weight]), expected, rtol=1e-6)


def test_a_posterior_gives_the_quantile_of_the_mixture_and_a_band():
    draws = [{**SKEW, "beta": b, "nu": nu} for b, nu in [(0.7, 4.0), (0.85, 8.0), (0.92, 30.0)]]
    fits = [bm.Model().fix(one(), each) for each in draws]
    ahead, alone = posterior_of(fits).forecast(1), [each.forecast(1) for each in fits]
    pairs = [(x.variance.iloc[0, 0] ** 0.5, hansen(p)) for x, p in zip(alone, draws, strict=True)]

    def cdf(x):
        return np.mean([SkewStudent().cdf((x - 0.03) / s, shape) for s, shape in pairs])

    edge = optimize.brentq(lambda x: cdf(x) - 0.01, -50, 0, xtol=1e-12)
    assert_allclose(ahead.value_at_risk(0.01), -edge, rtol=1e-8)
    beyond = integrate.quad(cdf, -np.inf, edge)[0] / 0.01
    assert_allclose(ahead.expected_shortfall(0.01), beyond - edge, rtol=1e-6)
    assert_allclose(ahead.value_at_risk(0.01, quantile=0.5), alone[1].value_at_risk(0.01))
    assert_allclose(ahead.expected_shortfall(0.01, quantile=0.9), alone[2].expected_shortfall(0.01))


def test_later_bands_show_the_draws_and_not_the_noise_of_simulation():
    fits = [bm.Model().fix(one(), {**SKEW, "beta": b, "nu": nu}) for b, nu in [(0.8, 9), (0.9, 6)]]
    ahead = posterior_of(fits).forecast(5, 1)
    for quantile, fit in zip((0.1, 0.9), fits, strict=True):
        # Each side has a simulation error of about 0.6%.
        expected = fit.forecast(5, 2).value_at_risk(0.01, cumulative=True)
        assert_allclose(ahead.value_at_risk(0.01, None, True, quantile=quantile), expected, 0.04)
    same = posterior_of(fits[:1] * 4).forecast(3, 1, n_paths=5000)
    assert_allclose(*(same.expected_shortfall(0.05, quantile=x) for x in (0.1, 0.9)))


def test_a_normal_portfolio_has_the_textbook_figures():
    ahead, held = bm.Model(errors=bm.Normal()).fix(two(), {**GJR, **DCC}).forecast(1), [0.6, -0.4]
    deviation, z = np.sqrt(ahead.covariance[0].to_numpy() @ held @ held), stats.norm.ppf(0.01)
    assert_allclose(ahead.value_at_risk(0.01, held), -0.006 - deviation * z)
    expected = -0.006 + deviation * stats.norm.pdf(z) / 0.01
    by_name = pd.Series({"NASDAQ": -0.4, "S&P 500": 0.6})
    assert_allclose(ahead.expected_shortfall(0.01, by_name), expected, rtol=1e-6)
    assert_allclose(ahead.value_at_risk(0.01, {"NASDAQ": 1}), ahead.value_at_risk(0.01)["NASDAQ"])


def test_risk_of_several_skewed_series_is_that_of_other_paths():
    fit = bm.Model().fix(two(), {**SKEW, **DCC})
    ahead, paths = fit.forecast(3, 1), fit.forecast(3, 2, n_paths=30_000).paths().to_numpy()
    assert_rate(paths < -ahead.value_at_risk(0.05).to_numpy(), 0.05)
    total = paths.cumsum(axis=1) @ [0.6, 0.4]
    edge = ahead.value_at_risk(0.05, [0.6, 0.4], cumulative=True).to_numpy()
    assert_rate(total < -edge, 0.05)
    beyond = edge + np.maximum(-total - edge, 0) / 0.05
    gap = beyond.mean(axis=0) - ahead.expected_shortfall(0.05, [0.6, 0.4], cumulative=True)
    assert (np.abs(gap) < 4.5 * beyond.std(axis=0) / np.sqrt(len(beyond))).all()


def test_ten_days_come_from_paths_and_not_from_the_root_of_ten():
    ahead = bm.Model(errors=bm.Normal()).fix(one(), GJR).forecast(10, 1)
    losses = ahead.value_at_risk(0.01, cumulative=True).iloc[:, 0]
    h, total, rng = ahead.variance.iloc[0, 0], 0.0, np.random.default_rng(2)
    for z in rng.standard_normal((10, 50_000)):
        e = np.sqrt(h) * z
        h, total = 0.02 + (0.03 + 0.1 * (e < 0)) * e**2 + 0.89 * h, total + 0.03 + e
    assert_rate(total < -losses[10], 0.01)
    assert np.mean(total < -np.sqrt(10) * losses[1]) > 0.01 + 4.5 * np.sqrt(0.01 * 0.99 / 50_000)


def test_a_bootstrap_uses_the_fits_own_errors():
    fit = bm.Model(errors=bm.Normal()).fix(one(), GJR)
    ahead = fit.forecast(2, 1, bootstrap=True, n_paths=3000)
    z = np.sort(fit.residuals(standardized=True).iloc[:, 0])
    possible = 0.03 + np.sqrt(ahead.variance.iloc[0, 0]) * z
    assert ahead.value_at_risk(0.05).iloc[0, 0] == pytest.approx(-possible[14])
    assert ahead.expected_shortfall(0.05).iloc[0, 0] == pytest.approx(-possible[:15].mean())
    assert np.abs(ahead.paths().to_numpy()[:, 0] - possible).min(axis=1).max() < 1e-12


def test_figures_follow_the_units():
    small = {**SKEW, "mu": 0.03e-4, "omega": 0.02e-8}
    a, b = (
        posterior_of([bm.Model().fix(r, {**p, "beta": x}) for x in (0.8, 0.9)]).forecast(2, 1)
        for r, p in [(one(), SKEW), (one() * 1e-4, small)]
    )
    assert_allclose(a.expected_shortfall(0.01) * 1e-4, b.expected_shortfall(0.01), rtol=1e-8)


def test_5000_dates_and_4000_draws_fit_in_bounded_memory():
    posterior = posterior_of([bm.Model().fix(one(5000), SKEW)] * 4000)
    posterior.volatility()  # Loading the kernels is not what is measured.
    tracemalloc.start()
    try:
        losses = posterior.forecast(100, 1).value_at_risk(0.01)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.isfinite(losses).all(axis=None)
    assert peak < 60e6  # Either the draws' past or their paths would take 160 MB.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "between 0 and 1"),
        ((5,), "between 0 and 1"),
        (("1%",), "one number"),
        ((0.01, [1]), "each of 2 series"),
        ((0.01, [0, 0]), "not all zero"),
        ((0.01, [1, np.nan]), "finite"),
        ((0.01, {"NASDAK": 1}), "Did you mean 'NASDAQ'"),
        ((0.01, "equal"), "numbers"),
    ],
)
def test_bad_questions_are_named(arguments, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model().fix(two(50), {**SKEW, **DCC}).forecast(1).value_at_risk(*arguments)


def test_doubtful_questions_are_warned_of():
    ahead = bm.Model().fix(one(50), SKEW).forecast(2, 1, n_paths=100)
    with pytest.warns(bm.ReliabilityWarning, match="pass 0.01"):
        ahead.value_at_risk(0.99)
    with pytest.warns(bm.ReliabilityWarning, match="Raise n_paths"):
        ahead.value_at_risk(0.01)
