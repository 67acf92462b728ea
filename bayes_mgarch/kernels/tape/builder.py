"""Write instructions for operations on arrays of slots."""

import ctypes
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from bayes_mgarch.kernels.kernel import Kernel
from bayes_mgarch.kernels.tape import loops
from bayes_mgarch.kernels.tape.rules import CALL, OPCODES


@dataclass(frozen=True, eq=False)
class Slots:
    """Where the entries of an array are: consecutive from `start`, or listed in `scattered`."""

    shape: tuple[int, ...]
    start: int = 0
    scattered: np.ndarray | None = None
    active: bool = True

    @classmethod
    def at(cls, index: np.ndarray, active: bool = True) -> "Slots":
        """Describe the slots that `index` lists."""
        index = np.asarray(index, dtype=np.int64)
        return cls(index.shape, 0, index, active)

    @property
    def index(self) -> np.ndarray:
        """The slot of every entry."""
        if self.scattered is not None:
            return self.scattered
        return np.arange(self.start, self.start + math.prod(self.shape)).reshape(self.shape)

    def first_if_consecutive(self) -> int | None:
        """Give the first slot if the rest follow it in order."""
        if self.scattered is None or self.scattered.size == 0:
            return self.start
        flat = self.scattered.ravel()
        ordered = flat[-1] - flat[0] == flat.size - 1 and (np.diff(flat) == 1).all()
        return int(flat[0]) if ordered else None


@dataclass(frozen=True)
class Call:
    """A call to native code. `compile(adjoint)` is only run for a direction that is needed."""

    compile: Callable[[bool], Any]
    arguments: np.ndarray


def address_of(function: Any) -> int:
    """Give the address of a numba or ctypes callback."""
    return getattr(function, "address", None) or ctypes.cast(function, ctypes.c_void_p).value or 0


class Builder:
    """Collects instructions. Axes of at least `long` entries run as loops, not as scalars."""

    def __init__(self, long: int) -> None:
        self.long = long
        self.size = 0
        self.blocks: list[np.ndarray] = []
        self.done: dict[Any, tuple[list[Any], list[Any]]] = {}
        #: Stretches of slots whose adjoints are never read, and so need no clearing.
        self.inert: list[tuple[int, int]] = []
        self.calls: list[Call] = []
        self.constants: list[tuple[int, np.ndarray]] = []

    def allocate(self, shape: tuple[int, ...], active: bool = True) -> Slots:
        """Reserve consecutive slots; a long array starts on a cache line."""
        count = math.prod(shape)
        start = -(-self.size // 8) * 8 if count >= self.long else self.size
        self.size = start + count
        if not active and count >= self.long:
            self.inert.append((start, self.size))
        return Slots(tuple(shape), start, active=active)

    def slots(self, value: Any) -> Slots:
        """Give a constant slots of its own."""
        if isinstance(value, Slots):
            return value
        array = np.asarray(value, dtype=float)
        slots = self.allocate(array.shape, active=False)
        self.constants.append((slots.start, array.ravel()))
        return slots

    def elementwise(self, name: str, *values: Any) -> Slots:
        """Apply a rule, with broadcasting."""
        operands = [self.slots(value) for value in values]
        result = self.allocate(np.broadcast_shapes(*(each.shape for each in operands)))
        if result.shape and result.shape[-1] >= self.long:
            self._loop(name, result, operands)
        else:
            self._scalars(name, result.index, [each.index for each in operands])
        return result

    def reduce(self, name: str, value: Slots, axes: Sequence[int]) -> Slots:
        """Fold a binary rule over some axes."""
        for axis in sorted(axes, reverse=True):
            if value.shape[axis] == 0:
                empty = {"Add": 0.0, "Mul": 1.0, "AND": 1.0, "OR": 0.0}[name]
                value = self.slots(np.full(value.shape[:axis] + value.shape[axis + 1 :], empty))
            elif name == "Add" and axis == len(value.shape) - 1 and value.shape[-1] >= self.long:
                start, result = self.consecutive(value), self.allocate(value.shape[:-1])
                rows, columns = math.prod(result.shape), value.shape[-1]
                self._call(loops.row_sum, [rows, columns, result.start, start, columns])
                value = result
            else:
                pieces = [Slots.at(piece) for piece in np.moveaxis(value.index, axis, 0)]
                value = reduce(partial(self.elementwise, name), pieces)
        return value

    def kernel(self, kernel: Kernel, values: Sequence[Any]) -> list[Slots]:
        """Call a kernel."""
        operands = [self.slots(value) for value in values]
        sizes = kernel.sizes([each.shape for each in operands])
        starts = [self.consecutive(each) for each in operands]
        shapes = [tuple(sizes[dim] for dim in dims) for dims in kernel.axes[1]]
        results = [self.allocate(x, k < len(shapes) - kernel.scratch) for k, x in enumerate(shapes)]
        starts += [each.start for each in results]
        self._call(kernel.entry, [*starts, *sizes.values()])
        return results

    def python(self, function: Callable[..., Any], values: Sequence[Any]) -> Slots:
        """Call a scalar Python function on every entry."""
        indices = np.broadcast_arrays(*(self.slots(value).index for value in values))
        result = self.allocate(indices[0].shape)
        for arguments in zip(result.index.flat, *(each.flat for each in indices), strict=True):
            self._call(partial(loops.python_call, function, len(values)), arguments)
        return result

    def consecutive(self, value: Slots) -> int:
        """Give the first of consecutive slots that hold `value`, copying it if need be."""
        if (start := value.first_if_consecutive()) is not None:
            return start
        result, source = self.allocate(value.shape), value.index.ravel()
        single = np.ones(source.size, dtype=bool)
        steps = np.diff(source)
        for step in (1, 0) if value.shape[-1] >= self.long else ():
            edges = np.flatnonzero(np.r_[True, steps != step, True])
            for run in np.flatnonzero(np.diff(edges) >= self.long):
                a, b = edges[run] + (not single[edges[run]]), edges[run + 1]
                b -= not single[b - 1]
                single[a:b] = False
                copy = partial(loops.elementwise, "Identity", (bool(step),))
                self._call(copy, [1, b - a, result.start + a, source[a], 0, 1])
        self._scalars("Identity", result.start + np.flatnonzero(single), [source[single]])
        return result.start

    def _scalars(self, name: str, result: np.ndarray, operands: Sequence[np.ndarray]) -> None:
        block = np.zeros((*result.shape, 5), dtype=np.int64)
        block[..., 0], block[..., 1] = OPCODES[name], result
        for k, operand in enumerate(operands):
            block[..., 2 + k] = operand
        self.blocks.append(block.reshape(-1, 5))

    def _loop(self, name: str, result: Slots, operands: Sequence[Slots]) -> None:
        leading, columns = result.shape[:-1], result.shape[-1]
        along = tuple(each.shape[-1:] == (columns,) for each in operands)
        starts = []
        for each, varies in zip(operands, along, strict=True):
            if varies:
                rows = np.arange(math.prod(each.shape[:-1])).reshape(each.shape[:-1])
                first = self.consecutive(each) + columns * rows
            else:
                first = each.index.reshape(each.shape[:-1])
            starts.append(np.broadcast_to(first, leading).ravel())
        compile_loop = partial(loops.elementwise, name, along)
        count = math.prod(leading)
        # One call serves all rows if every operand steps evenly from row to row.
        even = all(len(set(np.diff(each))) <= 1 for each in starts)
        for row in range(min(count, 1) if even else count):
            arguments = [count if even else 1, columns, result.start + row * columns]
            for each, start in zip(operands, starts, strict=True):
                stride = start[1] - start[0] if count > 1 else 0
                arguments += [start[row], stride, each.active]
            self._call(compile_loop, arguments)

    def _call(self, compile_call: Callable[[bool], Any], arguments: Sequence[int]) -> None:
        self.blocks.append(np.array([[CALL, 0, 0, 0, 0]], dtype=np.int64))
        self.calls.append(Call(compile_call, np.array(arguments, dtype=np.int64)))
