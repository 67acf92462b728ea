"""The mean of the variance can be infinite at a persistence below 1, and finite above it."""

import numpy as np
import pytest
from scipy import integrate, stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.forecast import doubts
from tests.figures.test_existence import SYSTEM, fixed

TGARCH = {"omega": 0.05, "alpha": 0.3, "gamma": -0.05, "beta": 0.77, "nu": 4.0}
CUBES = {"omega": 0.1, "alpha": 0.17, "gamma": 0, "beta": 0.75, "power": 3}


def bounds(fit):
    return np.squeeze(fit.model.variance.growth_bounds(state_of(fit).values, fit.model.errors))


@pytest.mark.parametrize("power", [0.6, 1.0, 1.4, 3.0])
@pytest.mark.parametrize("nu", [3.2, 8.0])
def test_the_growth_at_one_lag_is_the_mean_of_the_coefficients_power(power, nu):
    params = CUBES | {"power": power, "gamma": 0.3, "nu": nu}
    density = stats.t(nu, scale=np.sqrt(1 - 2 / nu)).pdf

    def integrand(z):
        return (0.17 * (abs(z) - 0.3 * z) ** power + 0.75) ** (2 / power) * density(z)

    expected = integrate.quad(integrand, -np.inf, 0)[0] + integrate.quad(integrand, 0, np.inf)[0]
    found = bounds(fixed(bm.APARCH(), params, bm.StudentT()))
    np.testing.assert_allclose(found, expected, atol=5e-4)


def test_the_bounds_hold_the_exact_growth_of_a_second_order():
    params = {"omega": 0.05, "alpha": 0.2, "gamma": 0, "beta": [0.5, 0.3]}
    lower, upper = bounds(fixed(bm.TGARCH(1, 2), params))
    # With A = 0.2 |z| + 0.5, the means of σ_t², σ_t σ_{t-1} and σ_{t-1}² are a linear system.
    mean = 0.2 * np.sqrt(2 / np.pi) + 0.5
    square = 0.04 + 0.2 * np.sqrt(2 / np.pi) + 0.25
    system = [[square, 0.6 * mean, 0.09], [mean, 0.3, 0], [1, 0, 0]]
    assert lower < np.abs(np.linalg.eigvals(system)).max() < upper < lower + 0.02


def test_a_finite_mean_of_sigma_does_not_hide_an_infinite_one_of_the_variance():
    fit = fixed(bm.TGARCH(), TGARCH, bm.StudentT())
    assert fit.summary()["estimate"].filter(like="persistence").item() < 1 < bounds(fit)[0]
    with pytest.warns(bm.ReliabilityWarning, match="long-run level is infinite"):
        assert np.isinf(fit.long_run_volatility(50)).all()
    with pytest.warns(bm.ReliabilityWarning, match="mean of the variance grows without bound"):
        fit.forecast(250, 1, n_paths=100)
    assert np.isfinite(fit.forecast(5, 1, n_paths=100).variance).all(axis=None)


def test_an_infinite_root_is_not_given_as_the_growth_of_a_shock():
    with pytest.warns(bm.ReliabilityWarning, match="multiplied by 1.21 over these 3 steps"):
        doubts.warn_of_roots(np.array([1.1]), 3)
    with pytest.warns(bm.ReliabilityWarning, match="a few simulated paths may decide it"):
        doubts.warn_of_roots(np.array([np.inf]), 3)


def test_a_system_in_sigma_says_that_its_variance_may_have_no_mean():
    params = SYSTEM | {"alpha": 0.3 * np.eye(2) + 0.002, "beta": 0.765 * np.eye(2), "nu": 4.0}
    fit = fixed(bm.VectorGARCH(power=1), params, bm.StudentT())
    with pytest.warns(bm.ReliabilityWarning, match="may grow without bound"):
        fit.forecast(250, 1, n_paths=100)


def test_separate_series_grow_as_they_would_alone():
    params = SYSTEM | {"alpha": np.diag([0.3, 0.2]), "beta": np.diag([0.7, 0.79])}
    mean_abs = np.sqrt(2 / np.pi)
    expected = [0.09 + 0.42 * mean_abs + 0.49, 0.99]
    found = bounds(fixed(bm.VectorGARCH("none", power=(1, 2)), params))
    np.testing.assert_allclose(found, [expected, expected])


def test_a_mem_has_a_mean_although_its_square_has_none():
    fit = fixed(bm.MEM(), {"omega": 0.05, "alpha": 0.56, "beta": 0.35, "sigma": 0.7})
    expected = 0.35**2 + 2 * 0.56 * 0.35 + 0.56**2 * np.exp(0.49)
    np.testing.assert_allclose(bounds(fit), expected)
    with pytest.warns(bm.ReliabilityWarning, match="mean of the variance grows without bound"):
        fit.forecast(100, 1, n_paths=100)
    assert fit.long_run_volatility().item() == pytest.approx(0.05 / 0.09, rel=0.05)


def test_an_infinite_mean_of_cubes_leaves_that_of_the_variance_finite():
    fit = fixed(bm.APARCH(), CUBES)
    assert bounds(fit)[1] < 1 < fit.summary()["estimate"].filter(like="persistence").item()
    assert np.isfinite(fit.forecast(20, 1, n_paths=100).variance).all(axis=None)


@pytest.mark.parametrize(("link", "finite"), [((0, 1), True), ((1, 0), False)])
def test_an_explosive_series_spoils_only_the_series_that_it_reaches(link, finite):
    alpha = np.diag([0.1, 0.1])
    alpha[link] = 0.01
    fit = fixed(bm.VectorGARCH(), SYSTEM | {"alpha": alpha, "beta": np.diag([0.91, 0.8])})
    with pytest.warns(bm.ReliabilityWarning, match="long-run level is infinite"):
        simulated = fit.long_run_volatility(400, 1)
    formula = fit.summary()["estimate"].filter(like="long_run_volatility")
    expected = [np.inf, np.sqrt(0.02 / 0.1) if finite else np.inf]
    np.testing.assert_allclose(formula, expected)
    np.testing.assert_allclose(simulated, expected, rtol=0.02)


def test_a_system_whose_errors_lack_the_moment_has_an_infinite_persistence():
    fit = fixed(bm.VectorGARCH(power=5), SYSTEM | {"nu": 4.0}, bm.StudentT())
    assert fit.summary()["estimate"]["persistence"] == np.inf


def test_a_covariance_that_leaves_its_domain_is_named():
    returns = np.random.default_rng(0).normal(0, 0.1, (20, 2))
    params = {"dvec_c": np.eye(2), "dvec_a": [[0.1, 0.8], [0.8, 0.1]], "dvec_b": 0}
    fit = bm.Model(bm.DVEC(), errors=bm.Normal(), mean=bm.Zero()).fix(returns, params)
    for figure in (fit.long_run_volatility, fit.forecast(50, 1).paths):
        with pytest.raises(bm.FitError, match="not positive definite"):
            figure(1000)
