"""The linear recurrence x_t = u_t + b x_{t-1}, and the kernels that feed it news."""

import numpy as np

from bayes_mgarch.kernels.gaps import position
from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop, ordered

Array = np.ndarray


@ordered
def recur(x: Array, b: float) -> None:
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
def _threshold(
    e: Array, omega: Array, up: Array, down: Array, beta: Array, first: Array, h: Array
) -> None:
    for i in range(len(e)):
        shock = e[i]
        later = h[i, 1:]
        constant = omega[i]
        if_up = up[i]
        if_down = down[i]
        h[i, 0] = first[i]
        for t in range(len(later)):
            x = shock[t]
            later[t] = constant + (if_down if x < 0.0 else if_up) * x * x
        recur(h[i], beta[i])


@loop
def _threshold_adjoint(
    e: Array, omega: Array, up: Array, down: Array, beta: Array, first: Array, h: Array,
    d_h: Array,
    d_e: Array, d_omega: Array, d_up: Array, d_down: Array, d_beta: Array, d_first: Array,
) -> None:  # fmt: skip
    for i in range(len(e)):
        recur(d_h[i][::-1], beta[i])
        shock = e[i]
        d_shock = d_e[i]
        level = h[i]
        later = d_h[i, 1:]
        if_up = up[i]
        if_down = down[i]
        total = total_up = total_down = total_level = 0.0
        for t in range(len(later)):
            x = shock[t]
            weight = later[t]
            fall = x if x < 0.0 else 0.0
            rise = x - fall
            total += weight
            total_up += weight * rise * rise
            total_down += weight * fall * fall
            total_level += weight * level[t]
            d_shock[t] += 2.0 * weight * (if_up * rise + if_down * fall)
        d_omega[i] += total
        d_up[i] += total_up
        d_down[i] += total_down
        d_beta[i] += total_level
        d_first[i] += d_h[i, 0]


#: h_t = omega + (down if e < 0 else up) e² + beta h, from h_1 = first.
threshold_recurrence = Kernel(
    "threshold_recurrence", "(n,t),(n),(n),(n),(n),(n)->(n,t)", _threshold, _threshold_adjoint
)


@loop
def _outer_with(
    x: Array, constant: Array, a: Array, b: Array, first: Array,
    extra: Array, places: Array, ends: Array, q: Array,
) -> None:  # fmt: skip
    m = end = 0
    for i in range(x.shape[1]):
        for j in range(i + 1):
            begin = end
            end = int(ends[m]) if len(ends) else 0
            later = q[m, 1:]
            q[m, 0] = first[m]
            for k in range(len(x)):
                left = x[k, i]
                right = x[k, j]
                weight = a[k, m]
                base = constant[m]
                for t in range(len(later)):
                    later[t] = (later[t] if k else base) + weight * left[t] * right[t]
                for entry in range(begin, end):
                    term = extra[k, position(places[entry, 1])]
                    later[position(places[entry, 0])] += weight * term
            recur(q[m], b[m])
            m += 1


@loop
def _outer_with_adjoint(
    x: Array, constant: Array, a: Array, b: Array, first: Array,
    extra: Array, places: Array, ends: Array, q: Array,
    d_q: Array,
    d_x: Array, d_constant: Array, d_a: Array, d_b: Array, d_first: Array,
    d_extra: Array, d_places: Array, d_ends: Array,
) -> None:  # fmt: skip
    m = end = 0
    for i in range(x.shape[1]):
        for j in range(i + 1):
            begin = end
            end = int(ends[m]) if len(ends) else 0
            recur(d_q[m][::-1], b[m])
            later = d_q[m, 1:]
            level = q[m]
            total = total_level = 0.0
            for t in range(len(later)):
                total += later[t]
                total_level += later[t] * level[t]
            d_constant[m] += total
            d_b[m] += total_level
            d_first[m] += d_q[m, 0]
            for k in range(len(x)):
                left = x[k, i]
                right = x[k, j]
                d_left = d_x[k, i]
                d_right = d_x[k, j]
                weight = a[k, m]
                total = 0.0
                # The loops are separate because, on the diagonal, d_left and d_right are one row.
                for t in range(len(later)):
                    total += later[t] * left[t] * right[t]
                    d_left[t] += weight * later[t] * right[t]
                for t in range(len(later)):
                    d_right[t] += weight * later[t] * left[t]
                for entry in range(begin, end):
                    column = position(places[entry, 1])
                    pull = later[position(places[entry, 0])]
                    total += pull * extra[k, column]
                    d_extra[k, column] += pull * weight
                d_a[k, m] += total
            m += 1


@loop
def _outer(x: Array, constant: Array, a: Array, b: Array, first: Array, q: Array) -> None:
    _outer_with(x, constant, a, b, first, a[:0], a[:0], b[:0], q)


@loop
def _outer_adjoint(
    x: Array, constant: Array, a: Array, b: Array, first: Array, q: Array,
    d_q: Array,
    d_x: Array, d_constant: Array, d_a: Array, d_b: Array, d_first: Array,
) -> None:  # fmt: skip
    none = d_a[:0], d_a[:0], d_b[:0]
    given = x, constant, a, b, first
    gradients = d_x, d_constant, d_a, d_b, d_first
    _outer_with_adjoint(*(given + none + (q, d_q) + gradients + none))


#: Q_t = constant + Σ_k a_k ⊙ x_k x_k' + b ⊙ Q, from Q_1 = first, on packed lower triangles.
outer_recurrence = Kernel(
    "outer_recurrence", "(k,n,t),(m),(k,m),(m),(m)->(m,t)", _outer, _outer_adjoint
)
#: The same, with `extra` added to a few entries of each x_k x_k'. A row of `places` holds the date
#: of one, which must not be the last, and its column in `extra`. The rows are in order of packed
#: position, and `ends` says where those of each position end.
outer_recurrence_with = Kernel(
    "outer_recurrence_with",
    "(k,n,t),(m),(k,m),(m),(m),(k,e),(f,two),(m)->(m,t)",
    _outer_with,
    _outer_with_adjoint,
)
