"""Logarithm and exponential that vectorise.

A call to the C library stops LLVM from vectorising the loop around it, and these two functions
dominate a likelihood. Both are polynomials after a range reduction on the bits of the number,
accurate to a few units in the last place, with IEEE results at zero, infinity and NaN.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from bayes_mgarch.kernels.native import ordered
from bayes_mgarch.kernels.polynomials import exponential, logarithm


def _for_numba(write: Any) -> Any:
    @intrinsic
    def function(_: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return write(builder, args[0])

        return types.float64(types.float64), generate

    return function


_logarithm = _for_numba(logarithm)
_exponential = _for_numba(exponential)


@ordered
def log(x: float) -> float:
    """Give the natural logarithm of `x`."""
    return _logarithm(x)


@ordered
def exp(x: float) -> float:
    """Give the exponential of `x`."""
    return _exponential(x)
