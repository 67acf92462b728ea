"""Rolling sums, and linear recurrences with a matrix or with a coefficient that varies."""

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


@loop
def _sweep(y: Array, b: Array, n: int) -> None:
    for t in range(1, y.shape[1]):
        for i in range(n):
            total = y[i, t]
            for j in range(n):
                total += b[i, j] * y[j, t - 1]
            y[i, t] = total


@loop
def _couple(y: Array, b: Array) -> None:
    """Add B y_{t-1} to each y_t, in place."""
    n, dates = y.shape
    if n == 2:  # This is the commonest case, and it is twice as fast with the state in registers.
        one = y[0, 0]
        other = y[1, 0]
        b00 = b[0, 0]
        b01 = b[0, 1]
        b10 = b[1, 0]
        b11 = b[1, 1]
        for t in range(1, dates):
            next_one = y[0, t] + b00 * one + b01 * other
            other = y[1, t] + b10 * one + b11 * other
            one = next_one
            y[0, t] = one
            y[1, t] = other
    # A constant size lets the loops unroll. BEKK has size 3 for two series, and 6 for three.
    elif n == 3:
        _sweep(y, b, 3)
    elif n == 6:
        _sweep(y, b, 6)
    else:
        _sweep(y, b, n)


@loop
def _coupled(u: Array, b: Array, first: Array, y: Array) -> None:
    for i in range(len(y)):
        y[i, 0] = first[i]
        later = y[i, 1:]
        source = u[i]
        for t in range(len(later)):
            later[t] = source[t]
    _couple(y, b)


@loop
def _coupled_adjoint(
    u: Array, b: Array, first: Array, y: Array, d_y: Array, d_u: Array, d_b: Array, d_first: Array
) -> None:
    n = len(y)
    _couple(d_y[:, ::-1], b.T)
    for i in range(n):
        later = d_y[i, 1:]
        target = d_u[i]
        d_first[i] += d_y[i, 0]
        for t in range(len(later)):
            target[t] += later[t]
        for j in range(n):
            level = y[j]
            total = 0.0
            for t in range(len(later)):
                total += later[t] * level[t]
            d_b[i, j] += total


#: y_t = u + B y at t - 1, from y_1 = first.
coupled_recurrence = Kernel(
    "coupled_recurrence", "(n,t),(n,n),(n)->(n,t)", _coupled, _coupled_adjoint
)


@loop
def _rolling(x: Array, window: Array, y: Array) -> None:
    y.fill(0.0)
    for i in range(len(x)):
        for j in range(min(len(window), x.shape[1])):
            later = y[i, j:]
            earlier = x[i]
            for t in range(len(later)):
                later[t] += earlier[t]


@loop
def _rolling_adjoint(
    x: Array, window: Array, y: Array, d_y: Array, d_x: Array, d_window: Array
) -> None:
    for i in range(len(x)):
        for j in range(min(len(window), x.shape[1])):
            later = d_y[i, j:]
            earlier = d_x[i]
            for t in range(len(later)):
                earlier[t] += later[t]


#: The sum of the last w dates, this one included. The second input only gives w.
rolling_sum = Kernel("rolling_sum", "(n,t),(w)->(n,t)", _rolling, _rolling_adjoint)


@loop
def _varying(u: Array, b: Array, y: Array) -> None:
    for i in range(len(y)):
        latest = 1.0
        for t in range(y.shape[1]):
            y[i, t] = latest
            latest = u[i] + b[i, t] * latest


@loop
def _varying_adjoint(u: Array, b: Array, y: Array, d_y: Array, d_u: Array, d_b: Array) -> None:
    for i in range(len(y)):
        later = 0.0
        for t in range(y.shape[1] - 1, -1, -1):
            d_u[i] += later
            d_b[i, t] += later * y[i, t]
            later = d_y[i, t] + b[i, t] * later


#: y_t = u + b y at t - 1, from y_1 = 1, where b is a path.
varying_recurrence = Kernel("varying_recurrence", "(n),(n,t)->(n,t)", _varying, _varying_adjoint)
