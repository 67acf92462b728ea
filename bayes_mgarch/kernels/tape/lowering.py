"""Translate a PyTensor graph into a program, node by node.

A node whose inputs are all known is evaluated at once. A node that only rearranges entries
is applied to their slot numbers, and a branch that is known not to be taken is left out.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from functools import partial, reduce, singledispatch
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Switch
from pytensor.tensor import basic, elemwise, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayes_mgarch.adapters.compiler import scalar_name, subtensor_index
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.kernels.by_date import ByDate
from bayes_mgarch.kernels.kernel import KernelOp
from bayes_mgarch.kernels.tape.builder import Builder, Slots
from bayes_mgarch.kernels.tape.program import Program
from bayes_mgarch.kernels.tape.rules import RULES


def lower(
    inputs: Mapping[Variable, tuple[int, ...]],
    outputs: Sequence[Variable],
    known: Mapping[Variable, Any],
    n_dates: int,
) -> Program:
    """Make a program that computes `outputs` from the `inputs`, joined in one flat vector.

    Parameters
    ----------
    inputs
        The shape of each variable that changes between evaluations.
    outputs
        What to compute. The gradient is that of the first, which must then be a scalar.
    known
        The value of every other leaf of the graph, such as the data.
    n_dates
        The length of the time axis. It only decides what runs as a loop.
    """
    builder = Builder(long=min(max(n_dates // 2, 12), 200))
    results = _write(builder, inputs, outputs, known)
    spans = [(builder.consecutive(result), result.shape) for result in results]
    return Program(builder, sum(map(math.prod, inputs.values())), spans)


def unroll(
    inputs: Mapping[Variable, tuple[int, ...]], outputs: Sequence[Variable]
) -> tuple[tuple, tuple, list[tuple[int, ...]]]:
    """Translate a small graph into scalar instructions only.

    The result is the instructions, the slot and value of each literal, and each output's slots.
    """
    builder = Builder(long=sys.maxsize)
    written = _write(builder, inputs, outputs, {})
    results = [tuple(slots.index.ravel().tolist()) for slots in written]
    if builder.calls:
        raise NotImplementedError("A step must consist of elementary operations.")
    code = tuple(tuple(row) for block in builder.blocks for row in block.tolist())
    literals = (enumerate(values.tolist(), start) for start, values in builder.constants)
    return code, tuple(pair for pairs in literals for pair in pairs), results


def _write(
    builder: Builder, inputs: Mapping, outputs: Sequence[Variable], known: Mapping
) -> list[Slots]:
    values: dict[Variable, Any] = dict(known)
    for variable, size in inputs.items():
        values[variable] = Slots(size, builder.size)
        builder.size += math.prod(size)
    builder.allocate((1,))  # Unused operands point at slot zero, so it must exist.
    return [builder.slots(value) for value in translated(builder, outputs, values)]


def evaluate(outputs: Sequence[Variable], known: Mapping[Variable, Any]) -> list[Any]:
    """Compute a graph whose leaves are all known, without compiling it."""
    return translated(Builder(long=1), outputs, dict(known))


@np.errstate(all="ignore")
def translated(builder: Builder, outputs: Sequence[Variable], values: dict[Any, Any]) -> list[Any]:
    """Give the slots of the outputs, or their values if known. `values` has those of the leaves."""

    def value_of(variable: Variable) -> Any:
        return variable.data if isinstance(variable, Constant) else values[variable]

    def missing(variables: Sequence[Variable]) -> list[Variable]:
        return [x for x in variables if x not in values and not isinstance(x, Constant)]

    wanted = missing(outputs)[::-1]
    while wanted:
        if wanted[-1] in values:
            wanted.pop()
            continue
        node = wanted[-1].owner
        op = node.op
        needed = node.inputs
        if isinstance(getattr(op, "scalar_op", None), Switch):
            needed = needed[:1] if missing(needed[:1]) else _taken(node, value_of(needed[0]))
        if isinstance(op, ByDate):
            needed = needed[:1]
        if first := missing(needed):
            wanted += first[::-1]
            continue
        operands = [value_of(source) for source in needed]
        if len(needed) < len(node.inputs):
            values[node.outputs[0]] = operands[0]
            continue
        # Parts may state a quantity more than once; it is computed once.
        key = (op, *map(_identity, operands))
        if key in builder.done:
            results, _ = builder.done[key]
        elif isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, operands, strict=True))
            results = translated(builder, op.inner_outputs, inner)
        elif isinstance(op, CheckParameterValue) or any(isinstance(x, Slots) for x in operands):
            results = _translate(op, node, builder, operands)
        else:
            results = _perform(node, operands)
        if isinstance(op, subtensor.Subtensor) and _alike(results[0], operands[0]):
            # The slice is the whole array. Reusing that object lets later operations on it be
            # recognised as repeats.
            results = operands[:1]
        # The key holds the ids of the operands, which stay unique only while they are kept alive.
        builder.done.setdefault(key, (results, operands))
        values.update(zip(node.outputs, results, strict=True))
    return [value_of(output) for output in outputs]


def _taken(node: Apply, condition: Any) -> list[Variable]:
    """Give the branch that a switch is known to take, or all its inputs if that is not known."""
    if isinstance(condition, Slots) or np.any(condition) != np.all(condition):
        return node.inputs
    branch = node.inputs[1 if np.all(condition) else 2]
    result = node.outputs[0]
    same = (branch.dtype, branch.broadcastable) == (result.dtype, result.broadcastable)
    return [branch] if same else node.inputs


def _alike(a: Any, b: Any) -> bool:
    if isinstance(a, Slots):
        return a.shape == b.shape and np.array_equal(a.index, b.index)
    return np.array_equal(a, b)


def _identity(value: Any) -> Any:
    small = isinstance(value, np.ndarray | np.generic) and value.size <= 256
    return (value.dtype.char, value.shape, value.tobytes()) if small else id(value)


def _perform(node: Apply, operands: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(operands), storage)
    return [cell[0] for cell in storage]


@singledispatch
def _translate(op: Any, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    raise NotImplementedError(f"The operation {op} cannot run on the tape.")


@_translate.register
def _kernel(op: KernelOp, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    return builder.kernel(op.kernel, operands)


@_translate.register
def _elementwise(
    op: elemwise.Elemwise, node: Apply, builder: Builder, operands: list[Any]
) -> list[Any]:
    name = scalar_name(op)
    if name == "Cast" and (node.outputs[0].dtype == "float64" or node.inputs[0].dtype == "bool"):
        return operands
    if name == "Second":
        size = np.broadcast_shapes(*(operand.shape for operand in operands))
        if isinstance(operands[1], Slots):
            return [Slots.at(np.broadcast_to(operands[1].index, size))]
        return [np.broadcast_to(operands[1], size)]
    if name == "Clip":
        floor = builder.elementwise("Maximum", *operands[:2])
        return [builder.elementwise("Minimum", floor, operands[2])]
    if name == "Pow" and not isinstance(operands[1], Slots) and np.size(operands[1]) == 1:
        base = operands[0]
        exponent = operands[1].item()
        if exponent in (1, 2, 3, 4):
            return [reduce(partial(builder.elementwise, "Mul"), [base] * int(exponent))]
        if exponent in (0.5, -0.5):
            root = builder.elementwise("Sqrt", base)
            return [root if exponent > 0 else builder.elementwise("Reciprocal", root)]
    if name in ("Add", "Mul"):
        return [reduce(partial(builder.elementwise, name), operands)]
    if name in RULES:
        return [builder.elementwise(name, *operands)]
    return [builder.python(op.scalar_op.impl, operands)]


@_translate.register
def _reduce(op: elemwise.CAReduce, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    axes = range(len(operands[0].shape)) if op.axis is None else op.axis
    name = scalar_name(op)
    return [builder.reduce(name, operands[0], axes)]


@_translate.register
def _accumulate(op: CumOp, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    pieces = list(np.moveaxis(operands[0].index, op.axis, 0))
    for k in range(1, len(pieces)):
        pair = Slots.at(pieces[k - 1]), Slots.at(pieces[k])
        pieces[k] = builder.elementwise(op.mode.title(), *pair).index
    return [Slots.at(np.stack(pieces, op.axis))]


@_translate.register
def _check_parameter(
    op: CheckParameterValue, node: Apply, builder: Builder, operands: list[Any]
) -> list[Any]:
    value, *conditions = operands
    for condition in conditions:
        if isinstance(condition, Slots):
            value = builder.elementwise("Switch", condition, value, -np.inf)
        elif not condition:
            raise ModelError(f"A prior needs {op.msg}.")
    return [value]


@_translate.register
def _same(
    op: CheckAndRaise
    | TypeCastingOp
    | SpecifyShape
    | basic.ScalarFromTensor
    | basic.TensorFromScalar,
    node: Apply,
    builder: Builder,
    operands: list[Any],
) -> list[Any]:
    return operands[:1]


@_translate.register
def _shape(op: Shape | Shape_i, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    return _perform(node, [np.broadcast_to(0, operands[0].shape)])


@_translate.register
def _rearrange(
    op: elemwise.DimShuffle
    | Reshape
    | subtensor.Subtensor
    | subtensor.AdvancedSubtensor
    | basic.Alloc
    | basic.ExtractDiag
    | basic.Split,
    node: Apply,
    builder: Builder,
    operands: list[Any],
) -> list[Any]:
    return [Slots.at(index) for index in _perform(node, [operands[0].index, *operands[1:]])]


@_translate.register
def _join(
    op: basic.Join | basic.MakeVector, node: Apply, builder: Builder, operands: list[Any]
) -> list[Any]:
    indices = [builder.slots(operand).index for operand in operands]
    if isinstance(op, basic.MakeVector):
        return [Slots.at(np.array(indices))]
    return [Slots.at(np.concatenate(indices, op.axis))]


@_translate.register
def _assign(
    op: subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor,
    node: Apply,
    builder: Builder,
    operands: list[Any],
) -> list[Any]:
    indices = [builder.slots(operand).index.copy() for operand in operands[:2]]
    if op.set_instead_of_inc:
        return [Slots.at(_perform(node, [*indices, *operands[2:]])[0])]
    places = subtensor_index(op, operands[2:])
    total, added = indices
    targets = np.arange(total.size).reshape(total.shape)[places]
    flat = total.reshape(-1)
    # An entry may be named more than once, and then takes each of its terms.
    for target, term in zip(targets.flat, np.broadcast_to(added, targets.shape).flat, strict=True):
        pair = (Slots.at(np.array(slot)) for slot in (flat[target], term))
        flat[target] = builder.elementwise("Add", *pair).index
    return [Slots.at(flat.reshape(total.shape))]


@_translate.register
def _product(op: Dot, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    """Multiply matrices, with any leading axes, as a sum of products of a column and a row."""
    left, right = (builder.slots(operand).index for operand in operands)
    products = builder.elementwise(
        "Mul", Slots.at(left[..., None]), Slots.at(right[..., None, :, :])
    )
    return [builder.reduce("Add", products, [len(products.shape) - 2])]


@_translate.register
def _batched(op: Blockwise, node: Apply, builder: Builder, operands: list[Any]) -> list[Any]:
    if not isinstance(op.core_op, Dot):
        raise NotImplementedError(f"The operation {op.core_op} cannot run on the tape.")
    return _product(op.core_op, node, builder, operands)
