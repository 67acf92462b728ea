"""A step's kernel against plain loops, on the tape and under PyTensor's numba backend."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from bayes_mgarch.kernels.stepwise import recursion
from bayes_mgarch.kernels.tape import lower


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


def on_the_tape(following, beta, first, shocks, weights):
    """Give the path, and the gradient of its weighted sum in all the inputs."""

    def body(constants, state, shock):
        return state[0], [following(pt, constants["beta"], state[0], shock)]

    point = [np.array([beta]), np.array([first]), shocks[None]]
    inputs = {pt.tensor(shape=x.shape): x.shape for x in point}
    constant, start, data = inputs
    path = recursion(body, {"beta": constant}, [start], data)
    program = lower(inputs, [(path * weights).sum(), path], {}, len(shocks))
    _, gradient = program.value_and_gradient(np.r_[beta, first, shocks])
    return program(np.r_[beta, first, shocks])[1][0], gradient


def by_a_loop(following, beta, first, shocks):
    path = [first]
    for shock in shocks[:-1]:
        path.append(following(np, beta, path[-1], shock))
    return np.array(path)


def bending(xp, beta, x, shock):
    return beta * x + 0.1 * shock / xp.sqrt(1 + x * x)


def saturating(xp, beta, x, shock):
    """This calls the C library, and so does not run in segments."""
    return beta * x + xp.tanh(shock - 0.1 * x)


@pytest.mark.parametrize("dates", [1, 2, 9, 16, 17, 63, 64, 65, 1001, 6000])
@pytest.mark.parametrize(
    ("following", "beta"),
    [(bending, 0.5), (bending, 0.97), (bending, 1.0), (bending, -1.002), (saturating, 0.9)],
)
def test_a_recursion_equals_a_plain_loop_however_slowly_it_forgets(following, beta, dates):
    rng = np.random.default_rng(dates)
    shocks, weights = rng.normal(size=(2, dates))
    path, gradient = on_the_tape(following, beta, 3.0, shocks, weights)
    assert_allclose(path, by_a_loop(following, beta, 3.0, shocks), rtol=1e-11, atol=1e-12)
    for direction in (*np.eye(2, dates + 2), np.r_[0, 0, rng.normal(size=dates)]):
        moved = np.r_[beta, 3.0, shocks] + 1e-30j * direction
        slope = weights @ by_a_loop(following, *moved[:2], moved[2:]).imag / 1e-30
        assert gradient @ direction == pytest.approx(slope, rel=1e-9, abs=1e-11)


def test_a_segment_that_fails_from_a_wrong_start_does_no_harm():
    def following(xp, beta, x, shock):
        return beta * xp.sqrt(x * x - shock)

    # Only the first shock makes the state large enough for the later ones, and the last date
    # leaves too little for another.
    shocks = np.r_[-299.5, np.ones(299)]
    path, gradient = on_the_tape(following, 1.0, 0.2, shocks, np.ones(300))
    assert_allclose(path, by_a_loop(following, 1.0, 0.2, shocks), rtol=1e-10)
    assert np.isfinite(gradient).all()
