"""Error distributions. The reference values are those of R's fGarch 4022.89."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_mgarch as bm
from bayes_mgarch.parts.arrays import NUMPY, Values

Z = np.array([-3, -0.5, 0, 0.2, 2.5])
DISTRIBUTIONS = [
    (bm.Normal(), {}),
    (bm.StudentT(), {"nu": 6.0}),
    (bm.SkewT(), {"nu": 7.0, "xi": [0.7]}),
    (bm.SkewT(), {"nu": 4.5, "xi": [1.8]}),
    (bm.GED(), {"shape": 0.9}),
    (bm.SkewGED(), {"shape": 1.4, "xi": [0.75]}),
    (bm.JohnsonSU(), {"shape": 1.1, "skew": [-0.6]}),
    (bm.JohnsonSU(), {"shape": 12.0, "skew": [2.0]}),
]


def values(n=1, **params):
    return Values(NUMPY, {"scale": np.ones(n), **{k: np.array(v) for k, v in params.items()}})


def expectation(errors, p, function, upper=np.inf):
    def integrand(z):
        return function(z) * np.exp(errors.log_density(p, np.array([[z]]), 1)).item()

    pieces = [(-np.inf, min(upper, 0))] + ([(0, upper)] if upper > 0 else [])
    return sum(integrate.quad(integrand, *each, epsabs=1e-11, limit=200)[0] for each in pieces)


def test_skew_t_matches_fgarch():
    errors, p = bm.SkewT(), values(nu=5.0, xi=[0.8])
    density = [-4.506669130561, -1.126801768298, -0.762631099998, -0.702866406093, -4.630155491990]
    cdf = [0.009669430152, 0.255109860468, 0.455187718114, 0.551753781638, 0.994445791148]
    quantiles = [-2.97061393899, -1.69452952254, 2.17835300684]
    assert_allclose(errors.log_density(p, Z[None], 1), density, atol=1e-11)
    assert_allclose(errors.cdf(p, Z), cdf, atol=1e-11)
    assert_allclose(errors.quantile(p, np.array([0.01, 0.05, 0.99])), quantiles, atol=1e-9)
    assert_allclose(errors.kappa(p), 0.588296637413, atol=1e-11)
    assert_allclose(sum(errors.half_moments(p, 1)), 0.735432001155, atol=1e-9)


@pytest.mark.parametrize(("errors", "params"), DISTRIBUTIONS, ids=str)
def test_moments_cdf_and_draws_agree_with_the_density(errors, params):
    p = values(**params)
    moments = [expectation(errors, p, lambda z, k=k: z**k) for k in range(3)]
    assert_allclose(moments, [1, 0, 1], atol=1e-7)
    assert_allclose(errors.kappa(p), expectation(errors, p, np.square, 0), atol=1e-7)
    assert_allclose(
        errors.cdf(p, Z), [expectation(errors, p, np.ones_like, z) for z in Z], atol=1e-7
    )
    assert_allclose(errors.quantile(p, errors.cdf(p, Z)), Z, atol=1e-6)
    draws = errors.draw(p, np.random.default_rng(1), (20_000, 1))
    assert stats.kstest(errors.cdf(p, draws).ravel(), "uniform").pvalue > 0.001


def test_skew_ged_matches_fgarch():
    density = [-5.513116204466, -0.828611119292, -0.791777600853, -0.925327376980, -3.641270600935]
    assert_allclose(
        bm.SkewGED().log_density(values(shape=1.4, xi=[1.2]), Z[None], 1), density, atol=1e-11
    )


@pytest.mark.parametrize(("errors", "params"), DISTRIBUTIONS, ids=str)
def test_partial_and_fractional_moments_equal_quadrature(errors, params):
    p = values(**params)
    for x in (-1.7, 0.0, 1.2):
        expected = [expectation(errors, p, lambda z, k=k: z**k, x) for k in range(3)]
        assert_allclose(np.ravel(errors.below(p, np.array([x]))), expected, atol=1e-7)
    for power in (1, 0.7, 1.5, 2.6):
        falls, both = (
            expectation(errors, p, lambda z, k=power: abs(z) ** k, x) for x in (0, np.inf)
        )
        assert_allclose(np.ravel(errors.half_moments(p, power)), [both - falls, falls], rtol=1e-5)


def test_skewed_components_have_the_stated_correlation():
    errors, p = bm.SkewT(), values(2, nu=5.0, xi=[0.8, 0.8])
    assert errors.covariance(p, 2)[0, 1] == pytest.approx(0.018, abs=5e-4)
    p = values(2, nu=7.0, xi=[0.4, 2.0])
    draws = errors.draw(p, np.random.default_rng(1), (2_000_000, 2))
    assert_allclose(np.cov(draws.T), errors.covariance(p, 2), atol=0.006)
