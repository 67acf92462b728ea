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
from bayes_mgarch.kernels.tape.layout import INSTRUCTION_LENGTH, OPCODE, OPERAND_A, RESULT
from bayes_mgarch.kernels.tape.rules import CALL, OPCODES


@dataclass(frozen=True, eq=False)
class Slots:
    """The slots that hold the entries of an array.

    They are listed in `scattered`, or else they run consecutively from `start`. The array is
    `active` if its adjoints are needed.
    """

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
        #: The results and the operands of each operation that has already been translated.
        self.done: dict[Any, tuple[list[Any], list[Any]]] = {}
        #: Stretches of slots whose adjoints are never read, and so need no clearing.
        self.inert: list[tuple[int, int]] = []
        self.calls: list[Call] = []
        self.constants: list[tuple[int, np.ndarray]] = []
        self._copies: dict[Slots, int] = {}

    def allocate(self, shape: tuple[int, ...], active: bool = True) -> Slots:
        """Reserve consecutive slots; a long array starts on a cache line."""
        count = math.prod(shape)
        start = -(-self.size // 8) * 8 if count >= self.long else self.size
        self.size = start + count
        if not active and count >= self.long:
            self.inert.append((start, self.size))
        return Slots(tuple(shape), start, active=active)

    def slots(self, value: Any) -> Slots:
        """Give the slots of a value, and allocate them first if it is a constant."""
        if isinstance(value, Slots):
            return value
        array = np.asarray(value, dtype=float)
        slots = self.allocate(array.shape, active=False)
        self.constants.append((slots.start, array.ravel()))
        return slots

    def elementwise(self, name: str, *values: Any) -> Slots:
        """Apply a rule, with broadcasting."""
        operands = [self.slots(value) for value in values]
        result = self.allocate(np.broadcast_shapes(*(operand.shape for operand in operands)))
        if result.shape and result.shape[-1] >= self.long:
            self._loop(name, result, operands)
        else:
            self._scalars(name, result.index, [operand.index for operand in operands])
        return result

    def reduce(self, name: str, value: Slots, axes: Sequence[int]) -> Slots:
        """Fold a binary rule over some axes."""
        for axis in sorted(axes, reverse=True):
            if value.shape[axis] == 0:
                empty = {"Add": 0.0, "Mul": 1.0, "AND": 1.0, "OR": 0.0}[name]
                value = self.slots(np.full(value.shape[:axis] + value.shape[axis + 1 :], empty))
            elif name == "Add" and axis == len(value.shape) - 1 and value.shape[-1] >= self.long:
                start = self.consecutive(value)
                result = self.allocate(value.shape[:-1])
                rows = math.prod(result.shape)
                columns = value.shape[-1]
                target = loops.Target(rows, columns, result.start)
                operand = loops.Operand(start, stride=columns, active=True)
                self._call(loops.row_sum, [*target, *operand])
                value = result
            else:
                pieces = [Slots.at(piece) for piece in np.moveaxis(value.index, axis, 0)]
                value = reduce(partial(self.elementwise, name), pieces)
        return value

    def kernel(self, kernel: Kernel, values: Sequence[Any]) -> list[Slots]:
        """Call a kernel."""
        operands = [self.slots(value) for value in values]
        sizes = kernel.sizes([operand.shape for operand in operands])
        starts = [self.consecutive(operand) for operand in operands]
        shapes = [tuple(sizes[dim] for dim in dims) for dims in kernel.axes.outputs]
        n_active = len(shapes) - kernel.scratch
        results = [self.allocate(shape, active=k < n_active) for k, shape in enumerate(shapes)]
        starts += [result.start for result in results]
        self._call(kernel.entry, [*starts, *sizes.values()])
        return results

    def python(self, function: Callable[..., Any], values: Sequence[Any]) -> Slots:
        """Call a scalar Python function on every entry."""
        indices = np.broadcast_arrays(*(self.slots(value).index for value in values))
        result = self.allocate(indices[0].shape)
        for arguments in zip(result.index.flat, *(index.flat for index in indices), strict=True):
            self._call(partial(loops.python_call, function, len(values)), arguments)
        return result

    def consecutive(self, value: Slots) -> int:
        """Give the first of consecutive slots that hold `value`, copying it if need be."""
        if (start := value.first_if_consecutive()) is not None:
            return start
        if value not in self._copies:
            self._copies[value] = self._copy(value)
        return self._copies[value]

    def _copy(self, value: Slots) -> int:
        result = self.allocate(value.shape)
        source = value.index.ravel()
        # Long runs of consecutive slots (step 1) or of one repeated slot (step 0) are copied by a
        # loop. The entries that remain in `single` are copied one by one.
        single = np.ones(source.size, dtype=bool)
        steps = np.diff(source)
        for step in (1, 0) if value.shape[-1] >= self.long else ():
            edges = np.flatnonzero(np.r_[True, steps != step, True])
            for run in np.flatnonzero(np.diff(edges) >= self.long):
                first = edges[run]
                stop = edges[run + 1]
                # An entry at either end may already have been copied with a neighbouring run.
                if not single[first]:
                    first += 1
                if not single[stop - 1]:
                    stop -= 1
                single[first:stop] = False
                copy = partial(loops.elementwise, "Identity", (bool(step),))
                target = loops.Target(rows=1, columns=stop - first, start=result.start + first)
                self._call(copy, [*target, *loops.Operand(source[first], stride=0, active=True)])
        targets = result.start + np.flatnonzero(single)
        if len(targets) >= self.long:
            pairs = np.column_stack([targets, source[single]]).ravel()
            self._call(loops.scattered_copy, np.r_[len(targets), pairs])
        else:
            self._scalars("Identity", targets, [source[single]])
        return result.start

    def _scalars(self, name: str, result: np.ndarray, operands: Sequence[np.ndarray]) -> None:
        block = np.zeros((*result.shape, INSTRUCTION_LENGTH), dtype=np.int64)
        block[..., OPCODE] = OPCODES[name]
        block[..., RESULT] = result
        for column, operand in enumerate(operands, start=OPERAND_A):
            block[..., column] = operand
        self.blocks.append(block.reshape(-1, INSTRUCTION_LENGTH))

    def _loop(self, name: str, result: Slots, operands: Sequence[Slots]) -> None:
        leading = result.shape[:-1]
        columns = result.shape[-1]
        along = tuple(operand.shape[-1:] == (columns,) for operand in operands)
        starts = []
        for operand, varies in zip(operands, along, strict=True):
            if varies:
                rows = np.arange(math.prod(operand.shape[:-1])).reshape(operand.shape[:-1])
                first = self.consecutive(operand) + columns * rows
            else:
                first = operand.index.reshape(operand.shape[:-1])
            starts.append(np.broadcast_to(first, leading).ravel())
        compile_loop = partial(loops.elementwise, name, along)
        count = math.prod(leading)
        # One call serves all rows if every operand steps evenly from row to row.
        even = all(len(set(np.diff(row_starts))) <= 1 for row_starts in starts)
        for row in range(min(count, 1) if even else count):
            arguments = [*loops.Target(count if even else 1, columns, result.start + row * columns)]
            for operand, start in zip(operands, starts, strict=True):
                stride = start[1] - start[0] if count > 1 else 0
                arguments += loops.Operand(start[row], stride, operand.active)
            self._call(compile_loop, arguments)

    def _call(
        self, compile_call: Callable[[bool], Any], arguments: Sequence[int] | np.ndarray
    ) -> None:
        # The program fills in the addresses when it links the code.
        instruction = np.zeros((1, INSTRUCTION_LENGTH), dtype=np.int64)
        instruction[0, OPCODE] = CALL
        self.blocks.append(instruction)
        self.calls.append(Call(compile_call, np.array(arguments, dtype=np.int64)))
