"""A step's kernel under PyTensor's numba backend, which builds its own table of arguments."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.testing import assert_allclose

from bayes_mgarch.kernels.stepwise import recursion


def step(constants, state, shock):
    (level,) = state
    return level, [constants["beta"] * pt.exp(-level) + shock]


def test_the_value_and_gradients_equal_those_of_the_unrolled_graph():
    beta = pt.tensor(shape=(2,))
    first = pt.tensor(shape=(2,))
    shocks = pt.tensor(shape=(2, 5))
    inputs = [beta, first, shocks]
    levels = [first]
    for t in range(4):
        levels.append(beta * pt.exp(-levels[-1]) + shocks[:, t])
    rng = np.random.default_rng(0)
    point = [rng.uniform(size=variable.type.shape) for variable in inputs]

    def evaluate(path, mode):
        total = (path**2).sum()
        return pytensor.function(inputs, [path, *pt.grad(total, inputs)], mode=mode)(*point)

    found = evaluate(recursion(step, {"beta": beta}, [first], shocks), "NUMBA")
    expected = evaluate(pt.stack(levels, axis=1), "FAST_COMPILE")
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)
