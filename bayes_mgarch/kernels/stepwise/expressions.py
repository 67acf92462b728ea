"""Translate the tape's rules, which are Python expressions, into LLVM instructions."""

import ast
import math
from collections.abc import Mapping
from functools import cache
from typing import Any

from llvmlite import ir

from bayes_mgarch.kernels.polynomials import exponential, logarithm
from bayes_mgarch.kernels.vectors.values import declared, suffix

_ARITHMETIC = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ORDERED = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}
_INTRINSICS = {"abs": "fabs", "power": "pow", "max": "maxnum"}
_INTRINSICS |= {name: name for name in ("sqrt", "log", "sin", "cos")}
_LIBRARY = ("expm1", "tanh", "erf", "erfc", "lgamma")
#: Functions of `a` that are written in terms of others. The first is Goldberg's (1991).
_COMPOSED = {
    "log1p": "a if 1.0 + a == 1.0 else log(1.0 + a) * (1.0 if a > 1.0 else a / (1.0 + a - 1.0))",
    "erfcx": "exp(a * a) * erfc(a) if a < 25.0 else "
    "(1.0 - (0.5 - (0.75 - 1.875 / (a * a)) / (a * a)) / (a * a)) / (1.772453850905516 * a)",
}


@cache
def _parse(source: str) -> ast.expr:
    return ast.parse(source.replace("math.", ""), mode="eval").body


def _by_lane(builder: ir.IRBuilder, name: str, x: Any) -> Any:
    """Call a function of the C library on a number, or on each lane of a vector."""
    if not isinstance(x.type, ir.VectorType):
        return declared(builder, name, x.type, [x])
    for lane in map(ir.IntType(32), range(x.type.count)):
        x = builder.insert_element(
            x, _by_lane(builder, name, builder.extract_element(x, lane)), lane
        )
    return x


def emit(builder: ir.IRBuilder, source: str, names: Mapping[str, Any]) -> Any:
    """Write the instructions that compute `source`, whose variables have the values in `names`."""
    real = next(iter(names.values())).type

    def number(node: ast.expr) -> Any:
        value = walk(node)
        return value if value.type == real else builder.select(value, real(1.0), real(0.0))

    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(float(value)):
                return real(value)
            case ast.Name(name):
                return real(math.inf) if name == "inf" else names[name]
            case ast.UnaryOp(ast.USub(), operand):
                return builder.fneg(number(operand))
            case ast.BinOp(left, operator, right):
                apply = getattr(builder, _ARITHMETIC[type(operator)])
                return apply(number(left), number(right), flags=["contract", "nsz", "arcp"])
            case ast.Compare(left, [ast.NotEq()], [right]):
                return builder.fcmp_unordered("!=", number(left), number(right))
            case ast.Compare(left, [relation], [right]):
                return builder.fcmp_ordered(_ORDERED[type(relation)], number(left), number(right))
            case ast.BoolOp(ast.Or(), [left, right]):
                return builder.or_(walk(left), walk(right))
            case ast.IfExp(test, body, otherwise):
                return builder.select(walk(test), number(body), number(otherwise))
            case ast.Call(ast.Name("exp"), [argument]):
                # A call to the C library would force the registers to be saved to memory.
                return exponential(builder, number(argument))
            case ast.Call(ast.Name("log"), [argument]) if isinstance(real, ir.VectorType):
                return logarithm(builder, number(argument))
            case ast.Call(ast.Name(name), [argument]) if name in _COMPOSED:
                return emit(builder, _COMPOSED[name], {"a": number(argument)})
            case ast.Call(ast.Name(name), [argument]) if name in _LIBRARY:
                return _by_lane(builder, name, number(argument))
            case ast.Call(ast.Name(name), arguments) if name in _INTRINSICS:
                symbol = f"llvm.{_INTRINSICS[name]}.{suffix(real)}"
                return declared(builder, symbol, real, [number(operand) for operand in arguments])
        raise NotImplementedError(
            f"A step cannot compute {source}. Move it to the part's constants."
        )

    return number(_parse(source))
