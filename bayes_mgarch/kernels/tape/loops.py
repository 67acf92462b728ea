"""Instructions that apply one elementwise rule, or a sum, along the time axis.

The table of arguments of such an instruction holds a `Target`, and then an `Operand` for each
operand.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayes_mgarch.kernels import elementary
from bayes_mgarch.kernels.native import CALLBACK, compile_entry, fingerprint
from bayes_mgarch.kernels.tape.rules import RULES, SCOPE

_SCOPE = {**SCOPE, "exp": elementary.exp, "log": elementary.log}


class Target(NamedTuple):
    """The numbers of rows and columns that a loop covers, and the first slot of its result."""

    rows: int
    columns: int
    start: int


class Operand(NamedTuple):
    """An operand's first slot, its stride between rows, and whether it needs an adjoint."""

    start: int
    stride: int
    active: bool


def _fields(record: Any, first: int) -> list[str]:
    """Give the source text that reads each field of a record which starts at ``table[first]``."""
    return [f"table[{first + k}]" for k in range(len(record._fields))]


def _operand_fields(position: int) -> list[str]:
    return _fields(Operand, len(Target._fields) + position * len(Operand._fields))


_ROWS, _COLUMNS, _RESULT = _fields(Target, 0)


@cache
def elementwise(name: str, along: tuple[bool, ...], adjoint: bool) -> Any:
    """Compile a rule for operands that vary `along` the columns, or are constant in each row."""
    value, *slopes = RULES[name]
    operands = list(zip("abc", along, strict=False))
    lines = [
        f"at = 8 * ({_RESULT} + row * {_COLUMNS})",
        "out = doubles(values + at)",
        "d_out = doubles(adjoints + at)",
    ]
    for position, (symbol, varies) in enumerate(operands):
        start, stride, _ = _operand_fields(position)
        lines.append(f"at = 8 * ({start} + row * {stride})")
        lines.append(f"v{symbol} = doubles(values + at)")
        lines.append(f"d{symbol} = doubles(adjoints + at)")
        if not varies:
            lines.append(f"{symbol} = v{symbol}[0]")
    over_dates = f"for t in range({_COLUMNS}):"
    load = "".join(f"{symbol} = v{symbol}[t]; " for symbol, varies in operands if varies)
    if adjoint:
        for position, ((symbol, varies), slope) in enumerate(zip(operands, slopes, strict=False)):
            _, _, active = _operand_fields(position)
            term = f"(d_out[t] * ({slope}) if d_out[t] != 0.0 else 0.0)"
            target = f"d{symbol}[t]" if varies else "total"
            lines += [f"if {active}:", "    total = 0.0"]
            lines.append(f"    {over_dates} {load}y = out[t]; {target} += {term}")
            lines.append(f"    d{symbol}[0] += total")
    elif name == "Pow":
        # This assumes a ≥ 0; small whole exponents have already become products. Two short loops
        # are faster than one.
        lines.append(f"{over_dates} {load}out[t] = b * log(a) if b != 0.0 else 0.0")
        lines.append(f"{over_dates} out[t] = exp(out[t])")
    else:
        lines.append(f"{over_dates} {load}out[t] = {value}")
    header = f"def entry(values, adjoints, table):\n    for row in range({_ROWS}):\n        "
    return compile_entry(header + "\n        ".join(lines), _SCOPE, fingerprint(__file__))


_SOURCE, _SOURCE_STRIDE, _ = _operand_fields(0)
_SUM = f"""
def entry(values, adjoints, table):
    for row in range({_ROWS}):
        source = doubles(values + 8 * ({_SOURCE} + row * {_SOURCE_STRIDE}))
        total = 0.0
        for t in range({_COLUMNS}):
            total += source[t]
        doubles(values)[{_RESULT} + row] = total
"""
_SUM_ADJOINT = f"""
def entry(values, adjoints, table):
    for row in range({_ROWS}):
        target = doubles(adjoints + 8 * ({_SOURCE} + row * {_SOURCE_STRIDE}))
        weight = doubles(adjoints)[{_RESULT} + row]
        for t in range({_COLUMNS}):
            target[t] += weight
"""


@cache
def row_sum(adjoint: bool) -> Any:
    """Compile the sum of each row."""
    return compile_entry(_SUM_ADJOINT if adjoint else _SUM, {}, fingerprint(__file__))


_COPY = """
def entry(values, adjoints, table):
    memory = doubles({memory})
    for k in range(table[0]):
        target = table[2 * k + 1]
        source = table[2 * k + 2]
        {step}
"""


@cache
def scattered_copy(adjoint: bool) -> Any:
    """Compile a copy between single slots. Its table is their number, then targets and sources."""
    step = "memory[source] += memory[target]" if adjoint else "memory[target] = memory[source]"
    source = _COPY.format(memory="adjoints" if adjoint else "values", step=step)
    return compile_entry(source, {}, fingerprint(__file__))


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
