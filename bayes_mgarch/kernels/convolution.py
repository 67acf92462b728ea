"""A weighted sum of many past dates, by the fast Fourier transform.

The two halves of a series are the real and the imaginary part of one complex signal. That is laid
out as a matrix, whose columns are transformed together, so that every loop vectorises. After a
transposition they are transformed again (Bailey, 1990). The frequencies stay in a scrambled order,
which a product does not mind.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


@loop
def _columns(x: Array, roots: Array) -> None:
    """Transform each column in place. The frequencies come in bit-reversed order."""
    span = x.shape[1] // 2
    while span:
        stride = roots.shape[1] // (2 * span)
        for start in range(0, x.shape[1], 2 * span):
            for j in range(span):
                cos = roots[0, j * stride]
                sin = roots[1, j * stride]
                top_re = x[0, start + j]
                top_im = x[1, start + j]
                low_re = x[0, start + j + span]
                low_im = x[1, start + j + span]
                for c in range(len(top_re)):
                    a_re = top_re[c]
                    a_im = top_im[c]
                    b_re = low_re[c]
                    b_im = low_im[c]
                    top_re[c] = a_re + b_re
                    top_im[c] = a_im + b_im
                    low_re[c] = (a_re - b_re) * cos + (a_im - b_im) * sin
                    low_im[c] = (a_im - b_im) * cos - (a_re - b_re) * sin
        span //= 2


@loop
def _columns_back(x: Array, roots: Array) -> None:
    """Undo `_columns`, up to a factor of the number of rows."""
    span = 1
    while span < x.shape[1]:
        stride = roots.shape[1] // (2 * span)
        for start in range(0, x.shape[1], 2 * span):
            for j in range(span):
                cos = roots[0, j * stride]
                sin = roots[1, j * stride]
                top_re = x[0, start + j]
                top_im = x[1, start + j]
                low_re = x[0, start + j + span]
                low_im = x[1, start + j + span]
                for c in range(len(top_re)):
                    a_re = top_re[c]
                    a_im = top_im[c]
                    b_re = low_re[c] * cos - low_im[c] * sin
                    b_im = low_im[c] * cos + low_re[c] * sin
                    top_re[c] = a_re + b_re
                    top_im[c] = a_im + b_im
                    low_re[c] = a_re - b_re
                    low_im[c] = a_im - b_im
        span *= 2


@loop
def _multiply(x: Array, y: Array, sign: float, factor: float, out: Array) -> None:
    """Give factor times x times y, or with a `sign` of -1 times y's conjugate."""
    x_re = x[0].reshape(-1)
    x_im = x[1].reshape(-1)
    y_re = y[0].reshape(-1)
    y_im = y[1].reshape(-1)
    out_re = out[0].reshape(-1)
    out_im = out[1].reshape(-1)
    for k in range(len(x_re)):
        a = x_re[k]
        b = x_im[k]
        c = factor * y_re[k]
        d = factor * sign * y_im[k]
        out_re[k] = a * c - b * d
        out_im[k] = a * d + b * c


@loop
def _transpose(x: Array, out: Array) -> None:
    for part in range(2):
        for first in range(0, x.shape[1], 8):
            for c in range(x.shape[2]):
                for r in range(8):
                    out[part, c, first + r] = x[part, first + r, c]


@loop
def _transform(signal: Array, twists: Array, roots: Array, spare: Array, spectrum: Array) -> None:
    _columns(signal, roots)
    _multiply(signal, twists, -1.0, 1.0, spare)
    _transpose(spare, spectrum)
    _columns(spectrum, roots)


@loop
def _invert_product(
    x: Array, y: Array, sign: float, twists: Array, roots: Array, spare: Array, signal: Array
) -> None:
    """Give the signal whose spectrum is x times y, or with a `sign` of -1 times y's conjugate."""
    product = signal.reshape(x.shape)
    _multiply(x, y, sign, 2.0 / x.size, product)
    _columns_back(product, roots)
    _transpose(product, spare)
    _multiply(spare, twists, 1.0, 1.0, signal)
    _columns_back(signal, roots)


@loop
def _add(source: Array, target: Array) -> None:
    for k in range(min(len(source), len(target))):
        target[k] += source[k]


@loop
def _convolve(
    x: Array, past: Array, weights: Array, twists: Array, roots: Array,
    y: Array, of_x: Array, of_weights: Array, work: Array,
) -> None:  # fmt: skip
    lags = weights.shape[1]
    half = (x.shape[1] + 1) // 2
    signal = work[0]
    flat = signal.reshape((2, -1))
    y.fill(0.0)
    for i in range(len(x)):
        flat.fill(0.0)
        _add(weights[i], flat[0])
        _transform(signal, twists, roots, work[1], of_weights[i])
        flat.fill(0.0)
        for part in range(2):
            before = max(lags - part * half, 0)
            _add(past[i, :before][::-1], flat[part])
            _add(x[i, part * half + before - lags :], flat[part, before : half + lags - 1])
        _transform(signal, twists, roots, work[1], of_x[i])
        _invert_product(of_x[i], of_weights[i], 1.0, twists, roots, work[1], signal)
        for part in range(2):
            _add(flat[part, lags - 1 : half + lags - 1], y[i, part * half :])


@loop
def _convolve_adjoint(
    x: Array, past: Array, weights: Array, twists: Array, roots: Array,
    y: Array, of_x: Array, of_weights: Array, work: Array,
    d_y: Array, of_d_y: Array, d_of_weights: Array, d_work: Array,
    d_x: Array, d_past: Array, d_weights: Array, d_twists: Array, d_roots: Array,
) -> None:  # fmt: skip
    lags = weights.shape[1]
    half = (x.shape[1] + 1) // 2
    signal = work[0]
    flat = signal.reshape((2, -1))
    for i in range(len(x)):
        flat.fill(0.0)
        for part in range(2):
            _add(d_y[i, part * half :], flat[part, lags - 1 : half + lags - 1])
        _transform(signal, twists, roots, work[1], of_d_y[i])
        _invert_product(of_d_y[i], of_x[i], -1.0, twists, roots, work[1], signal)
        _add(flat[0], d_weights[i])
        _invert_product(of_d_y[i], of_weights[i], -1.0, twists, roots, work[1], signal)
        for part in range(2):
            before = max(lags - part * half, 0)
            _add(flat[part], d_past[i, :before][::-1])
            _add(flat[part, before : half + lags - 1], d_x[i, part * half + before - lags :])


_convolution = Kernel(
    "convolution",
    "(n,t),(n,k),(n,k),(two,r,c),(two,r)->(n,t),(n,two,c,r),(n,two,c,r),(two,two,r,c)",
    _convolve,
    _convolve_adjoint,
    scratch=3,
)


def convolution(x: Any, past: Any, weights: Any) -> Any:
    """Give y_t = Σ_k weights_k x_{t-k} from k = 1. `past` holds the earlier x, newest first."""
    needed = (x.shape[1] + 1) // 2 + weights.shape[1]
    bits = pt.maximum(pt.ceil(pt.log2(needed.astype("float64"))).astype("int64"), 6)
    row_bits = (bits + 1) // 2
    rows = pt.arange(2**row_bits)
    digits = 2 ** pt.arange(row_bits)
    frequencies = (rows[:, None] // digits % 2 * digits[::-1]).sum(axis=1)

    def on_circle(steps: Any, size: Any) -> Any:
        angles = steps.astype("float64") / size * np.float64(2 * np.pi)
        return pt.stack([pt.cos(angles), pt.sin(angles)])

    twists = on_circle(frequencies[:, None] * pt.arange(2 ** (bits - row_bits)), 2**bits)
    return _convolution(x, past, weights, twists, on_circle(rows, 2**row_bits))[0]
