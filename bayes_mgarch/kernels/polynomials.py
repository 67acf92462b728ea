"""Polynomials and the exponential as LLVM instructions, for numba's loops and generated ones."""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

DOUBLE = ir.DoubleType()
WORD = ir.IntType(64)
#: The leading part of ln 2. It ends in 21 zero bits, so its small multiples are exact.
LN2_HIGH = 0.6931471803691238
LN2_LOW = 1.9082149292705877e-10
_TAYLOR = [1.0 / math.factorial(k) for k in range(14)]
#: Adding this rounds a number to a whole one, which the sum's last bits then hold.
_ROUNDER = 1.5 * 2.0**52


def _multiply_add(builder: ir.IRBuilder, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def polynomial(builder: ir.IRBuilder, x: Any, coefficients: Sequence[float]) -> Any:
    """Give Σ c_k x^k by Estrin's scheme, which pairs terms so that few operations have to wait."""
    terms = [DOUBLE(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[len(terms) // 2 * 2 :]
        terms = [_multiply_add(builder, b, x, a) for a, b in pairs] + odd
        x = builder.fmul(x, x)
    return terms[0]


def exponential(builder: ir.IRBuilder, x: Any) -> Any:
    """Give exp(x), as 2^k exp(r) with |r| at most ln(2) / 2."""
    for relation, bound in (("<", DOUBLE(-750.0)), (">", DOUBLE(750.0))):
        # An ordered comparison is false for NaN, which therefore passes through unchanged.
        x = builder.select(builder.fcmp_ordered(relation, x, bound), bound, x)
    shifted = _multiply_add(builder, x, DOUBLE(1 / math.log(2.0)), DOUBLE(_ROUNDER + 2046))
    k = builder.fsub(shifted, DOUBLE(_ROUNDER + 2046))
    for part in (LN2_HIGH, LN2_LOW):
        x = _multiply_add(builder, k, DOUBLE(-part), x)
    # 2^k is applied as two factors, so that each is a normal number even where the result is not.
    value = polynomial(builder, x, _TAYLOR)
    biased = builder.bitcast(shifted, WORD)
    half = builder.lshr(biased, WORD(1))
    for exponent in (half, builder.sub(biased, half)):
        value = builder.fmul(value, builder.bitcast(builder.shl(exponent, WORD(52)), DOUBLE))
    return value
