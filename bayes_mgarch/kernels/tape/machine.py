"""The interpreter: a forward and a backward pass over the instructions.

An instruction is five integers: the opcode, the slot of the result and the slots of three
operands. A header gives the number of instructions, their address, the slot of the result, and then
the stretches of adjoints to clear, up to a -1. Each slot is written once, so the backward pass
finds every value in place.
"""

from functools import cache
from typing import Any

from bayes_mgarch.kernels.native import call, compile_entry, fingerprint, integers
from bayes_mgarch.kernels.tape.rules import CALL, OPCODES, RULES, SCOPE

_FORWARD = """
def entry(values, adjoints, header):
    code, v = integers(header[1]), doubles(values)
    for k in range(0, 5 * header[0], 5):
        op = code[k]
        if op == {call}:
            call(code[k + 1], values, adjoints, code[k + 3])
            continue
        a, b, c = v[code[k + 2]], v[code[k + 3]], v[code[k + 4]]
        y = 0.0
{cases}
        v[code[k + 1]] = y
"""

# A zero adjoint is skipped, so that an infinite derivative in a branch not taken does no harm.
_BACKWARD = """
def entry(values, adjoints, header):
    code, v, d = integers(header[1]), doubles(values), doubles(adjoints)
    k = 3
    while header[k] >= 0:
        carray(doubles(adjoints + 8 * header[k]), (header[k + 1] - header[k],)).fill(0.0)
        k += 2
    d[header[2]] = 1.0
    for k in range(5 * header[0] - 5, -1, -5):
        op = code[k]
        if op == {call}:
            call(code[k + 2], values, adjoints, code[k + 3])
            continue
        y, g = v[code[k + 1]], d[code[k + 1]]
        if g == 0.0:
            continue
        a, b = v[code[k + 2]], v[code[k + 3]]
        da = db = dc = 0.0
{cases}
        if da != 0.0: d[code[k + 2]] += g * da
        if db != 0.0: d[code[k + 3]] += g * db
        if dc != 0.0: d[code[k + 4]] += g * dc
"""


@cache
def interpreter(adjoint: bool) -> Any:
    """Compile one of the two passes."""
    cases: list[str] = []
    for name, (value, *slopes) in RULES.items():
        steps = [f"d{operand} = {slope}" for operand, slope in zip("abc", slopes, strict=False)]
        body = "; ".join(steps) if adjoint else f"y = {value}"
        if body:
            cases.append(f"        {'elif' if cases else 'if'} op == {OPCODES[name]}: {body}")
    source = (_BACKWARD if adjoint else _FORWARD).format(call=CALL, cases="\n".join(cases))
    scope = {**SCOPE, "call": call, "integers": integers}
    return compile_entry(source, scope, fingerprint(__file__), reorder=False)
