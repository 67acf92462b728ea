"""The distribution function and the quantile of Student's t, accurate in both tails.

A probability is held as its signed surprisal: -ln P(T > t) for t ≥ 0, and ln P(T < t) for t < 0.
That keeps full precision where the probability itself would round to 0 or 1.

With a = 1 / nu and Wallace's (1959) variable w = √(ln(1 + a t²) / a), the tail beyond t is::

    P = exp(-w² / 2) M(w),   M(w) = f(0) ∫ exp(-s) √(a / (1 - exp(-a (w² + 2 s)))) ds

The integral is over s > 0, and f is the density. ln M is so smooth that one polynomial in w and a
gives it to about 1e-12, for every nu ≥ 2 and up to a tail of about 1e-7. A second polynomial gives
the inverse. Both vectorise. The few values beyond their reach take the integral by quadrature.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayes_mgarch.kernels.elementary import exp, log
from bayes_mgarch.kernels.kernel import Kernel, run, run_by_row
from bayes_mgarch.kernels.native import loop, ordered
from bayes_mgarch.kernels.power_series import add_moments, differentiated, horner

Array = np.ndarray

#: A value of 1 / nu at which the t is the normal distribution, to within rounding.
NORMAL = 1e-20
#: The number of terms of each polynomial in its first variable, and in a.
_TERMS = 32
_TERMS_IN_A = 28
#: The first polynomial covers w from 0 to this value.
_REACH = 5.0
#: The second covers r = √(2 |surprisal|) from its value at the median to this value.
_INVERSE_REACH = 5.6
_HALF = (_INVERSE_REACH - math.sqrt(2 * math.log(2))) / 2
_MIDDLE = _INVERSE_REACH - _HALF
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(16)


def _fitted(function: Callable[[Array, Array], Array]) -> Array:
    """Interpolate f(x, a), as Chebyshev terms in 4 a - 1 by powers of x, for x in (-1, 1)."""
    x = chebyshev.chebpts1(_TERMS)
    u = chebyshev.chebpts1(_TERMS_IN_A)
    in_x = chebyshev.chebfit(x, function(x[:, None], (u + 1) / 4), _TERMS - 1)
    both = chebyshev.chebfit(u, in_x.T, _TERMS_IN_A - 1)
    powers = [chebyshev.cheb2poly(row) for row in both]
    return np.array([np.pad(row, (0, _TERMS - len(row))) for row in powers])


@cache
def _tables() -> tuple[Array, Array]:
    """Give the coefficients of ln M(w), and of r - w."""

    def log_ratio(x: Array, a: Array) -> Array:
        w = (x + 1) * _REACH / 2
        return np.log(special.stdtr(1 / a, -np.sqrt(np.expm1(a * w * w) / a))) + w * w / 2

    def shortfall(x: Array, a: Array) -> Array:
        r = _MIDDLE + _HALF * x
        # This is 1 / (1 + a t²), and its complement, each without cancellation.
        level = 2 * np.exp(-r * r / 2)
        share = special.betaincinv(1 / (2 * a), 0.5, level)
        rest = special.betainccinv(0.5, 1 / (2 * a), level)
        return r - np.sqrt(-np.where(share < 0.5, np.log(share), np.log1p(-rest)) / a)

    return _fitted(log_ratio), _fitted(shortfall)


@loop
def _series(a: Array, table: Array, c: Array, slopes: Array) -> None:
    c.fill(0.0)
    slopes.fill(0.0)
    for i in range(len(a)):
        u = 4.0 * a[i] - 1.0
        term = 1.0
        slope = 0.0
        term_before = u
        slope_before = 4.0
        for j in range(len(table)):
            for k in range(table.shape[1]):
                c[i, k] += term * table[j, k]
                slopes[i, k] += slope * table[j, k]
            slope, slope_before = 2.0 * u * slope + 8.0 * term - slope_before, slope
            term, term_before = 2.0 * u * term - term_before, term


@loop
def _series_adjoint(
    a: Array, table: Array, c: Array, slopes: Array,
    d_c: Array, d_slopes: Array,
    d_a: Array, d_table: Array,
) -> None:  # fmt: skip
    for i in range(len(a)):
        for k in range(table.shape[1]):
            d_a[i] += d_c[i, k] * slopes[i, k]


#: The coefficients of the powers of x at each a. The table is constant, and gets no gradient.
_coefficients = Kernel(
    "student_coefficients", "(n),(j,k)->(n,k),(n,k)", _series, _series_adjoint, scratch=1
)


@ordered
def _log1p(x: float) -> float:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@ordered
def _growth(v: float) -> float:
    """Give (exp(v) - 1) / v without cancellation."""
    series = 1 + v * (1 / 2 + v * (1 / 6 + v * (1 / 24 + v * (1 / 120 + v * (1 / 720)))))
    return series if abs(v) < 0.01 else (exp(v) - 1.0) / v


@ordered
def _log_peak(a: float) -> float:
    """Give ln f(0). For a large nu the two ln Γ would cancel, so a series replaces them."""
    if a > 0.02:
        return math.lgamma(0.5 / a + 0.5) - math.lgamma(0.5 / a) + 0.5 * math.log(a / math.pi)
    b = a * a
    return -0.5 * math.log(2 * math.pi) - a * (1 / 4 - b * (1 / 24 - b * (1 / 20 - b * 17 / 112)))


@loop
def _far_log_ratio(w: float, a: float) -> float:
    """Give ln M(w) by Gauss-Laguerre quadrature, for w beyond the polynomial's reach."""
    total = 0.0
    for k in range(len(_NODES)):
        square = w * w + 2.0 * _NODES[k]
        total += _WEIGHTS[k] / math.sqrt(square * _growth(-a * square))
    return _log_peak(a) + math.log(total)


@ordered
def _far_hazard(w: float, a: float, log_ratio: float) -> float:
    """Give the derivative of the surprisal in w."""
    return w * math.exp(_log_peak(a) - log_ratio) * math.sqrt(-a / math.expm1(-a * w * w))


@ordered
def _far_slopes(w: float, a: float) -> tuple[float, float]:
    """Give the derivatives of the surprisal in w and in a. The second is a central difference."""
    step = 2e-5 * a
    in_a = (_far_log_ratio(w, a - step) - _far_log_ratio(w, a + step)) / (2 * step)
    return _far_hazard(w, a, _far_log_ratio(w, a)), in_a


@loop
def _surprisal(t: Array, a: Array, c: Array, s: Array, w: Array) -> None:
    for i in range(len(t)):
        given = t[i]
        out = s[i]
        own = w[i]
        inverse = a[i]
        nu = 1.0 / inverse
        for k in range(len(out)):
            own[k] = math.sqrt(nu * _log1p(inverse * given[k] * given[k]))
        for k in range(len(out)):
            out[k] = min(own[k], _REACH) * (2 / _REACH) - 1.0
        horner(c[i], out, out)
        for k in range(len(out)):
            if own[k] > _REACH:
                out[k] = _far_log_ratio(own[k], inverse)
        for k in range(len(out)):
            size = 0.5 * own[k] * own[k] - out[k]
            out[k] = -size if given[k] < 0.0 else size


@loop
def _surprisal_adjoint(
    t: Array, a: Array, c: Array, s: Array, w: Array,
    d_s: Array, d_w: Array,
    d_t: Array, d_a: Array, d_c: Array,
) -> None:  # fmt: skip
    x = np.empty(t.shape[1])
    slope = np.empty(t.shape[1])
    weight = np.empty(t.shape[1])
    for i in range(len(t)):
        given = t[i]
        own = w[i]
        d_out = d_s[i]
        d_given = d_t[i]
        inverse = a[i]
        for k in range(len(x)):
            x[k] = min(own[k], _REACH) * (2 / _REACH) - 1.0
            weight[k] = d_out[k] if given[k] < 0.0 else -d_out[k]
        horner(differentiated(c[i]), x, slope)
        for k in range(len(x)):
            slope[k] = own[k] - slope[k] * (2 / _REACH)
        for k in range(len(x)):
            if own[k] > _REACH:
                slope[k], in_a = _far_slopes(own[k], inverse)
                d_a[i] -= weight[k] * in_a
                weight[k] = 0.0
        add_moments(x, weight, d_c[i])
        total = 0.0
        for k in range(len(x)):
            damping = 1.0 / (1.0 + inverse * given[k] * given[k])
            ratio = abs(given[k]) / own[k] if own[k] > 1e-100 else 1.0
            pull = d_out[k] * slope[k]
            d_given[k] += pull * ratio * damping
            signed = -own[k] if given[k] < 0.0 else own[k]
            total += pull * (given[k] * ratio * damping - signed)
        d_a[i] += total / (2.0 * inverse)


_to_surprisal = Kernel(
    "student_surprisal", "(n,t),(n),(n,k)->(n,t),(n,t)", _surprisal, _surprisal_adjoint, scratch=1
)


@ordered
def _far_root(size: float, a: float) -> float:
    """Find by Newton's method the w whose surprisal has this size."""
    w = math.sqrt(2.0 * size)
    for _ in range(5):
        log_ratio = _far_log_ratio(w, a)
        w -= (0.5 * w * w - log_ratio - size) / _far_hazard(w, a, log_ratio)
    return w


@loop
def _quantile(s: Array, a: Array, c: Array, t: Array, w: Array) -> None:
    for i in range(len(s)):
        given = s[i]
        out = t[i]
        own = w[i]
        inverse = a[i]
        for k in range(len(out)):
            own[k] = math.sqrt(2.0 * abs(given[k]))
            out[k] = (min(own[k], _INVERSE_REACH) - _MIDDLE) / _HALF
        horner(c[i], out, out)
        for k in range(len(out)):
            far = own[k] > _INVERSE_REACH
            own[k] = _far_root(abs(given[k]), inverse) if far else own[k] - out[k]
        for k in range(len(out)):
            size = own[k] * math.sqrt(_growth(inverse * own[k] * own[k]))
            out[k] = -size if given[k] < 0.0 else size


@loop
def _quantile_adjoint(
    s: Array, a: Array, c: Array, t: Array, w: Array,
    d_t: Array, d_w: Array,
    d_s: Array, d_a: Array, d_c: Array,
) -> None:  # fmt: skip
    x = np.empty(s.shape[1])
    slope = np.empty(s.shape[1])
    weight = np.empty(s.shape[1])
    for i in range(len(s)):
        given = s[i]
        out = t[i]
        own = w[i]
        d_out = d_t[i]
        d_given = d_s[i]
        inverse = a[i]
        for k in range(len(x)):
            x[k] = (min(math.sqrt(2.0 * abs(given[k])), _INVERSE_REACH) - _MIDDLE) / _HALF
        horner(differentiated(c[i]), x, slope)
        total = 0.0
        for k in range(len(x)):
            ratio = abs(own[k] / out[k]) if abs(own[k]) > 1e-100 else 1.0
            # This is the adjoint of w, without the sign of the result.
            weight[k] = d_out[k] * ratio * (1.0 + inverse * out[k] * out[k])
            signed = -own[k] if given[k] < 0.0 else own[k]
            total += weight[k] * signed - d_out[k] * out[k]
            slope[k] = (1.0 - slope[k] / _HALF) / (_MIDDLE + _HALF * x[k])
        d_a[i] += total / (2.0 * inverse)
        for k in range(len(x)):
            pull = weight[k]
            weight[k] = pull if given[k] < 0.0 else -pull
            if 2.0 * abs(given[k]) > _INVERSE_REACH**2:
                in_w, in_a = _far_slopes(own[k], inverse)
                slope[k] = 1.0 / in_w
                d_a[i] += weight[k] * in_a / in_w
                weight[k] = 0.0
            d_given[k] += pull * slope[k]
        add_moments(x, weight, d_c[i])


_to_quantile = Kernel(
    "student_quantile", "(n,t),(n),(n,k)->(n,t),(n,t)", _quantile, _quantile_adjoint, scratch=1
)


@lru_cache(maxsize=8)
def _known_coefficients(a: bytes, table: int) -> Array:
    """Give the coefficients for NumPy values. A simulation asks for the same ones at each step."""
    return run(_coefficients, [np.frombuffer(a), _tables()[table]])[0]


def _apply(kernel: Kernel, table: int, x: Any, a: Any) -> Any:
    if isinstance(x, np.ndarray | np.generic):
        known = _known_coefficients(np.asarray(a, dtype=float).tobytes(), table)
        return run_by_row(kernel, x, a, table=known)
    a = np.full(1, a) if isinstance(a, float) else a
    return kernel(x, a, _coefficients(a, _tables()[table])[0])[0]


def surprisal(t: Any, a: Any) -> Any:
    """Give the signed surprisal of t, where a = 1 / nu is at most 1/2.

    NumPy arrays broadcast. A PyTensor variable is series by dates, with one a for each series.
    """
    return _apply(_to_surprisal, 0, t, a)


def quantile(s: Any, a: Any) -> Any:
    """Give the t whose signed surprisal is s. The arguments are as for `surprisal`."""
    return _apply(_to_quantile, 1, s, a)
