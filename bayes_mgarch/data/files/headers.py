"""Name each column, from a header of any number of rows."""

import re
from typing import NamedTuple

from bayes_mgarch.data.parsing import words

_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[%$€£¥]|usd|eur|gbp|jpy|chf|percent|points|shares|units?")


class Name(NamedTuple):
    """A column's label, the asset that it is about, and its field if it is part of a quote."""

    label: str
    asset: str
    field: str


def _single(label: str) -> Name:
    return Name(label, *words.split_label(label))


def _filled(row: list[str]) -> list[str]:
    """Repeat each name to its right, as merged cells imply."""
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return filled


def name_columns(header: list[list[str]], width: int, numeric: list[int]) -> list[Name]:
    """Name the columns. `numeric` holds the positions of those that have numbers."""
    if not header:
        return [Name("", "", "")] * width

    def over_numbers(row: list[str]) -> list[str]:
        return [row[position] for position in numeric]

    def merit(row: list[str]) -> tuple[float, ...]:
        cells = [cell for cell in over_numbers(row) if cell and not _UNIT.fullmatch(cell)]
        return len(set(cells)), any(map(words.names_dates, row)), not row[0]

    def count_fields(row: list[str]) -> int:
        fields = list(map(words.field_of, over_numbers(_filled(row))))
        return sum(map(bool, fields)) if set(fields) & set(words.CLOSES) else 0

    main = max(header, key=count_fields if any(map(count_fields, header)) else merit)
    names = [_single(cell) for cell in main]
    others = [row for row in header if row is not main and merit(row)[0]]
    distinct = len(set(over_numbers(main)) - {""}) == len(numeric)
    if distinct:
        others = [
            row for row in others if words.fold(row[0]) in words.TICKER and count_fields(main)
        ]
    if others:
        second = max(others, key=merit)
        quoted = count_fields(main)
        pair = [row for row in header if row is main or row is second]
        for position in numeric:
            label = " ".join(filter(None, (_filled(row)[position] for row in pair)))
            field = words.field_of(_filled(main)[position]) or "other"
            asset = _filled(second)[position]
            names[position] = Name(label, asset, field) if quoted else _single(label)
    # The word for dates may stand on any row of the header.
    for position in {0} | set(range(width)).difference(numeric):
        for row in header:
            if words.names_dates(row[position]):
                names[position] = Name(row[position], row[position], "")
    return names
