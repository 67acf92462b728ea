"""Polynomials, the exponential and the logarithm as LLVM instructions, on numbers or vectors."""

import math
import struct
import sys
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
(_SQRT_HALF_BITS,) = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))
#: The least positive number that has full precision.
TINY = sys.float_info.min


def like(kind: Any, element: Any) -> Any:
    """Give the type that has as many lanes as `kind`, each of them an `element`."""
    return ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element


def _multiply_add(builder: ir.IRBuilder, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def polynomial(builder: ir.IRBuilder, x: Any, coefficients: Sequence[float]) -> Any:
    """Give Σ c_k x^k by Estrin's scheme, which pairs terms so that few operations have to wait."""
    terms = [x.type(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[len(terms) // 2 * 2 :]
        terms = [_multiply_add(builder, b, x, a) for a, b in pairs] + odd
        x = builder.fmul(x, x)
    return terms[0]


def exponential(builder: ir.IRBuilder, x: Any) -> Any:
    """Give exp(x), as 2^k exp(r) with |r| at most ln(2) / 2."""
    real = x.type
    word = like(real, WORD)
    for relation, bound in (("<", real(-750.0)), (">", real(750.0))):
        # An ordered comparison is false for NaN, which therefore passes through unchanged.
        x = builder.select(builder.fcmp_ordered(relation, x, bound), bound, x)
    shifted = _multiply_add(builder, x, real(1 / math.log(2.0)), real(_ROUNDER + 2046))
    k = builder.fsub(shifted, real(_ROUNDER + 2046))
    for part in (LN2_HIGH, LN2_LOW):
        x = _multiply_add(builder, k, real(-part), x)
    # 2^k is applied as two factors, so that each is a normal number even where the result is not.
    value = polynomial(builder, x, _TAYLOR)
    biased = builder.bitcast(shifted, word)
    half = builder.lshr(biased, word(1))
    for exponent in (half, builder.sub(biased, half)):
        value = builder.fmul(value, builder.bitcast(builder.shl(exponent, word(52)), real))
    return value


def logarithm(builder: ir.IRBuilder, x: Any) -> Any:
    """Give ln x, as k ln 2 + 2 artanh((m - 1) / (m + 1)) with m = x / 2^k near 1."""
    real = x.type
    word = like(real, WORD)

    def choose(relation: str, bound: float, chosen: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(relation, x, real(bound)), chosen, otherwise)

    bits = builder.bitcast(choose("<", TINY, builder.fmul(x, real(2.0**54)), x), word)
    exponent = builder.ashr(builder.sub(bits, word(_SQRT_HALF_BITS)), word(52))
    m = builder.bitcast(builder.sub(bits, builder.shl(exponent, word(52))), real)
    s = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
    k = builder.sitofp(builder.trunc(exponent, like(real, ir.IntType(32))), real)
    k = builder.fsub(k, choose("<", TINY, real(54.0), real(0.0)))
    series = polynomial(builder, builder.fmul(s, s), [2.0 / power for power in range(1, 22, 2)])
    small = _multiply_add(builder, s, series, builder.fmul(k, real(LN2_LOW)))
    value = choose("<", math.inf, _multiply_add(builder, k, real(LN2_HIGH), small), x)
    return choose("<", 0.0, real(math.nan), choose("==", 0.0, real(-math.inf), value))
