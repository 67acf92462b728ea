"""Long windows: the convolution, and the state that holds one."""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_mgarch.kernels.convolution import convolution
from bayes_mgarch.kernels.tape import lower
from bayes_mgarch.parts import window
from bayes_mgarch.parts.arrays import NUMPY, Values


@pytest.mark.parametrize(
    ("dates", "lags"), [(1, 3), (2, 70), (63, 32), (64, 32), (301, 1000), (999, 7)]
)
def test_convolution_and_its_gradient_equal_direct_sums(dates, lags):
    rng = np.random.default_rng(dates)
    x, past, weights, pull = (rng.normal(size=(2, k)) for k in (dates, lags, lags, dates))
    symbols = {pt.tensor(shape=own.shape): own.shape for own in (x, past, weights)}
    y = convolution(*symbols)
    program = lower(symbols, [(y * pull).sum(), y], {}, dates)

    def direct(x, past, weights):
        rows = zip(np.c_[past[:, ::-1], x[:, :-1]], weights, strict=True)
        return np.array([np.convolve(row, own, "valid") for row, own in rows])

    point = np.concatenate([own.ravel() for own in (x, past, weights)])
    assert_allclose(program(point)[1], direct(x, past, weights), atol=1e-11)
    moves = [rng.normal(size=own.shape) for own in (x, past, weights)]
    change = direct(*moves[:2], weights) + direct(x, past, moves[2])
    slope = program.value_and_gradient(point)[1] @ np.concatenate([own.ravel() for own in moves])
    assert slope == pytest.approx((change * pull).sum())


def test_a_window_equals_a_shifted_array_on_every_branch():
    rng = np.random.default_rng(0)
    p = Values(NUMPY, {"weights": rng.random((3, 2, 5))})
    first = np.broadcast_to(rng.random((3, 5, 2)), (4, 3, 5, 2))
    pairs = [(first, first)]
    for step in range(80):
        lazy, plain = pairs[-1 if step % 9 else rng.integers(len(pairs))]
        value = rng.random((4, 3, 2) if step % 7 else (3, 2))
        shifted = np.roll(plain, 1, axis=-2)
        shifted[..., 0, :] = value
        pairs.append((window.pushed(p, lazy, value), shifted))
    for lazy, plain in pairs:
        assert_array_equal(np.broadcast_to(lazy, plain.shape), plain)
        assert (window.oldest(lazy) == plain[..., -1, :]).all()
        assert np.allclose(window.weighted(p, lazy, "weights"), (plain * p["weights"].mT).sum(-2))
