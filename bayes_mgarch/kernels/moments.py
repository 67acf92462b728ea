"""Sums over dates: sample moments and matrix products."""

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop

Array = np.ndarray


@loop
def _half_moments(e: Array, up: Array, down: Array) -> None:
    for i in range(len(e)):
        shock = e[i]
        total_up = total_down = 0.0
        for t in range(len(shock)):
            fall = shock[t] if shock[t] < 0.0 else 0.0
            total_up += (shock[t] - fall) * (shock[t] - fall)
            total_down += fall * fall
        up[i] = total_up / len(shock)
        down[i] = total_down / len(shock)


@loop
def _half_moments_adjoint(
    e: Array, up: Array, down: Array, d_up: Array, d_down: Array, d_e: Array
) -> None:
    for i in range(len(e)):
        shock = e[i]
        d_shock = d_e[i]
        if_up = 2.0 * d_up[i] / len(shock)
        if_down = 2.0 * d_down[i] / len(shock)
        for t in range(len(shock)):
            d_shock[t] += (if_down if shock[t] < 0.0 else if_up) * shock[t]


#: The means of e² 1[e ≥ 0] and of e² 1[e < 0].
half_moments = Kernel("half_moments", "(n,t)->(n),(n)", _half_moments, _half_moments_adjoint)


@loop
def _add_product(a: Array, x: Array, y: Array) -> None:
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            weight = a[i, k]
            source = x[k]
            target = y[i]
            for t in range(len(target)):
                target[t] += weight * source[t]


@loop
def _add_inner(x: Array, y: Array, out: Array) -> None:
    for i in range(len(x)):
        for j in range(len(y)):
            left = x[i]
            right = y[j]
            total = 0.0
            for t in range(len(left)):
                total += left[t] * right[t]
            out[i, j] += total


@loop
def _mix(a: Array, x: Array, y: Array) -> None:
    y.fill(0.0)
    _add_product(a, x, y)


@loop
def _mix_adjoint(a: Array, x: Array, y: Array, d_y: Array, d_a: Array, d_x: Array) -> None:
    _add_inner(d_y, x, d_a)
    _add_product(a.T, d_y, d_x)


#: A small matrix times a path of vectors. It avoids BLAS, which would start more threads from
#: inside the sampler's threads.
mix = Kernel("mix", "(n,k),(k,t)->(n,t)", _mix, _mix_adjoint)


@loop
def _gram(x: Array, out: Array) -> None:
    out.fill(0.0)
    _add_inner(x, x, out)


@loop
def _gram_adjoint(x: Array, out: Array, d_out: Array, d_x: Array) -> None:
    for i in range(len(x)):
        for j in range(i + 1):
            d_out[i, j] = d_out[j, i] = d_out[i, j] + d_out[j, i]
    _add_product(d_out, x, d_x)


#: Σ_t x_t x_t'. The signature repeats an axis: the result is square.
gram = Kernel("gram", "(n,t)->(n,n)", _gram, _gram_adjoint)


@loop
def _cross(x: Array, y: Array, out: Array) -> None:
    out.fill(0.0)
    _add_inner(x, y, out)


@loop
def _cross_adjoint(x: Array, y: Array, out: Array, d_out: Array, d_x: Array, d_y: Array) -> None:
    _add_product(d_out, y, d_x)


#: Σ_t x_t y_t', where y is data and gets no gradient.
cross = Kernel("cross", "(n,t),(k,t)->(n,k)", _cross, _cross_adjoint)
