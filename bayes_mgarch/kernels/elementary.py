"""Logarithm and exponential that vectorise.

A call to the C library stops LLVM from vectorising the loop around it, and these two functions
dominate a likelihood. Both are polynomials after a range reduction on the bits of the number,
accurate to a few units in the last place, with IEEE results at zero, infinity and NaN.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bayes_mgarch.kernels.native import loop, ordered
from bayes_mgarch.kernels.polynomials import LN2_HIGH, LN2_LOW, exponential, polynomial

_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA = 2**52 - 1
_ONE = 1023 << 52
_TINY = float(np.finfo(float).tiny)


def _reinterpret(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), generate

    return cast


_to_bits = _reinterpret(types.float64, types.int64)
_from_bits = _reinterpret(types.int64, types.float64)


@intrinsic
def _series(_: Any, square: Any) -> Any:
    """Give 2 artanh(s) / s from s²."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return polynomial(builder, args[0], [2.0 / k for k in range(1, 22, 2)])

    return types.float64(types.float64), generate


@intrinsic
def _exponential(_: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return exponential(builder, args[0])

    return types.float64(types.float64), generate


@ordered
def log(x: float) -> float:
    """Give the natural logarithm, from ln m = 2 artanh((m - 1) / (m + 1)) for m near 1."""
    subnormal = x < _TINY
    bits = _to_bits(x * 2.0**54 if subnormal else x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = _from_bits(bits - (exponent << 52))
    s = (m - 1.0) / (m + 1.0)
    k = float(np.int32(exponent)) - (54.0 if subnormal else 0.0)
    value = k * LN2_HIGH + (s * _series(s * s) + k * LN2_LOW)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value


@ordered
def exp(x: float) -> float:
    """Give the exponential of `x`."""
    return _exponential(x)


@loop
def sum_of_logs(x: np.ndarray) -> float:
    """Give Σ ln x, from the product of each block's mantissas and the sum of the exponents."""
    total = 0.0
    exponents = np.int64(0)
    odd = np.int64(0)  # This turns negative if any entry is not a positive, normal number.
    for start in range(0, len(x), 1000):  # Mantissas are below 2, so this many cannot overflow.
        block = x[start : start + 1000]
        product = 1.0
        for t in range(len(block)):
            bits = _to_bits(block[t])
            exponent = np.int64(np.uint64(bits) >> np.uint64(52))
            exponents += exponent
            odd |= (exponent - 1) | (2046 - exponent)
            product *= _from_bits(bits & _MANTISSA | _ONE)
        total += log(product)
    if odd >= 0:
        return total + (exponents - 1023 * len(x)) * math.log(2.0)
    # Some entry is zero, subnormal, negative or not finite, so the logarithms are taken one by one.
    total = 0.0
    for t in range(len(x)):
        total += math.log(x[t])
    return total
