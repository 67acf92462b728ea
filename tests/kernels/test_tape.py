"""The tape against PyTensor's own evaluation of the same graph."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode

from bayes_mgarch.kernels import cholesky
from bayes_mgarch.kernels.density import standardise
from bayes_mgarch.kernels.kernel import run
from bayes_mgarch.kernels.tape import lower

GRAPHS = {
    "arithmetic": lambda x: -((x[0] - x[1]) ** 2) / x[2] + pt.reciprocal(x[0]) + pt.sqr(x[1]),
    "powers": lambda x: x[0] ** x[1] + pt.sqrt(x[2]) + pt.abs(x[0] - x[1]),
    "logs": lambda x: pt.log(x) + pt.log1p(x) + pt.exp(x) + pt.log1mexp(-x) + pt.softplus(x),
    "waves": lambda x: pt.sin(x) + pt.cos(x) * pt.tanh(x) + pt.sigmoid(x),
    "special": lambda x: pt.gammaln(x) + pt.erf(x) * pt.erfc(x) + pt.erfcx(x),
    "choices": lambda x: pt.where(x[0] < x[1], pt.maximum(x[1], x[2]), pt.minimum(x[0], x[2])),
    "shapes": lambda x: (
        pt.concatenate([x[::-1].T, x[[0, 0]].T], axis=1).cumsum(axis=1).prod(axis=1)
    ),
    "assignment": lambda x: x[1, 2:].set(x[0, :-2] * x[2, 0]) ** 3,
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("n_dates", [5, 40], ids=["scalars", "loops"])
def test_value_and_gradient_equal_pytensors(name, n_dates):
    if name in ("waves", "special") and n_dates > 5:
        n_dates = 8  # No model applies these along time, so their loops are not worth compiling.
    x = pt.tensor(shape=(3, n_dates))
    total = GRAPHS[name](x).sum()
    point = np.random.default_rng(0).uniform(0.2, 2.0, (3, n_dates))
    plain = Mode(linker="py", optimizer=None)
    value, gradient = pytensor.function([x], [total, pt.grad(total, x)], mode=plain)(point)
    found = lower({x: point.shape}, [total], {}, n_dates).value_and_gradient(point.ravel())
    assert_allclose(found[0], value, rtol=1e-12)
    assert_allclose(found[1], gradient.ravel(), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(("ours", "numpys"), [(pt.log, np.log), (pt.exp, np.exp)])
def test_vectorised_log_and_exp_are_accurate_and_keep_non_finite_values(ours, numpys):
    rng = np.random.default_rng(0)
    edges = [0.0, -1.0, 1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, 709.7, 710, -746]
    point = np.r_[edges, np.exp(rng.uniform(-700, 700, 5000)), rng.uniform(-700, 700, 5000)]
    x = pt.dvector()
    with np.errstate(all="ignore"):
        expected = numpys(point)
    assert_allclose(
        lower({x: point.shape}, [ours(x)], {}, len(point))(point)[0], expected, rtol=1e-15
    )


@pytest.mark.parametrize(("n", "n_dates"), [(1, 1), (2, 31), (5, 32), (12, 70)])
def test_whitening_equals_lapack(n, n_dates):
    rng = np.random.default_rng(n)
    a = rng.normal(size=(n_dates, n, n + 3))
    z = rng.normal(size=(n, n_dates))
    q = a @ a.swapaxes(1, 2)
    factor = np.linalg.cholesky(q) / np.linalg.norm(a, axis=2, keepdims=True)
    w, log_root = run(cholesky.whiten, [q[:, *np.tril_indices(n)].T, z])
    assert_allclose(w.T, np.linalg.solve(factor, z.T[..., None])[..., 0], rtol=1e-9)
    assert_allclose(log_root, np.log(np.linalg.det(factor)), atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_gives_nan():
    w, log_root = run(cholesky.whiten, [np.array([[1.0], [2.0], [1.0]]), np.ones((2, 1))])
    assert np.isnan([w[1, 0], log_root[0]]).all()


def test_a_kernel_refuses_shapes_that_would_read_out_of_bounds():
    with pytest.raises(ValueError, match="cannot take shapes"):
        run(cholesky.whiten, [np.ones((3, 4)), np.ones((2, 5))])


@pytest.mark.parametrize("odd", [1.0, 1e-310, 0.0, -1.0, np.inf, np.nan])
def test_the_sum_of_logs_is_exact_over_any_range_and_sees_non_finite_values(odd):
    h = np.exp(np.random.default_rng(0).uniform(-700, 700, (1, 2500)))
    h[0, 1234] = odd
    with np.errstate(all="ignore"):
        assert_allclose(run(standardise, [np.ones_like(h), h])[1], np.log(h).sum() / 2, rtol=1e-12)
