"""The value and derivatives of each elementwise operation, as source text."""

import math
from typing import Any

import numpy as np

from bayes_mgarch.kernels.native import ordered

#: The keys are the names of PyTensor's scalar Ops. A rule gives the result y from the operands a, b
#: and c, and then its derivative in each operand. A rule without derivatives is piecewise constant.
RULES: dict[str, tuple[str, ...]] = {
    "Identity": ("a", "1.0"),
    "Add": ("a + b", "1.0", "1.0"),
    "Sub": ("a - b", "1.0", "-1.0"),
    "Mul": ("a * b", "b", "a"),
    "TrueDiv": ("a / b", "1.0 / b", "-y / b"),
    "Pow": (
        "power(a, b)",
        "b * y / a if a != 0.0 else 1.0 * (b == 1.0)",
        "y * log(a) if a > 0.0 else 0.0",
    ),
    "Neg": ("-a", "-1.0"),
    "Reciprocal": ("1.0 / a", "-y * y"),
    "Sqr": ("a * a", "2.0 * a"),
    "Sqrt": ("math.sqrt(a)", "0.5 / y"),
    "Abs": ("abs(a)", "1.0 * (a > 0.0) - 1.0 * (a < 0.0)"),
    "Exp": ("exp(a)", "y"),
    "Log": ("log(a)", "1.0 / a"),
    "Log1p": ("math.log1p(a)", "1.0 / (1.0 + a)"),
    "Sigmoid": ("1.0 / (1.0 + exp(-a))", "y * (1.0 - y)"),
    "Softplus": ("max(a, 0.0) + math.log1p(exp(-abs(a)))", "1.0 / (1.0 + exp(-a))"),
    "Log1mexp": ("log(-math.expm1(a))", "-1.0 / math.expm1(-a)"),
    "Tanh": ("math.tanh(a)", "1.0 - y * y"),
    "Sin": ("math.sin(a)", "math.cos(a)"),
    "Cos": ("math.cos(a)", "-math.sin(a)"),
    "GammaLn": ("math.lgamma(a)", "digamma(a)"),
    "Erf": ("math.erf(a)", "1.1283791670955126 * exp(-a * a)"),
    "Erfc": ("math.erfc(a)", "-1.1283791670955126 * exp(-a * a)"),
    "Erfcx": ("erfcx(a)", "2.0 * a * y - 1.1283791670955126"),
    "Maximum": ("b if a < b or b != b else a", "1.0 * (a >= b)", "1.0 * (a < b)"),
    "Minimum": ("b if a > b or b != b else a", "1.0 * (a <= b)", "1.0 * (a > b)"),
    "Switch": ("b if a != 0.0 else c", "0.0", "1.0 * (a != 0.0)", "1.0 * (a == 0.0)"),
    "LT": ("1.0 * (a < b)",),
    "LE": ("1.0 * (a <= b)",),
    "GT": ("1.0 * (a > b)",),
    "GE": ("1.0 * (a >= b)",),
    "EQ": ("1.0 * (a == b)",),
    "NEQ": ("1.0 * (a != b)",),
    "AND": ("a * b",),
    "OR": ("max(a, b)",),
    "Invert": ("1.0 - a",),
    "IsNan": ("1.0 * (a != a)",),
    "IsInf": ("1.0 * (abs(a) == math.inf)",),
}
OPCODES = {name: code for code, name in enumerate(RULES)}
#: The opcode of a call to native code; its other fields are three addresses.
CALL = -1


@ordered
def digamma(x: float) -> float:
    """Give the derivative of ln Γ for x > 0, by recurrence up to 12 and an asymptotic series."""
    if not x > 0.0:
        return math.nan
    total = 0.0
    while x < 12.0:
        total -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@ordered
def erfcx(x: float) -> float:
    """Give exp(x²) erfc(x), by its asymptotic series where the first factor could overflow."""
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    r = 0.5 / (x * x)
    return (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))) / (x * math.sqrt(math.pi))


SCOPE: dict[str, Any] = {
    "math": math,
    "digamma": digamma,
    "erfcx": erfcx,
    "exp": math.exp,
    "log": math.log,
    "power": np.power,
}
