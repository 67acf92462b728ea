"""Find what orders a table's rows: dates in one column or several, or else a counter."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mgarch.data.files.delimited import spread
from bayes_mgarch.data.files.layout import Table
from bayes_mgarch.data.files.numbers import is_missing, parse_numbers
from bayes_mgarch.data.files.options import Options
from bayes_mgarch.data.parsing import words
from bayes_mgarch.data.parsing.dates import dates_from_numbers, parse_dates, zone_of
from bayes_mgarch.exceptions import DataError


@dataclass(frozen=True, eq=False)
class Axis:
    """The dates of some rows of a table, and the positions of the columns that they came from."""

    index: pd.Index
    rows: np.ndarray
    positions: tuple[int, ...]
    description: str
    #: Rows that have a date, and are left out all the same.
    skipped: Sequence[int] | np.ndarray = ()
    #: "UTC" or "local" if the file shows in which of these its times are.
    zone: str = ""


def find_axes(table: Table, labels: list[str], contents: list[str], options: Options) -> list[Axis]:
    """Give the table's axis, then those of any tables that stand beside it with their own dates."""
    dated = [
        position
        for position, content in enumerate(contents)
        # A date that is the same on every row is the export's date, or an eight-digit identifier.
        if content == "date" and (len(set(table.columns[position])) > 1 or len(table.lines) == 1)
    ]
    if not dated:
        return [_without_text_dates(table, labels, contents, options)]

    def merit(position: int) -> tuple[int, bool]:
        return len(set(table.columns[position])), words.names_dates(labels[position])

    leading = [position for position in dated if "number" not in contents[dated[0] : position]]
    main = max(leading, key=merit)

    def mostly_distinct(position: int) -> bool:
        cells = [cell for cell in table.columns[position] if cell]
        return len(set(cells)) > 0.9 * len(cells)

    beside = [
        position
        for position in dated
        if position > max(main, *leading)
        and "number" in contents[position + 1 : position + 2]
        and mostly_distinct(position)
    ]
    times = [position for position, content in enumerate(contents) if content == "time"][:1]
    first = _from_text(table, labels, (main, *times), options)
    return [first, *(_from_text(table, labels, (position,), options) for position in beside)]


def _present(cells: list[str]) -> np.ndarray:
    return np.flatnonzero([not is_missing(cell) for cell in cells])


def _where(labels: list[str], positions: tuple[int, ...]) -> str:
    return " and ".join(repr(labels[k]) if labels[k] else f"column {k + 1}" for k in positions)


def _from_text(table: Table, labels: list[str], at: tuple[int, ...], options: Options) -> Axis:
    rows = _present(table.columns[at[0]])
    cells = [" ".join(table.columns[position][row] for position in at).strip() for row in rows]
    index = parse_dates(cells, [table.lines[row] for row in rows], options.date_order)
    traditional = any(re.search("[盤價數]|民國", label) for label in labels)
    if traditional and all(re.fullmatch(r"[6-9]\d/\d\d?/\d\d?", cell) for cell in cells):
        raise DataError(
            f"{cells[0]!r} may have a year of the Republic of China, or of the 1900s. Write the "
            "dates as YYYY-MM-DD, or with 民國 before them."
        )
    clock = [k for k, label in enumerate(labels) if words.fold(label) == "time" and k not in at]
    if clock and all(re.fullmatch(r"\d{1,6}", table.columns[clock[0]][row]) for row in rows):
        digits = [table.columns[clock[0]][row] for row in rows]
        width = 6 if max(map(len, digits)) > 4 else 4
        padded = [time.zfill(width).ljust(6, "0") for time in digits]
        index += pd.to_timedelta([f"{time[:2]}:{time[2:4]}:{time[4:]}" for time in padded])
        at = (*at, clock[0])
    example = f"{cells[-1]!r} is {str(index[-1]).removesuffix(' 00:00:00')}"
    description = f"{_where(labels, at)}, where {example}"
    return Axis(index.rename("date"), rows, at, description, zone=zone_of(spread(cells)))


def _numbers(table: Table, position: int, options: Options) -> np.ndarray:
    values, _ = parse_numbers(table.columns[position], table.lines, options.decimal, ".")
    return values


def _from_parts(table: Table, labels: list[str], options: Options) -> Axis | None:
    """Join columns of years, months and perhaps days."""
    folded = list(map(words.fold, labels))
    at = {part: folded.index(part) for part in ("year", "month", "day") if part in folded}
    if not {"year", "month"} <= at.keys():
        return None
    rows = _present(table.columns[at["year"]])
    cells = ["-".join(table.columns[position][row] for position in at.values()) for row in rows]
    index = parse_dates(cells, [table.lines[row] for row in rows], "ymd").rename("date")
    return Axis(index, rows, tuple(at.values()), _where(labels, tuple(at.values())))


def _from_numbers(table: Table, labels: list[str], position: int, options: Options) -> Axis | None:
    """Give a column of numbers as dates or as a counter, if it is either."""
    cells = table.columns[position]
    label = labels[position]
    rows = _present(cells)
    where = _where(labels, (position,))
    named = words.names_dates(label)
    counter = not label or words.fold(label) in words.COUNTER
    if not (named or counter or all(cells[row].isdigit() for row in rows)):
        return None
    values = _numbers(table, position, options)[rows]
    if not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    whole = bool((values % 1 == 0).all())
    ordered = bool((steps > 0).all() or (steps < 0).all())
    # Without a name that says so, only a steady run of whole numbers is taken for dates.
    if named or (whole and ordered and len(rows) > 5 and not words.field_of(label)):
        try:
            dates = dates_from_numbers(values, options.date_order)
        except DataError as error:
            if named:
                raise DataError(f"Column {where}, counting lines from its first: {error}") from None
            dates = None
        if dates is not None:
            example = f"{cells[rows[-1]]} is {dates[-1]:%Y-%m-%d}"
            description = f"{where}, where {example}"
            is_unix = values[0] > 1e8 and not cells[rows[0]].startswith(f"{dates[0]:%Y%m%d}")
            zone = "UTC" if is_unix else ""
            return Axis(dates.rename("date"), rows, (position,), description, zone=zone)
    from_one = whole and values[0] in (0, 1) and bool((steps == 1).all())
    if (counter and whole and ordered) or from_one or (named and (ordered or whole)):
        index = pd.Index(values.astype(int) if whole else values, name=label or None)
        return Axis(index, rows, (position,), f"none; the rows are numbered in {where}")
    return None


def _refuse_unread_dates(cells: list[str], named: bool, where: str) -> None:
    """Refuse text that seems to be dates, since without them the order of the rows is unknown."""
    cells = [cell for cell in cells if not is_missing(cell)]
    pattern = r"\d" if named else r"\d\D+\d"
    if 2 * sum(bool(re.search(pattern, cell)) for cell in cells) > len(cells):
        raise DataError(
            f"The dates in {where}, such as {cells[0]!r}, cannot be read. Write them as YYYY-MM-DD."
        )


def _without_text_dates(
    table: Table, labels: list[str], contents: list[str], options: Options
) -> Axis:
    if axis := _from_parts(table, labels, options):
        return axis
    named = [k for k, label in enumerate(labels) if words.names_dates(label)]
    counters = [k for k, label in enumerate(labels) if words.fold(label) in words.COUNTER]
    for position in dict.fromkeys([*named, 0, *counters]):
        if contents[position] == "text":
            where = _where(labels, (position,))
            _refuse_unread_dates(table.columns[position], position in named, where)
        beside_values = contents[position] == "number" and contents.count("number") > 1
        if beside_values and (axis := _from_numbers(table, labels, position, options)):
            return axis
    rows = np.arange(len(table.lines))
    return Axis(pd.RangeIndex(len(rows)), rows, (), "none; the first row is taken as the oldest")
