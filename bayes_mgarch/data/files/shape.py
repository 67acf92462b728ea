"""What a column holds, and whether a row is like those of the data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from bayes_mgarch.data.files.delimited import Row, spread
from bayes_mgarch.data.files.numbers import is_missing, is_number
from bayes_mgarch.data.parsing import words
from bayes_mgarch.data.parsing.dates import TIME, is_date
from bayes_mgarch.exceptions import DataError


def content_of(cells: Sequence[str]) -> str:
    """Say what most of a column holds: "date", "time", "number", "text" or "nothing"."""
    counts = Counter(map(_content, spread([cell for cell in cells if not is_missing(cell)])))
    # A volume of eight digits can look like a date, so dates among many numbers count as numbers.
    if counts["number"] > 0.1 * counts["date"]:
        counts["number"] += counts.pop("date", 0)
    if counts.total() == 0:
        return "nothing"
    return max(("date", "number", "time", "text"), key=counts.__getitem__)


def _content(cell: str) -> str:
    if is_date(cell):
        return "date"
    if is_number(cell):
        return "number"
    return "time" if TIME.fullmatch(cell) else "text"


class Shape:
    """Where a typical row has its dates and its numbers."""

    def __init__(self, rows: list[Row]) -> None:
        numeric = [row.cells for row in spread(rows, 300) if any(map(is_number, row.cells))]
        if not numeric:
            raise DataError("There are no rows of numbers in it.")
        contents = [content_of(cells) for cells in zip_longest(*numeric, fillvalue="")]
        filled = [sum(map(bool, cells)) for cells in zip_longest(*numeric, fillvalue="")]
        self.dates = [
            position
            for position, content in enumerate(contents)
            if content == "date" and 4 * filled[position] > len(numeric)
        ]
        self.numbers = [
            position for position, content in enumerate(contents) if content == "number"
        ]

    def values(self, row: Row) -> list[str]:
        """Give the cells where numbers belong."""
        return [row.cells[position] for position in self.numbers if position < len(row.cells)]

    def has_fractions(self, row: Row) -> bool:
        """Whether a row's values hold a decimal fraction, which a header rarely does."""
        return any(re.search(r"\d[.,]\d+$", cell) for cell in self.values(row))

    def has_numbers(self, row: Row) -> bool:
        """Whether a row has any number where numbers belong."""
        return any(map(is_number, self.values(row)))

    def label(self, row: Row) -> str:
        """Give the cell where the date belongs, or else the first."""
        return "".join(row.cells[self.dates[0] if self.dates else 0 :][:1])

    def fits(self, row: Row) -> bool:
        """Whether a row is like those of the data, though it may have no values."""
        if self.dates:
            return any(
                is_date(row.cells[position]) for position in self.dates if position < len(row.cells)
            )
        values = self.values(row)
        plain = all(is_number(cell) or is_missing(cell) for cell in values)
        return (
            bool(values) and plain and not self.sums_up(row) and (any(values) or not row.cells[0])
        )

    def sums_up(self, row: Row) -> bool:
        """Whether a row is labelled as a total, a mean or the like."""
        first = next(filter(None, row.cells))
        return any(words.fold(word) in words.SUMMARY for word in first.split()[:2])

    def is_damaged(self, row: Row) -> bool:
        """Whether a row that does not fit is data all the same, and so must not be skipped."""
        if self.sums_up(row) or not self.has_numbers(row):
            return False
        if self.dates and self.label(row):
            return bool(re.match(r"\W*\w{0,9}\W*\d", self.label(row)))
        return any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in self.values(row))
