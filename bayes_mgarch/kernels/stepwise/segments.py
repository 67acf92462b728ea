"""Run a step on several stretches of the sample at once, each in a lane of a vector.

A date has to wait for the one before, but a recursion soon forgets its start. So the dates are cut
into `WIDTH` segments, which all start from the first state. In each further sweep, a segment starts
where the one before it ended in the last sweep. The sweeps stop when those starts no longer change,
which usually takes two or three. Every sweep makes one more segment exact, so `WIDTH` sweeps give
the plain loop's result even for a recursion that never forgets. The adjoint is found in the same
way, from the other end.

The arguments are those of `loop`. `stored` has a vector for each of `n_columns` at each position in
the segments: the data, the output, and then `Step.stored`.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

from bayes_mgarch.kernels.stepwise.step import Step, Writer
from bayes_mgarch.kernels.vectors.code import WIDTH, Array, Block, Cell, Code
from bayes_mgarch.kernels.vectors.values import Value, transposed, where

#: Starts that change by less than this share have settled. It is a few hundred rounding errors.
_TOLERANCE = 1e-13
#: With a larger state, the processor has enough to do on one date, and more sweeps only add work.
_LARGEST_STATE = 12
#: These rules call the C library, which takes one lane at a time.
_SCALAR_RULES = {"Pow", "Log1p", "Softplus", "Log1mexp", "Tanh", "Sin", "Cos", "Erf", "Erfc"}


def suits(step: Step) -> bool:
    """Say whether a step is faster in segments."""
    _, per_date = step.phases
    rules = {instruction.rule for instruction in per_date}
    return 0 < len(step.state) <= _LARGEST_STATE and rules.isdisjoint(_SCALAR_RULES)


def n_rows(dates: Any) -> Any:
    """Round the number of dates up, so that each segment is a whole number of vectors."""
    return (dates + WIDTH**2 - 1) // WIDTH**2 * WIDTH**2


def n_columns(step: Step) -> int:
    """Count the values that are kept for each date."""
    return step.n_data + len(step.current) + len(step.stored)


class _Segments:
    """The table of kept values, or of their adjoints. The last segments may run past the end."""

    def __init__(self, step: Step, code: Code, table: Array, dates: Value) -> None:
        self._code = code
        self._vectors = Block.over(table, WIDTH)
        self._n_columns = n_columns(step)
        self._dates = dates
        self.length = table.shape[0] // WIDTH
        self._starts = self.length * code.constant(list(range(WIDTH)))
        self.data = range(step.n_data)
        self.output = range(self.data.stop, self.data.stop + len(step.current))
        self.stored = range(self.output.stop, self._n_columns)

    def read(self, position: Value, columns: range) -> list[Value]:
        return [self._vectors[position * self._n_columns + k] for k in columns]

    def write(self, position: Value, columns: range, values: Sequence[Value]) -> None:
        for k, value in zip(columns, values, strict=True):
            self._vectors[position * self._n_columns + k] = value

    def goes_on(self, position: Value) -> Value:
        """Mark the lanes whose date is before the last."""
        return self._starts + position < self._dates - 1

    def _tiles(self, columns: range) -> Iterator[tuple[Value, list[Value], list[Value]]]:
        """Loop over squares of `WIDTH` positions in every segment.

        Each is given by its row of a path, its first date in each lane, and its vectors.
        """
        for row in self._code.range(len(columns)):
            for position in self._code.starts(self.length, WIDTH):
                starts = [position + lane * self.length for lane in range(WIDTH)]
                first = position * self._n_columns + columns.start + row
                yield row, starts, [first + k * self._n_columns for k in range(WIDTH)]

    def fill(self, columns: range, path: Array, repeat: bool) -> None:
        """Copy a path in. Past the end, the last date repeats or there are zeros."""
        for row, starts, places in self._tiles(columns):
            cells = [self._code.cell(0.0, WIDTH) for _ in starts]
            for start, cell in zip(starts, cells, strict=True):
                for t in self._code.at(start, self._dates, WIDTH):
                    cell.value = t.only(path[row, t], path[row, self._dates - 1] if repeat else 0.0)
            for place, vector in zip(places, transposed([x.value for x in cells]), strict=True):
                self._vectors[place] = vector

    def empty(self, columns: range, path: Array, add: bool) -> None:
        """Copy a path out, or add it."""
        for row, starts, places in self._tiles(columns):
            vectors = transposed([self._vectors[place] for place in places])
            for start, vector in zip(starts, vectors, strict=True):
                for t in self._code.at(start, self._dates, WIDTH):
                    path[row, t] = path[row, t] + vector if add else vector


def _sweeps(code: Code, state: list[Cell], direction: int) -> Iterator[None]:
    """Repeat a sweep that moves `state` through the segments, until their starts have settled."""
    starts = [Cell(cell.value) for cell in state]
    lanes = code.constant(list(range(WIDTH))[::direction])
    count = code.cell(0)
    done = Cell(count.value > 0)
    for _ in code.until(done):
        for cell, start in zip(state, starts, strict=True):
            cell.value = start.value
        yield
        settled = []
        for cell, start in zip(state, starts, strict=True):
            # Comparing with the smaller size keeps an infinite start from passing.
            old = start.value
            new = where(lanes > 0, cell.value.shifted(direction), old)
            size = where(abs(new) < abs(old), abs(new), abs(old))
            settled.append(abs(new - old) <= _TOLERANCE * size)
            start.value = new
        count.value += 1
        done.value = reduce(Value.__and__, settled).all() | (count.value >= WIDTH)


def forward(
    step: Step, code: Code, constants: Array, first: Array, data: Array,
    outputs: Array, rows: Array, columns: Array,
    path: Array, stored: Array,
) -> None:  # fmt: skip
    """Write the sweeps that compute the path."""
    writer = Writer(step, code, constants, WIDTH)
    table = _Segments(step, code, stored, data.shape[1])
    table.fill(table.data, data, repeat=True)
    state = [code.cell(first[k], WIDTH) for k in range(len(step.state))]
    for _ in _sweeps(code, state, 1):
        for position in code.range(table.length):
            values = writer.date(table.read(position, table.data), [x.value for x in state])
            table.write(position, table.output, [values[slot] for slot in step.current])
            table.write(position, table.stored, [values[slot] for slot in step.stored])
            # The state stops at the last date, so the lanes beyond it are as finite as that date.
            goes_on = table.goes_on(position)
            for slot, cell in zip(step.following, state, strict=True):
                cell.value = where(goes_on, values[slot], cell.value)
    table.empty(table.output, path, add=False)


def backward(
    step: Step, code: Code, constants: Array, first: Array, data: Array,
    outputs: Array, rows: Array, columns: Array, path: Array, stored: Array,
    d_path: Array, d_stored: Array,
    d_constants: Array, d_first: Array, d_data: Array, *unused: Array,
) -> None:  # fmt: skip
    """Write the sweeps that accumulate the adjoints."""
    writer = Writer(step, code, constants, WIDTH)
    table = _Segments(step, code, stored, data.shape[1])
    d_table = _Segments(step, code, d_stored, data.shape[1])
    d_table.fill(table.output, d_path, repeat=False)
    carried = [code.cell(0.0, WIDTH) for _ in step.state]
    for _ in _sweeps(code, carried, -1):
        totals = writer.totals()
        for position in code.range(table.length, reverse=True):
            known = table.read(position, table.stored)
            values = writer.date(table.read(position, table.data), known)
            d_output = d_table.read(position, table.output)
            d_table.write(position, table.data, writer.step_back(values, d_output, carried, totals))
    d_table.empty(table.data, d_data, add=True)
    for k, cell in enumerate(carried):
        d_first[k] += cell.value.lane(0)
    writer.credit_constants({slot: cell.value.sum() for slot, cell in totals.items()}, d_constants)
