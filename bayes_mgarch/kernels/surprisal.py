"""The signed surprisals of the generalised error distribution, and of a skewed distribution.

`student` defines the signed surprisal.
"""

import math

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.native import loop, ordered
from bayes_mgarch.kernels.tape.rules import digamma

Array = np.ndarray

_LOG_2 = math.log(2.0)
#: The incomplete gamma function is a series below this argument, and a quadrature above it.
_FAR = 6.0
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)


@ordered
def _log_upper_gamma(s: float, x: float, log_gamma: float, psi: float) -> tuple[float, float]:
    """Give ln Q(s, x), and its derivative in s, from ln Γ(s) and the derivative of that."""
    total = slope = 0.0
    log_x = math.log(x)
    if x > _FAR + s:
        for k in range(len(_NODES)):
            log_base = math.log1p(_NODES[k] / x)
            term = _WEIGHTS[k] * math.exp((s - 1.0) * log_base)
            total += term
            slope += term * log_base
        return (s - 1.0) * log_x - x - log_gamma + math.log(total), log_x - psi + slope / total
    term = harmonic = 1.0 / s
    order = s
    while term > 1e-17 * total:
        total += term
        slope -= term * harmonic
        order += 1.0
        term *= x / order
        harmonic += 1.0 / order
    front = math.exp(s * log_x - x - log_gamma)
    upper = 1.0 - front * total
    return math.log(upper), -front * (slope + total * (log_x - psi)) / upper


@loop
def _power(t: Array, shape: Array, s: Array, in_t: Array, in_shape: Array) -> None:
    for i in range(len(t)):
        k = shape[i]
        log_gamma = math.lgamma(1.0 / k)
        psi = digamma(1.0 / k)
        for date in range(t.shape[1]):
            size = abs(t[i, date])
            log_size = math.log(1e-30 if size < 1e-30 else size)
            x = math.exp(k * log_size) + 1e-300
            log_upper, in_order = _log_upper_gamma(1.0 / k, x, log_gamma, psi)
            hazard = k * math.exp(-x - log_gamma - log_upper)
            sign = -1.0 if t[i, date] < 0.0 else 1.0
            s[i, date] = sign * (_LOG_2 - log_upper)
            in_t[i, date] = hazard
            in_shape[i, date] = sign * (in_order / k + hazard * size * log_size) / k


@loop
def _power_adjoint(
    t: Array, shape: Array, s: Array, in_t: Array, in_shape: Array,
    d_s: Array, d_in_t: Array, d_in_shape: Array,
    d_t: Array, d_shape: Array,
) -> None:  # fmt: skip
    for i in range(len(t)):
        for date in range(t.shape[1]):
            d_t[i, date] += d_s[i, date] * in_t[i, date]
            d_shape[i] += d_s[i, date] * in_shape[i, date]


#: The signed surprisal of t under the density that is proportional to exp(-|t|^shape).
power_surprisal = Kernel(
    "power_surprisal", "(n,t),(n)->(n,t),(n,t),(n,t)", _power, _power_adjoint, scratch=2
)


@loop
def _reweigh(s: Array, left: Array, right: Array, out: Array) -> None:
    for i in range(len(s)):
        given = s[i]
        result = out[i]
        on_left = left[i]
        on_right = -right[i]
        for t in range(len(given)):
            result[t] = given[t] + (on_left if given[t] < 0.0 else on_right)
        for t in range(len(given)):
            if result[t] * math.copysign(1.0, given[t]) < _LOG_2:
                other = math.log1p(-math.exp(-abs(result[t])))
                result[t] = -other if given[t] < 0.0 else other


@loop
def _reweigh_adjoint(
    s: Array, left: Array, right: Array, out: Array,
    d_out: Array,
    d_s: Array, d_left: Array, d_right: Array,
) -> None:  # fmt: skip
    for i in range(len(s)):
        given = s[i]
        result = out[i]
        d_result = d_out[i]
        d_given = d_s[i]
        for t in range(len(given)):
            if given[t] * result[t] < 0.0:
                d_result[t] *= math.expm1(abs(result[t]))
        total_left = total = 0.0
        for t in range(len(given)):
            d_given[t] += d_result[t]
            total += d_result[t]
            total_left += d_result[t] if given[t] < 0.0 else 0.0
        d_left[i] += total_left
        d_right[i] += total_left - total


#: The signed surprisal after the probabilities on each side of 0 are multiplied by exp(left) and
#: exp(right). Where a tail then holds more than half, the result is that of the other tail.
reweigh = Kernel("reweigh", "(n,t),(n),(n)->(n,t)", _reweigh, _reweigh_adjoint)


@loop
def _unweigh(s: Array, left: Array, right: Array, out: Array) -> None:
    for i in range(len(s)):
        given = s[i]
        result = out[i]
        on_left = left[i]
        on_right = -right[i]
        for t in range(len(given)):
            result[t] = given[t] - (on_left if given[t] < 0.0 else on_right)
        for t in range(len(given)):
            if result[t] * math.copysign(1.0, given[t]) < _LOG_2:
                other = math.log1p(-math.exp(-abs(given[t])))
                result[t] = -other - on_right if given[t] < 0.0 else other - on_left


#: The inverse of `reweigh`.
unweigh = Kernel("unweigh", "(n,t),(n),(n)->(n,t)", _unweigh)
