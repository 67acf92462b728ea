"""A numba type that holds one number for each of `WIDTH` dates in vector registers.

Code written with it reads like the scalar algorithm and is vectorised by construction, which
LLVM does not manage alone for a polynomial whose degree varies.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from bayes_mgarch.kernels.native import loop

WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def get(_: Any, block: Any, row: Any) -> Any:
    """Read one row of a block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = builder.mul(args[1], args[1].type(WIDTH))
        return builder.load(_address(context, builder, block, args[0], index), align=8)

    return _LANES(block, types.int64), generate


@intrinsic
def put(_: Any, block: Any, row: Any, value: Any) -> Any:
    """Write one row of a block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        index = builder.mul(args[1], args[1].type(WIDTH))
        builder.store(args[2], _address(context, builder, block, args[0], index), align=8)
        return context.get_dummy_value()

    return types.void(block, types.int64, _LANES), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Repeat a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float64), generate


def _define(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    # Numba compares this signature with the lambda's, so it cannot be annotated.
    def select(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None

    for operation in operators:
        overload(operation)(select)


_define("fadd", operator.add, operator.iadd)
_define("fmul", operator.mul, operator.imul)


@loop
def new_block(rows: int) -> np.ndarray:
    """Allocate `rows` rows of lanes that start on a cache line."""
    raw = np.empty(rows * WIDTH + 8)
    skip = (8 - np.int64(raw.ctypes.data) // 8) % 8
    return raw[skip : skip + rows * WIDTH]
