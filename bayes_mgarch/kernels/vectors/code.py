"""The loops, variables and arrays of generated code.

A ``for`` over one of these loops runs its body in Python once, or twice for a loop over dates, and
so writes the loop. A value that one pass hands to the next must therefore be kept in a `Cell`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir

from bayes_mgarch.kernels.cache import vector_width
from bayes_mgarch.kernels.polynomials import DOUBLE, WORD
from bayes_mgarch.kernels.vectors.values import Value, declared, suffix, where

#: The usual number of dates in a vector. They fill one register of AVX-512 or of AVX2, and longer
#: vectors would leave too few registers.
WIDTH = vector_width()
#: The largest width on any processor.
WIDEST = 8
_LINE_BYTES = 64
_BYTES = ir.IntType(8).as_pointer()
_OPTION = ir.IntType(32)


@dataclass(frozen=True)
class Dates:
    """An index of `width` consecutive dates. If the last ones do not exist, `mask` leaves them out.

    Those lanes are read as zeros, and are not written.
    """

    start: Value
    width: int
    mask: Value | None = None

    def __add__(self, offset: Value | int) -> "Dates":
        return replace(self, start=self.start + offset)

    def only(self, x: Value, otherwise: Value | float) -> Value:
        """Replace the lanes of the dates that do not exist."""
        return x if self.mask is None else where(self.mask, x, otherwise)


class Cell:
    """A variable, which LLVM keeps in a register."""

    def __init__(self, first: Value) -> None:
        self._first = first
        with first.builder.goto_entry_block():
            self._pointer = first.builder.alloca(first.raw.type)
        self.value = first

    @property
    def value(self) -> Value:
        """What the variable holds."""
        return self._first.new(self._first.builder.load(self._pointer))

    @value.setter
    def value(self, x: Value) -> None:
        x.builder.store(x.spread(self._first.width).raw, self._pointer)


@dataclass(frozen=True)
class Array:
    """Doubles in C order. An index gives a scalar, a vector if it ends in `Dates`, or a row."""

    builder: ir.IRBuilder
    pointer: Any
    shape: tuple[Value, ...]

    def _address(self, index: Sequence[Any]) -> Any:
        offset = Value(self.builder, WORD(0))
        for k, length in enumerate(self.shape):
            position = index[k] if k < len(index) else 0
            offset = offset * length + getattr(position, "start", position)
        return self.builder.gep(self.pointer, [offset.raw], inbounds=True)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        builder = self.builder
        address = self._address(index)
        if len(index) < len(self.shape):
            return Array(builder, address, self.shape[len(index) :])
        if not isinstance(t := index[-1], Dates):
            return Value(builder, builder.load(address))
        kind = ir.VectorType(DOUBLE, t.width)
        address = builder.bitcast(address, kind.as_pointer())
        if t.mask is None:
            return Value(builder, builder.load(address, align=8))
        arguments = address, _OPTION(8), t.mask.raw, kind(None)
        name = f"llvm.masked.load.{suffix(kind)}.p0"
        return Value(builder, declared(builder, name, kind, arguments))

    def __setitem__(self, index: Any, x: Value) -> None:
        index = index if isinstance(index, tuple) else (index,)
        builder = self.builder
        raw = x.spread(getattr(index[-1], "width", 1)).raw
        address = builder.bitcast(self._address(index), raw.type.as_pointer())
        if (mask := getattr(index[-1], "mask", None)) is None:
            builder.store(raw, address, align=8)
        else:
            name = f"llvm.masked.store.{suffix(raw.type)}.p0"
            declared(builder, name, ir.VoidType(), (raw, address, _OPTION(8), mask.raw))

    def prefetch(self, row: Any, start: Value, width: int) -> None:
        """Have some dates of a row brought to the second cache. They need not exist."""
        offset = self.shape[-1] * row + start
        for k in range(0, width, _LINE_BYTES // 8):
            address = self.builder.gep(self.pointer, [(offset + k).raw])
            arguments = self.builder.bitcast(address, _BYTES), *map(_OPTION, (0, 2, 1))
            declared(self.builder, "llvm.prefetch.p0", ir.VoidType(), arguments)


@dataclass(frozen=True)
class Block:
    """A list of vectors in memory."""

    memory: Array
    width: int

    @classmethod
    def over(cls, array: Array, width: int) -> "Block":
        """Use the memory of an array."""
        return cls(replace(array, shape=array.shape[:1]), width)

    def _dates(self, row: Any) -> Dates:
        return Dates(Value(self.memory.builder, WORD(self.width)) * row, self.width)

    def __getitem__(self, row: Any) -> Value:
        return self.memory[self._dates(row)]

    def __setitem__(self, row: Any, x: Value) -> None:
        self.memory[self._dates(row)] = x


class Code:
    """Writes the control flow of one function."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder
        self._allocated: list[Any] = []

    def constant(self, x: Any) -> Value:
        """Give a Python number, or a list of them for the lanes, as a value."""
        if isinstance(x, Value):
            return x
        if isinstance(x, list):
            lanes = [self.constant(lane).raw for lane in x]
            return Value(self.builder, ir.VectorType(lanes[0].type, len(x))(lanes))
        return Value(self.builder, WORD(x) if isinstance(x, int) else DOUBLE(x))

    def cell(self, first: Any, width: int = 1) -> Cell:
        """Make a variable of this many lanes."""
        return Cell(self.constant(first).spread(width))

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Run what the block writes only if the condition holds."""
        with self.builder.if_then(condition.raw):
            yield

    def until(self, done: Cell) -> Iterator[None]:
        """Repeat the body, which must set `done` in the end, for as long as `done` is false."""
        builder = self.builder
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(done.value.raw, end, body)
        builder.position_at_end(body)
        yield
        builder.branch(test)
        builder.position_at_end(end)

    def range(self, stop: Any, start: Any = 0, reverse: bool = False) -> Iterator[Value]:
        """Loop over the integers from `start` to below `stop`."""
        stop = self.constant(stop)
        counter = self.cell(start)
        done = Cell(stop <= start)
        for _ in self.until(done):
            count = counter.value
            yield stop - 1 - (count - start) if reverse else count
            counter.value = count + 1
            done.value = stop <= counter.value

    def _last(self, start: Value, n: Value, width: int) -> Dates:
        return Dates(start, width, self.constant(list(range(width))) < n - start)

    def dates(self, n: Value, width: int = WIDTH, reverse: bool = False) -> Iterator[Dates]:
        """Loop over `n` dates, a vector at a time."""
        whole = n // width
        last = self._last(whole * width, n, width)
        if reverse:
            yield last
        for k in self.range(whole, reverse=reverse):
            yield Dates(k * width, width)
        if not reverse:
            yield last

    def starts(self, n: Value, width: int) -> Iterator[Value]:
        """Loop over the first date of each vector. Unlike `dates`, this writes the body once."""
        for k in self.range((n + (width - 1)) // width):
            yield k * width

    def at(self, start: Value, n: Value, width: int) -> Iterator[Dates]:
        """Run the body on the vector that begins at `start`, of `n` dates in all."""
        with self.builder.if_else((start + width <= n).raw) as (whole, cut):
            with whole:
                yield Dates(start, width)
            with cut:
                yield self._last(start, n, width)

    def block(self, rows: Value, width: int) -> Block:
        """Allocate vectors that start on a cache line. This must be done outside any loop."""
        builder = self.builder
        length = rows * width
        memory = declared(builder, "malloc", _BYTES, [(length * 8 + _LINE_BYTES).raw])
        self._allocated.append(memory)
        skip = (0 - Value(builder, builder.ptrtoint(memory, WORD))) & (_LINE_BYTES - 1)
        pointer = builder.bitcast(builder.gep(memory, [skip.raw]), DOUBLE.as_pointer())
        return Block(Array(builder, pointer, (length,)), width)

    def finish(self) -> None:
        """Free the blocks."""
        for memory in self._allocated:
            declared(self.builder, "free", ir.VoidType(), [memory])
