"""Risk in money, stress tests and systemic risk, against closed forms and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayes_mgarch as bm
from bayes_mgarch.fit import filters
from tests.forecast.tools import DCC, GJR, SKEW, posterior_of, two

BOOK = np.array([400_000.0, -150_000.0])
SIGMA = np.array([2.0, 3.0])
RHO = 0.6


def constant(errors=None, sigma=SIGMA, scale=1.0, **params):
    """A fit whose returns are independent over time, with known moments."""
    model = bm.Model(bm.GARCH(), bm.CCC(), errors or bm.Normal(), bm.Zero())
    return model.fix(
        scale * two(60), {"omega": sigma**2, "alpha": 0, "beta": 0, "corr": RHO, **params}
    )


def test_a_long_position_has_the_lognormal_risk():
    found = constant().forecast(10, 1).risk({"NASDAQ": 1e6}, 0.01, "percent log")
    s = 0.03 * np.sqrt(np.arange(1, 11))
    z = stats.norm.ppf(0.01)
    assert_allclose(found["value_at_risk"], -1e6 * np.expm1(z * s), rtol=0.012)
    shortfall = 1 - np.exp(s**2 / 2) * stats.norm.cdf(z - s) / 0.01
    assert_allclose(found["expected_shortfall"], 1e6 * shortfall, rtol=0.012)


@pytest.mark.parametrize("units", ["percent log", "log", "percent simple", "simple"])
def test_a_book_is_revalued_along_each_path(units):
    whole = 100 if "percent" in units else 1
    ahead = constant(sigma=SIGMA * whole / 100, scale=whole / 100).forecast(5, 1, n_paths=4000)
    paths = ahead.paths().to_numpy() / whole
    growth = np.exp(paths.cumsum(axis=1)) if "log" in units else (1 + paths).cumprod(axis=1)
    losses = np.sort((1 - growth) @ BOOK, axis=0)[-100:]
    found = ahead.risk(BOOK, 0.025, units)
    assert_allclose(found, np.c_[losses[0], losses.mean(axis=0)])
    assert_allclose(ahead.contributions(BOOK, 0.025, units).sum(), found.loc[5])


def test_contributions_are_eulers_under_the_normal():
    found = constant().forecast(1, 1).contributions(BOOK, 0.01, "percent simple")
    covariance = np.outer(SIGMA, SIGMA) * [[1, RHO], [RHO, 1]] / 1e4
    shares = BOOK * (covariance @ BOOK) / np.sqrt(BOOK @ covariance @ BOOK)
    z = stats.norm.isf(0.01)
    assert_allclose(found, np.outer(shares, [z, stats.norm.pdf(z) / 0.01]), atol=300)


def test_bands_are_the_quantiles_of_each_draws_own_figure():
    fits = [constant(sigma=SIGMA * [1, x]) for x in np.linspace(0.8, 1.2, 21)]
    book = np.abs(BOOK), 0.025, "percent log"
    ahead = posterior_of(fits).forecast(3, 1, n_paths=100_000)
    for level, fit in {0.1: fits[2], 0.9: fits[18]}.items():
        own = fit.forecast(3, 2)
        assert_allclose(ahead.risk(*book, quantile=level), own.risk(*book), rtol=0.015)
        found = ahead.contributions(*book, quantile=level).loc["NASDAQ"]
        assert_allclose(found, own.contributions(*book).loc["NASDAQ"], rtol=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"NASDAK": 1}, 0.01, "log"), "Did you mean 'NASDAQ'"),
        ((BOOK, 0.01), "Pass units="),
        ((BOOK, 0.01, "percent"), "Unknown units"),
        ((None, 0.01, "log"), "money that is held"),
    ],
)
def test_a_book_that_cannot_be_valued_is_refused(arguments, message):
    with pytest.raises(bm.ModelError, match=message):
        constant().forecast(1).risk(*arguments)


def test_units_that_cannot_be_right_are_doubted():
    with pytest.warns(bm.ReliabilityWarning, match="Are those their units"):
        constant().forecast(1).risk([1, 1], 0.01, "log")


def test_a_short_position_under_very_heavy_tails_loses_at_most_nine_times_its_size():
    law = stats.t(2.5, scale=3 * SIGMA[1] / 100 * np.sqrt(0.5 / 2.5))
    fit = constant(bm.StudentT(), sigma=3 * SIGMA, nu=2.5)
    mean = fit.forecast(1).mean.iloc[0, 1] / 100
    inside = law.expect(lambda r: np.expm1(mean + r), lb=law.isf(0.01), ub=np.log(10) - mean)
    exact = (inside + 9 * law.sf(np.log(10) - mean)) / 0.01
    found = fit.forecast(1, 1).risk([0, -1], 0.01, "percent log")["expected_shortfall"][1]
    assert found == pytest.approx(exact, rel=0.06)


def test_covar_and_mes_under_the_normal():
    ahead = constant().forecast(1, 1)
    z = stats.norm.isf(0.05)
    expected = [3 * z, 2 * z * (RHO + np.sqrt(1 - RHO**2)), 2 * z * RHO]
    assert_allclose(ahead.covar("S&P 500").loc["NASDAQ"], expected, rtol=0.01)
    found = ahead.marginal_expected_shortfall("S&P 500", threshold=-2).loc[1, "NASDAQ"]
    assert found == pytest.approx(3 * RHO * stats.norm.pdf(-1) / stats.norm.cdf(-1), rel=0.02)


def test_covar_under_the_t():
    x = stats.t.ppf(0.05, 5) * np.sqrt(3 / 5)
    expected = -2 * (RHO * x + np.sqrt((1 - RHO**2) * (3 + x**2) / 6) * stats.t.ppf(0.05, 6))
    found = constant(bm.StudentT(), nu=5).forecast(1, 1).covar("S&P 500")
    assert found.loc["NASDAQ", "covar"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bm.Model(mean=bm.ARMA(1, 0)), SKEW | {"xi": 0.7, "ar": 0.4}),
        (bm.Model(errors=bm.GED()), GJR | {"shape": 1.2}),
        (bm.Model.named("portfolio"), SKEW | {"copula_nu": 5.0}),
    ],
    ids=["skewed t with AR", "GED", "copula"],
)
def test_a_stress_test_equals_the_paths_that_met_the_shock(model, params):
    ahead = model.fix(two(100), params | DCC).forecast(2, 1, n_paths=400_000)
    paths = ahead.paths().to_numpy()
    low, high = np.quantile(paths[:, 0, 1], [0.03, 0.07])
    met = paths[(paths[:, 0, 1] > low) & (paths[:, 0, 1] < high)]
    shock = met[:, 0, 1].mean()
    stressed = (
        model.fix(two(100), params | DCC).forecast(2, 2, n_paths=30_000).stress({"NASDAQ": shock})
    )
    found = stressed.paths().to_numpy()
    assert_allclose(found[:, 0, 1], shock)
    levels = [0.05, 0.5, 0.95]
    deviation = met[:, 0, 0].std()
    assert_allclose(*(np.quantile(x[:, 0, 0], levels) for x in (found, met)), atol=0.08 * deviation)
    assert_allclose(stressed.mean, met.mean(axis=0), atol=0.05 * deviation)
    assert_allclose(stressed.variance.loc[2], met[:, 1].var(axis=0), rtol=0.07)
    assert stressed.variance.loc[1, "NASDAQ"] == 0


def test_a_shock_to_every_series_equals_an_update():
    fit = bm.Model(errors=bm.StudentT()).fix(two().to_numpy(), GJR | DCC | {"nu": 6.0})
    stressed = fit.forecast(2, 1, n_paths=100).stress({0: -4.0, 1: -5.0})
    assert_allclose(stressed.covariance[1], fit.update([-4.0, -5.0]).forecast(1).covariance[0])


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (bm.Model(correlation=bm.ADCC(), errors=bm.StudentT()), GJR | {"nu": 6.0, "dcc_g": 0.04}),
        (bm.Model(correlation=bm.DCC(True), errors=bm.Copula()), SKEW | {"copula_nu": 6.0}),
    ],
    ids=["t ADCC", "copula cDCC"],
)
def test_paths_without_matrices_have_the_same_risk(model, params, monkeypatch):
    params = params | {"corr": 0.4, "dcc_a": 0.15, "dcc_b": 0.78}
    returns = bm.Model().simulate(SKEW | DCC | {"corr": 0.4}, 80, 6, random_seed=1)
    fit = model.fix(returns, params)

    def risk():
        ahead = fit.forecast(4, 1, n_paths=40_000).stress({0: -3.0})
        return ahead.risk([1, 1, 1, -1, -1, -1], 0.05, "percent log")

    quick = risk()
    monkeypatch.setattr(filters, "FEW_SERIES", 6)
    plain = risk()
    assert not quick.equals(plain)
    assert_allclose(quick, plain, rtol=0.04)


@pytest.fixture(scope="module")
def three():
    corr = [[1, 0.85, -0.2], [0.85, 1, 0.1], [-0.2, 0.1, 1]]
    params = GJR | DCC | {"corr": corr, "omega": [0.02, 0.1, 0.05]}
    model = bm.Model(errors=bm.Normal())
    returns = model.simulate(params, 60, random_seed=1)
    returns.iloc[30, 1] = np.nan
    return model.fix(returns, params)


def test_long_only_weights_agree_with_a_general_solver(three):
    weights = three.minimum_variance_weights(long_only=True)
    assert (three.minimum_variance_weights() < 0).any(axis=None)
    assert weights.iloc[30].isna().tolist() == [False, True, False]
    for t in (5, 25, 59):
        h = three.covariance().to_numpy()[t]
        options = {"constraints": optimize.LinearConstraint(np.ones(3), 1, 1), "tol": 1e-12}
        best = optimize.minimize(
            lambda w, h=h: w @ h @ w, np.ones(3) / 3, bounds=[(0, 1)] * 3, **options
        )
        assert_allclose(weights.iloc[t], best.x, atol=1e-5)


def test_risk_parity_gives_equal_shares_of_the_variance(three):
    weights = three.risk_parity_weights().to_numpy()
    shares = weights * np.einsum("tij,tj->ti", *map(np.nan_to_num, (three.covariance(), weights)))
    assert_allclose(np.nansum(weights, axis=1), 1)
    assert_allclose(np.nanmin(shares, axis=1), np.nanmax(shares, axis=1), rtol=1e-5)
    tomorrow = three.update([0.1, 0.2, 0.3]).risk_parity_weights().iloc[-1]
    assert_allclose(three.forecast(1).weights("risk parity"), tomorrow, rtol=1e-5)


def test_an_average_of_forecasts_is_their_mixture():
    forecasts = {
        "calm": constant().forecast(2, 1),
        "wild": constant(sigma=3 * SIGMA).forecast(2, 1),
    }
    mixed = bm.average_forecasts(forecasts, pd.Series({"wild": 0.2, "calm": 0.8}))
    edge = optimize.brentq(lambda x: stats.norm.sf(x / np.array([2, 6])) @ [0.8, 0.2] - 0.01, 0, 50)
    assert_allclose(mixed.value_at_risk(0.01)["S&P 500"], edge, rtol=0.02)
    assert_allclose(mixed.variance.loc[1], (0.8 + 0.2 * 9) * SIGMA**2)
    book = BOOK, 0.01, "percent log"
    assert_allclose(mixed.contributions(*book).sum(), mixed.risk(*book).loc[2])
    forecasts["wild"] = constant().forecast(3)
    with pytest.raises(bm.ModelError, match="steps"):
        bm.average_forecasts(forecasts, {"wild": 1, "calm": 1})
