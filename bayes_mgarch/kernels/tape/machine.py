"""The interpreter: a forward and a backward pass over the instructions.

`layout` describes the instructions and their header. Each slot is written only once, so the
backward pass finds every value where the forward pass left it.
"""

from functools import cache
from typing import Any, NamedTuple

from bayes_mgarch.kernels.native import call, compile_entry, fingerprint, integers
from bayes_mgarch.kernels.tape.layout import (
    ARGUMENTS_ADDRESS,
    BACKWARD_ADDRESS,
    FORWARD_ADDRESS,
    HEADER_CODE_ADDRESS,
    HEADER_N_INSTRUCTIONS,
    HEADER_RANGES,
    HEADER_RESULT_SLOT,
    INSTRUCTION_LENGTH,
    OPCODE,
    OPERAND_A,
    OPERAND_B,
    OPERAND_C,
    RESULT,
)
from bayes_mgarch.kernels.tape.rules import CALL, OPCODES, RULES, SCOPE

# In both passes, v holds the values, d holds the adjoints, and k is where an instruction starts.
# The names a, b, c and y are those of the rules, and g is the adjoint of y.
_FORWARD = f"""
def entry(values, adjoints, header):
    code = integers(header[{HEADER_CODE_ADDRESS}])
    v = doubles(values)
    end = {INSTRUCTION_LENGTH} * header[{HEADER_N_INSTRUCTIONS}]
    for k in range(0, end, {INSTRUCTION_LENGTH}):
        op = code[k + {OPCODE}]
        if op == {CALL}:
            call(code[k + {FORWARD_ADDRESS}], values, adjoints, code[k + {ARGUMENTS_ADDRESS}])
            continue
        a = v[code[k + {OPERAND_A}]]
        b = v[code[k + {OPERAND_B}]]
        c = v[code[k + {OPERAND_C}]]
        y = 0.0
{{cases}}
        v[code[k + {RESULT}]] = y
"""

# A zero adjoint is skipped, so that an infinite derivative in a branch not taken does no harm.
_BACKWARD = f"""
def entry(values, adjoints, header):
    code = integers(header[{HEADER_CODE_ADDRESS}])
    v = doubles(values)
    d = doubles(adjoints)
    k = {HEADER_RANGES}
    while header[k] >= 0:
        start = header[k]
        stop = header[k + 1]
        carray(doubles(adjoints + 8 * start), (stop - start,)).fill(0.0)
        k += 2
    d[header[{HEADER_RESULT_SLOT}]] = 1.0
    end = {INSTRUCTION_LENGTH} * header[{HEADER_N_INSTRUCTIONS}]
    for k in range(end - {INSTRUCTION_LENGTH}, -1, -{INSTRUCTION_LENGTH}):
        op = code[k + {OPCODE}]
        if op == {CALL}:
            call(code[k + {BACKWARD_ADDRESS}], values, adjoints, code[k + {ARGUMENTS_ADDRESS}])
            continue
        y = v[code[k + {RESULT}]]
        g = d[code[k + {RESULT}]]
        if g == 0.0:
            continue
        a = v[code[k + {OPERAND_A}]]
        b = v[code[k + {OPERAND_B}]]
        da = db = dc = 0.0
{{cases}}
        if da != 0.0: d[code[k + {OPERAND_A}]] += g * da
        if db != 0.0: d[code[k + {OPERAND_B}]] += g * db
        if dc != 0.0: d[code[k + {OPERAND_C}]] += g * dc
"""


@cache
def interpreter(adjoint: bool) -> Any:
    """Compile the backward pass if `adjoint` is true, and otherwise the forward pass."""
    cases: list[str] = []
    for name, (value, *slopes) in RULES.items():
        steps = [f"d{operand} = {slope}" for operand, slope in zip("abc", slopes, strict=False)]
        body = "; ".join(steps) if adjoint else f"y = {value}"
        if body:
            cases.append(f"        {'elif' if cases else 'if'} op == {OPCODES[name]}: {body}")
    source = (_BACKWARD if adjoint else _FORWARD).format(cases="\n".join(cases))
    scope = {**SCOPE, "call": call, "integers": integers}
    return compile_entry(source, scope, fingerprint(__file__), reorder=False)


class Batch(NamedTuple):
    """The table of `batch`. Each of `spans` is an output's slot, its size, and its address."""

    forward: int
    header: int
    points: int
    n_inputs: int
    first_row: int
    end_row: int
    spans: int
    n_spans: int


_AT = Batch(*range(len(Batch._fields)))
_BATCH = f"""
def entry(values, adjoints, table):
    v = doubles(values)
    points = doubles(table[{_AT.points}])
    n = table[{_AT.n_inputs}]
    spans = integers(table[{_AT.spans}])
    for row in range(table[{_AT.first_row}], table[{_AT.end_row}]):
        for k in range(n):
            v[k] = points[row * n + k]
        call(table[{_AT.forward}], values, adjoints, table[{_AT.header}])
        for span in range(table[{_AT.n_spans}]):
            size = spans[3 * span + 1]
            source = doubles(values + 8 * spans[3 * span])
            target = doubles(spans[3 * span + 2] + 8 * row * size)
            for k in range(size):
                target[k] = source[k]
"""


@cache
def batch() -> Any:
    """Compile a forward pass at each of many points, which other threads need not wait for."""
    return compile_entry(_BATCH, {"call": call, "integers": integers}, fingerprint(__file__))
