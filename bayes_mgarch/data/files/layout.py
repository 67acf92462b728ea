"""Find the table among a file's rows: titles, then a header, the data, and a footer."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import zip_longest

from bayes_mgarch.data.files.delimited import Row
from bayes_mgarch.data.files.shape import Shape
from bayes_mgarch.data.parsing import words
from bayes_mgarch.data.parsing.dates import is_date
from bayes_mgarch.exceptions import DataError, DataWarning, warn


@dataclass
class Table:
    """The rows of a header, the columns of cells under it, and the line of each row of data."""

    header: list[list[str]]
    columns: list[list[str]]
    lines: list[int]
    notes: list[str] = field(default_factory=list)
    format: str = ""
    separator: str = ""
    #: The text of the rows above the header.
    titles: list[str] = field(default_factory=list)
    #: What a typed file says of a column, by its heading.
    remarks: dict[str, str] = field(default_factory=dict)


def _upright(rows: list[Row]) -> list[Row]:
    """Transpose the table if its dates run along a row."""
    for position, row in enumerate(rows[:20]):
        dates = [cell for cell in row.cells[1:60] if is_date(cell)]
        below = [cell for later in rows[position + 1 : position + 2] for cell in later.cells[1:60]]
        across = len(set(dates)) >= max(4, 0.8 * len(row.cells[1:60]))
        if across and below and not any(map(is_date, below)):
            turned = zip_longest(*(later.cells for later in rows[position:]), fillvalue="")
            return [Row(line, list(cells)) for line, cells in enumerate(turned, 1) if any(cells)]
    return rows


def _is_counting(row: Row) -> bool:
    """Whether a row is the header 0, 1, 2, ... that pandas gives to unnamed columns."""
    names = row.cells[1:] if row.cells[0] == "" else row.cells
    return names == [str(position) for position in range(len(names))]


def _bounds(rows: list[Row], shape: Shape) -> tuple[int, int]:
    """Give the position of the first row of data, and the position after the last."""

    def is_full(position: int) -> bool:
        return shape.fits(rows[position]) and shape.has_numbers(rows[position])

    def is_data(row: Row) -> bool:
        return shape.fits(row) or shape.is_damaged(row)

    def is_garbled(position: int) -> bool:
        """Whether a row of figures stands under the names, and so is no header itself."""
        row = rows[position]
        names = rows[position - 1]
        under = position > 0 and names.line + 1 == row.line and len(names.cells) == len(row.cells)
        return under and shape.has_fractions(row) and not words.names_dates(shape.label(row))

    first = int(_is_counting(rows[0]))
    start = next(filter(is_full, range(first, len(rows))), None)
    if start is None:
        raise DataError("There are no rows of numbers in it.")
    stop = 1 + next(filter(is_full, reversed(range(len(rows)))))
    # Details of an export, such as "Rows,250", can pass for data until the header comes.
    for position, row in enumerate(rows[start : start + 10], start):
        named = words.names_dates(shape.label(row)) and not shape.has_numbers(row)
        if named and not any(earlier.cells == row.cells for earlier in rows[:start]):
            start = next(filter(is_full, range(position, stop)), start)
            break
    while start > first and (is_data(rows[start - 1]) or is_garbled(start - 1)):
        start -= 1
    for position in range(stop, len(rows)):
        unlabelled = shape.dates and not shape.label(rows[position]) and position == len(rows) - 1
        garbled = not shape.dates and is_garbled(position) and not shape.sums_up(rows[position])
        if (shape.is_damaged(rows[position]) or garbled) and not unlabelled:
            stop = position + 1
    while stop < len(rows) and shape.fits(rows[stop]):
        stop += 1
    return start, stop


def _header(above: list[Row], width: int) -> list[Row]:
    """Give the rows just above the data that can name its columns."""
    header: list[Row] = []
    for row in reversed(above):
        if not header:
            if any(row.cells[1:]) or words.names_dates(row.cells[0]) or width <= 2:
                header.append(row)
            continue
        # In a narrow table a title is as wide as the names, and only a gap sets it apart.
        apart = header[0].line - row.line > 1 and any(header[0].cells[1:]) and width <= 2
        least = width if any(header[0].cells[1:]) else width - 1
        if apart or width == 1 or len(row.cells) < least or not any(row.cells[1:]):
            break
        header.insert(0, row)
    return header


def _width(cells: list[str]) -> int:
    """Count the cells up to the last one that is not empty."""
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _lacks_corner(names: list[str], body: list[Row]) -> bool:
    """Whether a header that is one name short has left out that of the row names, as R does."""
    if dated := [position for position, name in enumerate(names) if words.names_dates(name)]:
        return is_date("".join(body[0].cells[dated[0] + 1 : dated[0] + 2]))
    # Whole numbers before the last cell may instead be the halves of numbers that were split.
    return len(names) == 1 or not all(
        "".join(row.cells[-2:-1]).lstrip("-").isdigit() for row in body
    )


def _aligned(header: list[Row], body: list[Row], width: int) -> list[list[str]]:
    """Put the header's names above their columns, and refuse rows with too many cells."""
    names = [[row.cells[0].removeprefix("# "), *row.cells[1:]] for row in header]
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    names = [row[1:] if row[0] == "#" and len(row) > usual else row for row in names]
    room = min(usual, max(map(len, names), default=usual))
    if names and room == usual - 1 == width - 1 and _lacks_corner(max(names, key=len), body):
        names = [["", *row] if len(row) == room else row for row in names]
        room = usual
    for row in body:
        # Most rows may leave out empty cells at their end, which the header does not.
        if _width(row.cells) > (max(room, _width(names[-1])) if names else room):
            raise DataError(
                f"Line {row.line} has {len(row.cells)} cells where {room} are expected. A number "
                "that holds the separator, as 1,234.5 does, must be in quotes."
            )
    return names


def _first_table(body: list[Row], header: list[Row], shape: Shape) -> list[Row]:
    """Drop comments and repeats of the header, and stop where another table begins."""
    kept: list[Row] = []
    names = [row.cells for row in header]
    for position, row in enumerate(body):
        if shape.fits(row):
            kept.append(row)
        elif row.cells in names or (row.cells[0].startswith("#") and not shape.has_numbers(row)):
            continue
        elif _width(row.cells) == 1 and any(later.cells in names for later in body[position:][:3]):
            warn(f"Read only the first table: another begins on line {row.line}.", DataWarning)
            break
        else:
            kept.append(row)  # If its cells are needed later, the error will name them.
    return kept


def find_table(rows: list[Row]) -> Table:
    """Separate the data from what is written around it."""
    rows = _upright([row for row in rows if not all(re.fullmatch(r"[-=:]*", c) for c in row.cells)])
    shape = Shape(rows)
    start, stop = _bounds(rows, shape)
    width = max(_width(row.cells) for row in rows[start:stop])
    header = _header(rows[:start], width)
    body = _first_table(rows[start:stop], header, shape)
    for row in rows[stop:]:
        if shape.has_fractions(row) and not shape.sums_up(row) and len(row.cells) >= width:
            warn(f"Dropped line {row.line}, which has numbers but no date.", DataWarning)
    skipped = {
        "above the table": start - len(header),
        "of comments or headers among the data": stop - start - len(body),
        "below the table": len(rows) - stop,
    }
    notes = [
        f"skipped {count} {'lines' if count > 1 else 'line'} {where}"
        for where, count in skipped.items()
        if count
    ]
    names = _aligned(header, body, width)
    width = max([width, *map(_width, names[-1:])])
    names = [(row + [""] * width)[:width] for row in names]
    columns = [
        [row.cells[position] if position < len(row.cells) else "" for row in body]
        for position in range(width)
    ]
    titles = [" ".join(row.cells) for row in rows[: start - len(header)]]
    return Table(names, columns, [row.line for row in body], notes, titles=titles)
