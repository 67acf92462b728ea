"""Run a step on several stretches of the sample at once, each in a lane of a vector.

A date has to wait for the one before, but a recursion soon forgets its start. So the dates are cut
into `WIDTH` segments, which all start from the first state. In each further sweep, a segment starts
where the one before it ended in the last sweep. The work stops as soon as every segment's state has
joined that of the last sweep, which is usually within the second. Every sweep makes one more
segment exact, so `WIDTH` sweeps give the plain loop's result even for a recursion that never
forgets.

The adjoint is swept from the other end. It is linear, so a later sweep carries only what each
segment has passed on, until a negligible share of that is left. After a shock of 10,000 standard
deviations, that share can be an error of 1e-10 in the gradient.

The arguments are those of `loop`. `stored` has a vector for each of `n_columns` at each position in
the segments: the data, the output, and then `Step.stored`.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

from bayes_mgarch.kernels.stepwise.step import Step, Writer
from bayes_mgarch.kernels.vectors.code import WIDEST, WIDTH, Array, Block, Cell, Code
from bayes_mgarch.kernels.vectors.values import Value, transposed, where

#: A state that changes by less than this share has settled. It is a few hundred rounding errors.
_TOLERANCE = 1e-13
#: The number of dates between the checks of whether a sweep has settled.
_STRETCH = 16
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
    """Round the number of dates up, so that each segment is a whole number of vectors.

    This length is part of a graph, which may be pickled, so it must suit every processor.
    """
    return (dates + WIDEST**2 - 1) // WIDEST**2 * WIDEST**2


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


def _negligible(changes: Sequence[Value], sizes: Sequence[Value]) -> Value:
    """Say whether every lane of every change is negligible. A NaN or an infinity never is."""
    pairs = zip(changes, sizes, strict=True)
    margins = (_TOLERANCE * abs(size) - abs(change) for change, size in pairs)
    return reduce(Value.__and__, (margin >= 0 for margin in margins)).all()


def _sweeps(code: Code, settled: Cell) -> Iterator[Value]:
    """Repeat a sweep until it sets `settled`, or every segment is exact. Mark the first sweep."""
    count = code.cell(0)
    for _ in code.until(settled):
        yield count.value < 1
        count.value += 1
        settled.value |= count.value >= WIDTH


def _stretches(code: Code, length: Value, settled: Cell) -> Iterator[tuple[Value, Value]]:
    """Loop over the start and end of each stretch of a sweep, unless the body sets `settled`."""
    start = code.cell(0)
    done = Cell(settled.value)
    for _ in code.until(done):
        end = where(start.value + _STRETCH < length, start.value + _STRETCH, length)
        yield start.value, end
        start.value = end
        done.value = settled.value | (end >= length)


def forward(
    step: Step, code: Code, constants: Array, first: Array, data: Array,
    outputs: Array, rows: Array, columns: Array,
    path: Array, stored: Array,
) -> None:  # fmt: skip
    """Write the sweeps that compute the path."""
    writer = Writer(step, code, constants, WIDTH)
    table = _Segments(step, code, stored, data.shape[1])
    table.fill(table.data, data, repeat=True)
    starts = [code.cell(first[k], WIDTH) for k in range(len(step.state))]
    state = [Cell(start.value) for start in starts]
    follows = code.constant(list(range(WIDTH))) > 0
    settled = Cell(table.length < 0)
    for is_first in _sweeps(code, settled):
        for cell, start in zip(state, starts, strict=True):
            cell.value = start.value
        for begin, end in _stretches(code, table.length, settled):
            with code.when(~is_first):
                # If the state has joined the last sweep's, then the rest of that sweep stands.
                old = table.read(begin, table.stored[: len(state)])
                changes = [cell.value - x for cell, x in zip(state, old, strict=True)]
                settled.value = _negligible(changes, old)
            for position in code.range(where(settled.value, begin, end), begin):
                values = writer.date(table.read(position, table.data), [x.value for x in state])
                table.write(position, table.output, [values[slot] for slot in step.current])
                table.write(position, table.stored, [values[slot] for slot in step.stored])
                # The state stops at the last date, so the lanes beyond are as finite as that date.
                goes_on = table.goes_on(position)
                for slot, cell in zip(step.following, state, strict=True):
                    cell.value = where(goes_on, values[slot], cell.value)
        for cell, start in zip(state, starts, strict=True):
            start.value = where(follows, cell.value.shifted(1), start.value)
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
    received = [code.cell(0.0, WIDTH) for _ in step.state]
    totals = writer.totals()
    settled = Cell(table.length < 0)
    for is_first in _sweeps(code, settled):
        for begin, end in _stretches(code, table.length, settled):
            left = [cell.value for cell in carried]
            settled.value = ~is_first & _negligible(left, [cell.value for cell in received])
            for count in code.range(where(settled.value, begin, end), begin):
                position = table.length - 1 - count
                known = table.read(position, table.stored)
                values = writer.date(table.read(position, table.data), known)
                d_output = [where(is_first, x, 0.0) for x in d_table.read(position, table.output)]
                found = writer.step_back(values, d_output, carried, totals)
                pairs = zip(found, d_table.read(position, table.data), strict=True)
                d_table.write(position, table.data, [x + where(is_first, 0.0, y) for x, y in pairs])
        with code.when(~settled.value):
            for k, (cell, total) in enumerate(zip(carried, received, strict=True)):
                d_first[k] += cell.value.lane(0)
                cell.value = cell.value.shifted(-1)
                total.value += cell.value
    d_table.empty(table.data, d_data, add=True)
    writer.credit_constants({slot: cell.value.sum() for slot, cell in totals.items()}, d_constants)
