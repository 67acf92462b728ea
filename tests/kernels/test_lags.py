from itertools import product

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.testing import assert_allclose

from bayes_mgarch.kernels.lags import coupled_recurrence
from bayes_mgarch.kernels.recurrence import lagged_recurrence


def test_the_coupled_recurrence_and_its_gradient_equal_plain_loops_at_every_size():
    inputs = [pt.matrix(), pt.matrix(), pt.vector()]
    rng = np.random.default_rng(0)
    path = coupled_recurrence(*inputs)
    both = pytensor.function(inputs, [path, pt.grad((path**2).sum() / 2, inputs[1])])
    for n in range(1, 8):
        u = rng.normal(size=(n, 20))
        b = rng.normal(size=(n, n)) / n
        first = rng.normal(size=n)
        y = [first]
        for drive in u.T[:-1]:
            y.append(drive + b @ y[-1])
        carried = np.zeros(n)
        slope = np.zeros((n, n))
        for t in range(19, 0, -1):
            carried = y[t] + b.T @ carried
            slope += np.outer(carried, y[t - 1])
        found = both(u, b, first)
        assert_allclose(found[0], np.transpose(y), rtol=1e-10)
        assert_allclose(found[1], slope, rtol=1e-10)


def plain_lagged(news, drive, b, pending):
    y = drive.copy()
    for t in range(y.shape[1]):
        for j in range(len(news)):
            if j == t:
                y[:, t] += pending[:, j]
            elif j < t:
                y[:, t] += news[j, :, t - 1 - j] + b[:, j] * y[:, t - 1 - j]
    return y


def test_the_lagged_recurrence_and_its_gradient_equal_a_plain_loop_at_every_length():
    inputs = [pt.tensor3(), pt.matrix(), pt.matrix(), pt.matrix()]
    rng = np.random.default_rng(0)
    path = lagged_recurrence(*inputs)
    both = pytensor.function(inputs, [path, *pt.grad((path**2).sum() / 2, inputs)])
    for lags, dates in product((1, 2, 4), (1, 2, 3, 7, 8, 9, 16, 21)):
        values = [rng.normal(size=x) for x in ((lags, 2, dates), (2, dates), (2, lags), (2, lags))]
        values[2] /= 2 * lags
        values[2][0, 1:] = 0.0  # A series that feeds back one lag takes a route of its own.
        found, *slopes = both(*values)
        assert_allclose(found, plain_lagged(*values), rtol=1e-10)
        for k, slope in enumerate(slopes):
            direction = rng.normal(size=slope.shape)
            moved = [x + 1e-30j * direction if i == k else x + 0j for i, x in enumerate(values)]
            expected = (plain_lagged(*moved) ** 2).sum().imag / 2e-30
            assert_allclose((slope * direction).sum(), expected, rtol=1e-9)
