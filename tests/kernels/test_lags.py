import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.testing import assert_allclose

from bayes_mgarch.kernels.lags import coupled_recurrence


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
