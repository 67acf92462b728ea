"""Tail probabilities in plain PyTensor, which define what the kernels compute.

A probability is held as its signed surprisal, -ln P(T > t) for t ≥ 0 and ln P(T < t) for t < 0, so
that it never rounds to 0 or 1. `a` is 1 / nu, and is a plain number only for the normal.
"""

import math
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

_LOG_2 = math.log(2.0)
#: The gradients of the incomplete beta and gamma functions are not defined at exactly zero.
_TINY = 1e-30


def _signed(like: Any, size: Any) -> Any:
    return pt.where(like < 0, -size, size)


def _size(t: Any) -> Any:
    return _signed(t, t) + _TINY


def _log_tail(t: Any, a: Any) -> Any:
    """Give ln P(T > t) for t > 0, from whichever incomplete beta function keeps its precision."""
    near = t < 1
    inner = a * pt.where(near, t, 1.0) ** 2
    outer = a * pt.where(near, 1.0, t) ** 2
    within = pt.betainc(0.5, 0.5 / a, inner / (1 + inner))
    return pt.log(pt.where(near, 1 - within, pt.betainc(0.5 / a, 0.5, 1 / (1 + outer))) / 2)


def t_surprisal(t: Any, a: Any) -> Any:
    """Give the signed surprisal of Student's t."""
    if isinstance(a, float):
        return _signed(t, t * t / 2 - pt.log(pt.erfcx(_size(t) / math.sqrt(2)) / 2))
    return _signed(t, -_log_tail(_size(t), a))


def t_quantile(s: Any, a: Any) -> Any:
    """Give the inverse of `t_surprisal`."""
    level = pt.minimum(2 * pt.exp(-abs(s)), 1.0)
    if isinstance(a, float):
        return _signed(s, math.sqrt(2) * pt.erfcinv(level))
    # PyTensor's inverse has no gradient in nu. A step of Newton's method from it supplies one.
    share = pt.betaincinv(0.5 / a, 0.5, level)
    t = disconnected_grad(pt.sqrt((1 / share - 1) / a) + _TINY)
    log_peak = pt.gammaln(0.5 / a + 0.5) - pt.gammaln(0.5 / a) + pt.log(a / math.pi) / 2
    log_density = log_peak - (0.5 / a + 0.5) * pt.log1p(a * t * t)
    hazard = disconnected_grad(pt.exp(log_density + abs(s)))
    return _signed(s, t + (abs(s) + _log_tail(t, a)) / hazard)


def power_surprisal(t: Any, shape: Any) -> Any:
    """Give the signed surprisal under the density that is proportional to exp(-|t|^shape)."""
    return _signed(t, -pt.log(pt.gammaincc(1 / shape, _size(t) ** shape) / 2))


def reweigh(s: Any, left: Any, right: Any) -> Any:
    """Multiply the probabilities on each side of zero by exp(left) and by exp(right)."""
    size = abs(s) - pt.where(s < 0, left, right)
    result = pt.where(size < _LOG_2, pt.log1p(-pt.exp(-size)), size)
    return pt.where(s < 0, -result, result)
