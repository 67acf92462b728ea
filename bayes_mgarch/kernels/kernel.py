"""A pair of numba loops, forward and adjoint, as a PyTensor Op."""

import ctypes
import inspect
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_mgarch.adapters.compiler import register_op
from bayes_mgarch.kernels.cache import define, machine
from bayes_mgarch.kernels.native import compile_entry, fingerprint

#: An elementwise kernel takes about this many numbers at a time, which fit the processor's cache.
_BLOCK = 50_000

Dims = tuple[str, ...]
Shape = tuple[int, ...]


class Axes(NamedTuple):
    """The names of the axes of each input of a kernel, and of each output."""

    inputs: list[Dims]
    outputs: list[Dims]


class Argument(NamedTuple):
    """Where a tape instruction's table holds an array's offset, and the length of each axis."""

    offset: int
    lengths: tuple[int, ...]
    adjoint: bool


@dataclass(frozen=True, eq=False)
class Kernel:
    """A differentiable function of float64 arrays, written as two loops.

    Parameters
    ----------
    name
        The kernel's name. It is part of the cache key, so it must be unique.
    signature
        The axes of inputs and outputs, as for a generalised ufunc: ``"(n,t),(n)->(n,t)"``.
    forward
        ``forward(*inputs, *outputs)`` fills the outputs.
    backward
        ``backward(*inputs, *outputs, *output_adjoints, *input_adjoints)`` adds to the input
        adjoints, and may overwrite the output adjoints. It is None if no gradient is needed.
    scratch
        How many of the last outputs only serve `backward`, which ignores their adjoints.
    """

    name: str
    signature: str
    forward: Any
    backward: Any = None
    scratch: int = 0

    def __call__(self, *inputs: Any) -> Any:
        """Apply the kernel to PyTensor variables."""
        return KernelOp(self)(*inputs)

    @cached_property
    def axes(self) -> Axes:
        """The axis names of each input, and of each output."""
        inputs, outputs = (
            [tuple(group.split(",")) for group in re.findall(r"\((.*?)\)", side)]
            for side in self.signature.split("->")
        )
        return Axes(inputs, outputs)

    @property
    def key(self) -> str:
        """The key under which the machine code is cached on disk."""
        return self.name + fingerprint(inspect.getfile(self.forward.py_func))

    def arguments(self, adjoint: bool) -> list[Argument]:
        """Describe the arrays that one direction takes.

        The table holds the offset of each input and output, and then the length of each axis.
        """
        inputs, outputs = self.axes
        arrays = [*inputs, *outputs]
        dims = list(dict.fromkeys(dim for axes in inputs for dim in axes))
        values = [
            Argument(k, tuple(len(arrays) + dims.index(dim) for dim in axes), False)
            for k, axes in enumerate(arrays)
        ]
        turned = values[len(inputs) :] + values[: len(inputs)] if adjoint else []
        return values + [argument._replace(adjoint=True) for argument in turned]

    def loop(self, adjoint: bool) -> Any:
        """Give one direction as a numba function of arrays."""
        return self.backward if adjoint else self.forward

    def entry(self, adjoint: bool) -> Any:
        """Give one direction as a tape instruction."""
        return _entry(self, adjoint)

    def table(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Give the arguments for contiguous inputs and outputs that stay where they are."""
        if not all(x.flags.c_contiguous and x.dtype == np.float64 for x in arrays):
            raise ValueError(f"{self.name} takes contiguous arrays of doubles.")
        sizes = self.sizes([array.shape for array in arrays[: len(self.axes.inputs)]])
        return np.array([*(array.ctypes.data // 8 for array in arrays), *sizes.values()], np.int64)

    def run_in_place(self, *arrays: np.ndarray) -> None:
        """Run forwards on such arrays. Other threads need not wait."""
        table = self.table(arrays)
        self.entry(False).ctypes(0, 0, table.ctypes.data_as(ctypes.POINTER(ctypes.c_int64)))

    def sizes(self, shapes: Sequence[Shape]) -> dict[str, int]:
        """Give the length of each axis, and refuse shapes that disagree with the signature.

        The loops do not check their bounds, so they rely on this check.
        """
        sizes: dict[str, int] = {}
        for dims, shape in zip(self.axes.inputs, shapes, strict=True):
            for dim, size in zip(dims, shape, strict=True):
                if sizes.setdefault(dim, size) != size:
                    raise ValueError(f"{self.name}{self.signature} cannot take shapes {shapes}")
        return sizes


@cache
def _entry(kernel: Kernel, adjoint: bool) -> Any:
    """Compile one direction of a kernel as a tape instruction."""
    views = []
    for argument in kernel.arguments(adjoint):
        base = "adjoints" if argument.adjoint else "values"
        shape = "".join(f"table[{position}], " for position in argument.lengths)
        views.append(f"carray(doubles({base} + 8 * table[{argument.offset}]), ({shape}))")
    source = f"def entry(values, adjoints, table):\n    run({', '.join(views)})"
    return compile_entry(source, {"run": kernel.loop(adjoint)}, kernel.key)


def run(kernel: Kernel, inputs: Sequence[Any], gradients: Sequence[Any] = ()) -> list[np.ndarray]:
    """Run a kernel on NumPy arrays.

    The result is the outputs or, if `gradients` gives their adjoints, the adjoints of the inputs.
    """
    sizes = kernel.sizes([np.shape(array) for array in inputs])
    shapes = [tuple(sizes[dim] for dim in dims) for side in kernel.axes for dims in side]
    offsets = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])
    memory = np.zeros((2, offsets[-1]))
    values, adjoints = (
        [row[a:b].reshape(shape) for a, b, shape in zip(offsets, offsets[1:], shapes, strict=False)]
        for row in memory
    )
    table = np.array([*offsets[:-1], *sizes.values()], dtype=np.int64)
    pointer = table.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
    for target, source in zip(values, inputs, strict=False):
        target[...] = source
    values_address, adjoints_address = (row.ctypes.data for row in memory)
    kernel.entry(False).ctypes(values_address, 0, pointer)
    if not gradients:
        return values[len(inputs) :]
    for target, source in zip(adjoints[len(inputs) :], gradients, strict=True):
        target[...] = source
    kernel.entry(True).ctypes(values_address, adjoints_address, pointer)
    return adjoints[: len(inputs)]


def run_by_row(kernel: Kernel, x: Any, *by_row: Any, table: Any = None) -> np.ndarray:
    """Run an elementwise kernel that takes parameters for each row, on arrays that broadcast.

    Any `table` has a row for each of those, and is the kernel's last input.
    """
    parameters = np.broadcast_arrays(*by_row)
    shape = np.broadcast_shapes(np.shape(x), parameters[0].shape)
    lengths = (1,) * (len(shape) - parameters[0].ndim) + parameters[0].shape
    order = np.argsort(np.equal(lengths, 1), kind="stable")
    rows = np.broadcast_to(x, shape).transpose(order)
    flat = rows.reshape(parameters[0].size, math.prod(shape) // max(parameters[0].size, 1))
    inputs = [flat, *map(np.ravel, parameters), *([] if table is None else [table])]
    result = np.empty(flat.shape)
    step = max(_BLOCK // max(flat.shape[1], 1), 1)
    for first in range(0, len(flat), step):
        block = slice(first, first + step)
        given = (np.ascontiguousarray(array[block], dtype=float) for array in inputs)
        scratch = (np.empty_like(result[block]) for _ in range(kernel.scratch))
        kernel.run_in_place(*given, result[block], *scratch)
    return result.reshape(rows.shape).transpose(np.argsort(order))


class KernelOp(Op):
    """A kernel as an operation in a PyTensor graph, or its pullback if `adjoint` is true."""

    __props__ = ("name", "adjoint")

    def __init__(self, kernel: Kernel, adjoint: bool = False) -> None:
        self.kernel = kernel
        self.name = kernel.name
        self.adjoint = adjoint
        inputs, outputs = kernel.axes
        self.input_axes = [*inputs, *outputs, *outputs] if adjoint else inputs
        self.output_axes = inputs if adjoint else outputs

    def make_node(self, *inputs: Any) -> Apply:
        """Make the node, and give its outputs every length that is known statically."""
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        known = {
            dim: size
            for dims, tensor in zip(self.input_axes, tensors, strict=True)
            for dim, size in zip(dims, tensor.type.shape, strict=True)
            if size is not None
        }
        shapes = [tuple(map(known.get, dims)) for dims in self.output_axes]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        """Give the output shapes without running the loop."""
        pairs = zip(self.input_axes[::-1], arguments[-1][::-1], strict=True)
        sizes = {dim: size for pair in pairs for dim, size in zip(*pair, strict=True)}
        return [tuple(sizes[dim] for dim in dims) for dims in self.output_axes]

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        """Run outside PyTensor's numba backend."""
        n_inputs, n_outputs = map(len, self.kernel.axes)
        results = run(self.kernel, inputs[:n_inputs], inputs[n_inputs + n_outputs :])
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = result

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Apply the hand-written adjoint."""
        if self.adjoint or self.kernel.backward is None:
            advice = 'The kernels have first derivatives only. For more, pass recursion="scan".'
            return [grad_not_implemented(self, k, x, advice) for k, x in enumerate(inputs)]
        filled = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        return list(KernelOp(self.kernel, True).make_node(*inputs, *outputs, *filled).outputs)


def _to_numba(op: KernelOp) -> tuple[Callable[..., Any], str]:
    inputs = [f"x{k}" for k in range(len(op.input_axes))]
    outputs = [f"y{k}" for k in range(len(op.output_axes))]
    lines = []
    seen = set()
    for name, dims in zip(inputs, op.input_axes, strict=True):
        for axis, dim in enumerate(dims):
            if dim in seen:
                lines.append(f"if {name}.shape[{axis}] != n_{dim}: raise ValueError('bad shape')")
            else:
                lines.append(f"n_{dim} = {name}.shape[{axis}]")
                seen.add(dim)
    allocate = "zeros" if op.adjoint else "empty"
    for name, dims in zip(outputs, op.output_axes, strict=True):
        lines.append(f"{name} = np.{allocate}(({''.join(f'n_{dim}, ' for dim in dims)}))")
    # The inputs after the first `kept` are adjoints. They are copied, as the loop may change them.
    kept = sum(map(len, op.kernel.axes))
    arrays = [f"np.ascontiguousarray({name})" for name in inputs[:kept]]
    arrays += [f"{name}.copy()" for name in inputs[kept:]]
    lines += [f"run({', '.join(arrays + outputs)})", f"return {', '.join(outputs)}"]
    source = f"def kernel({', '.join(inputs)}):\n    " + "\n    ".join(lines)
    scope = {"np": np, "run": op.kernel.loop(op.adjoint)}
    function = define(source, "kernel", scope)
    key = f"{op.kernel.key}{op.adjoint}{machine()}"
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True), key


register_op(KernelOp, _to_numba)
