"""The t's distribution function and quantile, against SciPy and against quadrature."""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from bayes_mgarch.kernels import student, surprisal
from bayes_mgarch.kernels.tape import lower

NUS = np.array([2.0001, 2.3, 3, 4.7, 8, 30, 49, 51, 400, 1e6])


def signed(log_tail, t):
    return -np.where(t < 0, -1, 1) * log_tail


def test_surprisal_and_quantile_equal_scipy_in_both_tails():
    sizes = np.r_[0, 1e-9, np.linspace(0.01, 12, 700), np.geomspace(12, 36, 50)]
    t = np.r_[-sizes[1:], sizes][:, None]
    expected = signed(np.log(special.stdtr(NUS, -abs(t))), t)
    assert_allclose(student.surprisal(t, 1 / NUS), expected, rtol=1e-11)
    assert_allclose(student.quantile(expected, 1 / NUS), t + 0 * NUS, rtol=1e-10, atol=1e-11)


def test_the_normal_is_the_limit():
    t = np.linspace(-300, 300, 6001)
    expected = signed(special.log_ndtr(-abs(t)), t)
    assert_allclose(student.surprisal(t, student.NORMAL), expected, rtol=1e-11)
    assert_allclose(student.quantile(expected, student.NORMAL), t, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(("nu", "t"), [(2.5, 1e140), (8, 1e50), (400, 300.0)])
def test_tails_that_underflow_as_probabilities_keep_their_precision(nu, t):
    def relative(u):
        return np.exp(u - (nu + 1) / 2 * np.log((nu / t**2 + np.exp(2 * u)) / (nu / t**2 + 1)))

    area = t * integrate.quad(relative, 0, 60 / nu, epsabs=0, epsrel=1e-13)[0]
    expected = -stats.t.logpdf(t, nu) - np.log(area)
    assert expected > 750
    assert student.surprisal(np.array(t), 1 / nu) == pytest.approx(expected, rel=1e-12)
    assert student.quantile(np.array(expected), 1 / nu) == pytest.approx(t, rel=1e-10)


def test_the_generalised_error_surprisal_equals_scipy():
    shapes = np.array([0.4, 0.9, 1.3, 2.0, 5.0])
    t = np.linspace(-1, 1, 401) * 500 ** (1 / shapes[:, None]) * np.linspace(-1, 1, 401) ** 4
    expected = signed(
        np.log(special.gammaincc(1 / shapes[:, None], abs(t) ** shapes[:, None]) / 2), t
    )
    x = pt.dmatrix()
    found = lower({x: t.shape}, [surprisal.power_surprisal(x, shapes)[0]], {}, 401)(t.ravel())[0]
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("margin", ["t", "GED"])
def test_gradients_equal_finite_differences_near_and_far(margin):
    rng = np.random.default_rng(1)
    t = np.r_[rng.standard_t(4, 70), 0.0, 1e-9, 9.0, -14.0, 40.0 if margin == "t" else 5.0]
    x = pt.tensor(shape=(1, len(t)))
    terms = pt.tensor(shape=(3,))
    xi = terms[1:2]
    folded = x * pt.where(x < 0, xi, 1 / xi)
    if margin == "t":
        s = student.surprisal(folded, terms[:1])
    else:
        s = surprisal.power_surprisal(folded, 1 + terms[:1])[0]
    s = surprisal.reweigh(s, pt.log(2 / (1 + xi**2)), pt.log(2 * xi**2 / (1 + xi**2)))
    y = student.quantile(s, terms[2:])
    total = (pt.log1p((y - 0.3) ** 2) * rng.normal(size=len(t))).sum()
    program = lower({x: (1, len(t)), terms: (3,)}, [total], {}, len(t))
    for values in ([0.06, 0.8, 0.2], [0.3, 1.3, 0.01]):
        point = np.r_[t, values]
        steps = 1e-6 * np.eye(len(point))
        numerical = (program.map(point + steps)[0] - program.map(point - steps)[0]) / 2e-6
        assert_allclose(program.value_and_gradient(point)[1], numerical, rtol=1e-5, atol=1e-5)
