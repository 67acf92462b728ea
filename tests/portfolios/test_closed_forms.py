"""The closed forms behind gaps and copulas, against simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.correlation import news
from bayes_mgarch.parts.sample import PRESENT

CORR = np.array([[1, 0.5, 0.3, -0.2], [0.5, 1, 0.6, 0.1], [0.3, 0.6, 1, 0.4], [-0.2, 0.1, 0.4, 1]])


def test_the_news_of_a_date_with_gaps_is_its_conditional_expectation():
    p = Values(NUMPY, {"corr": CORR, "scale": np.ones(4)})
    x = {PRESENT: np.array([1.0, 0, 0, 1])}
    seen = np.array([-1.2, 0, 0, 0.4])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), CORR, 1_000_000)
    slopes = np.linalg.lstsq(draws[:, [0, 3]], draws)[0]
    z = draws + (seen - draws)[:, [0, 3]] @ slopes
    plain = news.of_date(p, seen, x)
    falls = np.minimum(z, 0)
    assert_allclose(plain.products(), z.T @ z / len(z), atol=0.006)
    assert_allclose(
        news.falls_of_date(p, plain, x).products(), falls.T @ falls / len(z), atol=0.006
    )


def at(kind, margins, rho, **values):
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.Copula(margins, kind), bm.Zero(), start=1.0)
    params = {"omega": 1.0, "alpha": 0.0, "beta": 0.0, "corr": rho, **values}
    return model.fix(np.array([[0.1, 0.2], [0.3, -0.1]]), params)


@pytest.mark.parametrize("rho", [-0.95, 0.0, 0.6, 0.999])
@pytest.mark.parametrize("nu", [2.05, 2.5, 4.0, 30.0])
def test_margins_that_equal_the_copulas_keep_its_correlation(rho, nu):
    found = at("t", bm.StudentT(), rho, nu=nu, copula_nu=nu).correlation()[0, 0, 1]
    assert found == pytest.approx(rho, abs=1e-4)


@pytest.mark.parametrize(("kind", "rho"), [("t", 0.9), ("t", 0.0), ("t", -0.6), ("normal", 0.7)])
def test_the_correlation_of_the_returns_equals_a_simulation_by_scipy(kind, rho):
    nu, xi = np.array([5.0, 9.0]), np.array([0.6, 1.4])
    own = {"copula_nu": 3.0} if kind == "t" else {}
    found = at(kind, bm.SkewT(), rho, nu=nu, xi=xi, **own).correlation()[0, 0, 1]
    df = own.get("copula_nu", 1e9)
    u = stats.t.cdf(stats.multivariate_t.rvs(None, [[1, rho], [rho, 1]], df, 400_000, 1), df)
    below = stats.t.ppf(np.minimum(u * (1 + xi**2) / 2, 0.5), nu) / xi
    above = stats.t.isf(np.minimum((1 - u) * (1 + xi**-2) / 2, 0.5), nu) * xi
    batches = [np.corrcoef(batch.T)[0, 1] for batch in np.split(below + above, 20)]
    error = np.std(batches) / np.sqrt(20)
    assert abs(found - np.mean(batches)) < 4 * error < abs(rho - np.mean(batches))


def test_a_return_far_in_a_tail_is_not_clipped():
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.Copula(bm.Normal(), "normal"), bm.Zero(), start=1.0)
    params = {"omega": 1.0, "alpha": 0.0, "beta": 0.0, "corr": 0.5}
    returns = np.array([[60.0, 2.0], [-9.0, -45.0], [0.0, 0.0]])
    expected = stats.multivariate_normal.logpdf(returns, cov=[[1, 0.5], [0.5, 1]]).sum()
    assert model.fix(returns, params).loglik == pytest.approx(expected, rel=1e-11)
