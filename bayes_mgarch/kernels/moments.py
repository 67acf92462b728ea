"""Sums over dates: sample moments and matrix products."""

from collections.abc import Callable

from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Code
from bayes_mgarch.kernels.vectors.kernel import VectorKernel
from bayes_mgarch.kernels.vectors.values import Value, where

#: A sum waits for itself, so it takes more dates at a time.
_SUM_WIDTH = 2 * WIDTH


def _half_moments(code: Code, e: Array, up: Array, down: Array) -> None:
    n, dates = e.shape
    for i in code.range(n):
        total_up = code.cell(0.0, _SUM_WIDTH)
        total_down = code.cell(0.0, _SUM_WIDTH)
        for t in code.dates(dates, _SUM_WIDTH):
            x = e[i, t]
            fall = where(x < 0, x, 0)
            total_up.value += (x - fall) * (x - fall)
            total_down.value += fall * fall
        up[i] = total_up.value.sum() / dates.converted()
        down[i] = total_down.value.sum() / dates.converted()


def _half_moments_adjoint(
    code: Code, e: Array, up: Array, down: Array, d_up: Array, d_down: Array, d_e: Array
) -> None:
    n, dates = e.shape
    for i in code.range(n):
        if_up = 2 * d_up[i] / dates.converted()
        if_down = 2 * d_down[i] / dates.converted()
        for t in code.dates(dates):
            x = e[i, t]
            d_e[i, t] += where(x < 0, if_down, if_up) * x


#: The means of e² 1[e ≥ 0] and of e² 1[e < 0].
half_moments = VectorKernel("half_moments", "(n,t)->(n),(n)", _half_moments, _half_moments_adjoint)


def _product(
    code: Code, weight: Callable[[Value, Value], Value], x: Array, y: Array, add: bool
) -> None:
    """Set each row i of y to Σ_k weight(i, k) x_k, or add that to it."""
    for t in code.dates(y.shape[1], 2 * _SUM_WIDTH):
        for i in code.range(y.shape[0]):
            total = code.cell(y[i, t] if add else 0.0, t.width)
            for k in code.range(x.shape[0]):
                total.value += weight(i, k) * x[k, t]
            y[i, t] = total.value


def _inner(code: Code, left: Array, right: Array) -> Value:
    total = code.cell(0.0, _SUM_WIDTH)
    for t in code.dates(left.shape[0], _SUM_WIDTH):
        total.value += left[t] * right[t]
    return total.value.sum()


def _mix(code: Code, a: Array, x: Array, y: Array) -> None:
    _product(code, lambda i, k: a[i, k], x, y, add=False)


def _mix_adjoint(
    code: Code, a: Array, x: Array, y: Array, d_y: Array, d_a: Array, d_x: Array
) -> None:
    for i in code.range(a.shape[0]):
        for k in code.range(a.shape[1]):
            d_a[i, k] += _inner(code, d_y[i], x[k])
    _product(code, lambda k, i: a[i, k], d_y, d_x, add=True)


#: A small matrix times a path of vectors. It avoids BLAS, which would start more threads from
#: inside the sampler's threads.
mix = VectorKernel("mix", "(n,k),(k,t)->(n,t)", _mix, _mix_adjoint)


def _gram(code: Code, x: Array, out: Array) -> None:
    for i in code.range(x.shape[0]):
        for j in code.range(i + 1):
            out[i, j] = out[j, i] = _inner(code, x[i], x[j])


def _gram_adjoint(code: Code, x: Array, out: Array, d_out: Array, d_x: Array) -> None:
    _product(code, lambda i, j: d_out[i, j] + d_out[j, i], x, d_x, add=True)


#: Σ_t x_t x_t'. The signature repeats an axis: the result is square.
gram = VectorKernel("gram", "(n,t)->(n,n)", _gram, _gram_adjoint)
