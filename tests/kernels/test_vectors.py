"""The vector kernels against plain loops, on lengths that end anywhere in a vector."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_mgarch.kernels import cholesky, density, moments, recurrence
from bayes_mgarch.kernels.kernel import run

N = 3
LOWER = np.tril_indices(N)
M = len(LOWER[0])


def recurred(news, b, first):
    path = [first]
    for u in news.T[:-1]:
        path.append(u + b * path[-1])
    return [np.transpose(path)]


def threshold(e, omega, up, down, beta, first):
    weights = np.where(e.real < 0, down[:, None], up[:, None])
    return recurred(omega[:, None] + weights * e**2, beta, first)


def outer(x, constant, a, b, first):
    news = (a[..., None] * x[:, LOWER[0]] * x[:, LOWER[1]]).sum(axis=0)
    return recurred(constant[:, None] + news, b, first)


def student(w, slope, shift, xi, one):
    y = slope[:, None] * w + shift[:, None]
    k = y * np.where(y.real < 0, xi[:, None], 1 / xi[:, None])
    return [np.log(1 + (k**2).sum(axis=0)).sum(keepdims=True)]


def whiten(q, z):
    entry = {pair: q[m] for m, pair in enumerate(zip(*LOWER, strict=True))}
    factor = {}
    w = []
    for i in range(N):
        for j in range(i + 1):
            rest = entry[i, j] / np.sqrt(entry[i, i] * entry[j, j])
            rest = rest - sum(factor[i, k] * factor[j, k] for k in range(j))
            factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
        w.append((z[i] - sum(factor[i, k] * w[k] for k in range(i))) / factor[i, i])
    return [np.array(w), sum(np.log(factor[i, i]) for i in range(N))]


def cases(rng, dates):
    def signed(*shape):
        return rng.normal(size=shape)

    def positive(*shape):
        return rng.uniform(0.2, 1.0, shape)

    def dcc(terms):
        return [signed(terms, N, dates), positive(M), positive(terms, M), signed(M), positive(M)]

    def halves(e):
        return [(e**2 * side).mean(axis=1) for side in (e.real >= 0, e.real < 0)]

    e = signed(N, dates)
    roots = signed(dates, N, N + 3)
    return [
        (recurrence.threshold_recurrence, threshold, [e, *positive(5, N)]),
        (recurrence.outer_recurrence, outer, dcc(1)),
        (recurrence.outer_recurrence, outer, dcc(3)),
        (
            density.standardise,
            lambda e, h: [e / np.sqrt(h), np.log(h).sum(axis=1) / 2],
            [e, positive(N, dates)],
        ),
        (density.two_piece_student, student, [e, *positive(3, N), np.ones(1)]),
        (cholesky.whiten, whiten, [(roots @ roots.mT)[:, *LOWER].T, e]),
        (moments.half_moments, halves, [e]),
        (moments.gram, lambda x: [x @ x.T], [e]),
        (moments.mix, lambda a, x: [a @ x], [signed(2, N), e]),
    ]


@pytest.mark.parametrize("dates", [1, 2, 7, 8, 9, 16, 17, 31, 32, 33, 70])
def test_values_and_gradients_equal_plain_loops(dates):
    rng = np.random.default_rng(dates)
    for kernel, plain, inputs in cases(rng, dates):
        found = run(kernel, inputs)
        for ours, theirs in zip(found, plain(*inputs), strict=False):
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-13, err_msg=kernel.name)
        weights = [rng.normal(size=output.shape) for output in found]
        for k, gradient in enumerate(run(kernel, inputs, weights)):
            # An imaginary step gives a derivative with no error of cancellation.
            direction = rng.normal(size=gradient.shape)
            moved = plain(*inputs[:k], inputs[k] + 1e-30j * direction, *inputs[k + 1 :])
            slope = sum((w * x.imag).sum() for w, x in zip(weights, moved, strict=False)) / 1e-30
            assert (gradient * direction).sum() == pytest.approx(slope, rel=1e-9, abs=1e-11)


def test_the_inverse_root_is_accurate_over_any_range_and_keeps_non_finite_values():
    edges = [0.0, -1.0, np.inf, np.nan, 5e-324, 1e-310, 1.7e308, 1.0]
    h = np.r_[edges, np.exp(np.random.default_rng(0).uniform(-700, 700, 20000))][None]
    with np.errstate(all="ignore"):
        expected = 1 / np.sqrt(h)
    assert_allclose(run(density.standardise, [np.ones_like(h), h])[0], expected, rtol=5e-16)


@pytest.mark.parametrize("date", range(12))
def test_a_shock_never_reaches_an_earlier_variance(date):
    rng = np.random.default_rng(0)
    e = rng.normal(size=(1, 20))
    parameters = rng.uniform(size=(5, 1))
    (before,) = run(recurrence.threshold_recurrence, [e, *parameters])
    e[0, date] = np.nan
    (after,) = run(recurrence.threshold_recurrence, [e, *parameters])
    assert_array_equal(after[0, : date + 1], before[0, : date + 1])
    assert np.isnan(after[0, date + 1 :]).all()
