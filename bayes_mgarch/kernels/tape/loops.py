"""Instructions that apply one elementwise rule, or a sum, along the time axis.

Their arguments are the numbers of rows and columns, the offset of the result, and for each operand
its offset, its stride between rows and whether it needs an adjoint.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bayes_mgarch.kernels import elementary
from bayes_mgarch.kernels.native import CALLBACK, compile_entry, fingerprint
from bayes_mgarch.kernels.tape.rules import RULES, SCOPE

_SCOPE = {**SCOPE, "exp": elementary.exp, "log": elementary.log}


@cache
def elementwise(name: str, along: tuple[bool, ...], adjoint: bool) -> Any:
    """Compile a rule for operands that vary `along` the columns, or are constant in each row."""
    value, *slopes = RULES[name]
    operands = list(zip("abc", along, strict=False))
    lines = ["at = 8 * (table[2] + row * table[1])", "out = doubles(values + at)"]
    lines.append("d_out = doubles(adjoints + at)")
    for k, (x, varies) in enumerate(operands):
        lines.append(f"at = 8 * (table[{3 + 3 * k}] + row * table[{4 + 3 * k}])")
        lines.append(f"v{x}, d{x} = doubles(values + at), doubles(adjoints + at)")
        if not varies:
            lines.append(f"{x} = v{x}[0]")
    load = "".join(f"{x} = v{x}[t]; " for x, varies in operands if varies)
    if not adjoint and name == "Pow":
        # For a ≥ 0, as whole exponents become products. Two short loops are faster than one.
        lines.append(f"for t in range(table[1]): {load}out[t] = b * log(a) if b != 0.0 else 0.0")
        lines.append("for t in range(table[1]): out[t] = exp(out[t])")
    elif not adjoint:
        lines.append(f"for t in range(table[1]): {load}out[t] = {value}")
    for k, ((x, varies), slope) in enumerate(zip(operands, slopes * adjoint, strict=False)):
        term = f"(d_out[t] * ({slope}) if d_out[t] != 0.0 else 0.0)"
        target = f"d{x}[t]" if varies else "total"
        lines += [f"if table[{5 + 3 * k}]:", "    total = 0.0"]
        lines.append(f"    for t in range(table[1]): {load}y = out[t]; {target} += {term}")
        lines.append(f"    d{x}[0] += total")
    header = "def entry(values, adjoints, table):\n    for row in range(table[0]):\n        "
    return compile_entry(header + "\n        ".join(lines), _SCOPE, fingerprint(__file__))


_SUM = """
def entry(values, adjoints, table):
    for row in range(table[0]):
        source, total = doubles(values + 8 * (table[3] + row * table[4])), 0.0
        for t in range(table[1]):
            total += source[t]
        doubles(values)[table[2] + row] = total
"""
_SUM_ADJOINT = """
def entry(values, adjoints, table):
    for row in range(table[0]):
        target = doubles(adjoints + 8 * (table[3] + row * table[4]))
        weight = doubles(adjoints)[table[2] + row]
        for t in range(table[1]):
            target[t] += weight
"""


@cache
def row_sum(adjoint: bool) -> Any:
    """Compile the sum of each row."""
    return compile_entry(_SUM_ADJOINT if adjoint else _SUM, {}, fingerprint(__file__))


def python_call(function: Callable[..., Any], n_operands: int, adjoint: bool) -> Any:
    """Wrap a scalar Python function that has no rule, such as the CDF of a user's prior.

    Its arguments are the slots of the result and of the operands. The derivative is a central
    difference, which cannot bias NUTS: the acceptance step uses exact values.
    """

    def callback(values: int, adjoints: int, table: Any) -> None:
        result, *slots = table[: n_operands + 1]
        v = ctypes.cast(values, ctypes.POINTER(ctypes.c_double))
        d = ctypes.cast(adjoints, ctypes.POINTER(ctypes.c_double))
        point = np.array([v[slot] for slot in slots])
        with np.errstate(all="ignore"):
            if not adjoint:
                v[result] = function(*point)
            elif d[result] != 0.0:
                steps = np.diag(1e-6 * np.maximum(np.abs(point), 1e-6))
                for slot, step in zip(slots, steps, strict=True):
                    change = function(*(point + step)) - function(*(point - step))
                    d[slot] += d[result] * change / (2 * step.sum())

    return CALLBACK(callback)
