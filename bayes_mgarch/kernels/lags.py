"""Linear recurrences with several lags, with a matrix, and with a coefficient that varies."""

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop, ordered

Array = np.ndarray


@ordered
def _recur(x: Array, b: float) -> None:
    """Overwrite the inputs u_t with x_t. Applied to a reversed view, this is its own adjoint.

    Four dates are first solved as if nothing came before them, so that the processor waits for
    the carried value once in four dates instead of at each.
    """
    b2 = b * b
    b3 = b2 * b
    b4 = b2 * b2
    carry = 0.0
    for block in range(len(x) // 4):
        t = 4 * block
        u0 = x[t]
        u1 = x[t + 1] + b * u0
        u2 = x[t + 2] + b * u1
        u3 = x[t + 3] + b * u2
        x[t] = u0 + b * carry
        x[t + 1] = u1 + b2 * carry
        x[t + 2] = u2 + b3 * carry
        carry = u3 + b4 * carry
        x[t + 3] = carry
    for t in range(len(x) // 4 * 4, len(x)):
        carry = x[t] + b * carry
        x[t] = carry


@loop
def _feed_back(x: Array, b: Array) -> None:
    if not b[1:].any():
        _recur(x, b[0])
        return
    latest = x[0]
    for t in range(1, len(x)):
        total = x[t]
        for j in range(1, min(len(b), t)):
            total += b[j] * x[t - 1 - j]
        latest = total + b[0] * latest
        x[t] = latest


@loop
def _lagged(news: Array, drive: Array, b: Array, pending: Array, y: Array) -> None:
    n, dates = y.shape
    for i in range(n):
        row = y[i]
        source = drive[i]
        for t in range(dates):
            row[t] = source[t]
        for j in range(min(len(news), dates)):
            row[j] += pending[i, j]
            later = row[j + 1 :]
            earlier = news[j, i]
            for t in range(len(later)):
                later[t] += earlier[t]
        _feed_back(row, b[i])


@loop
def _lagged_adjoint(
    news: Array, drive: Array, b: Array, pending: Array, y: Array,
    d_y: Array,
    d_news: Array, d_drive: Array, d_b: Array, d_pending: Array,
) -> None:  # fmt: skip
    n, dates = y.shape
    for i in range(n):
        row = d_y[i]
        level = y[i]
        target = d_drive[i]
        _feed_back(row[::-1], b[i])
        for t in range(dates):
            target[t] += row[t]
        for j in range(min(len(news), dates)):
            d_pending[i, j] += row[j]
            later = row[j + 1 :]
            earlier = d_news[j, i]
            total = 0.0
            for t in range(len(later)):
                earlier[t] += later[t]
                total += later[t] * level[t]
            d_b[i, j] += total


#: y_t = drive_t + Σ_j (news_j + b_j y) at t - j, with `pending` for terms from before the start.
lagged_recurrence = Kernel(
    "lagged_recurrence", "(k,n,t),(n,t),(n,k),(n,k)->(n,t)", _lagged, _lagged_adjoint
)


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
