"""From text to rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from bayes_mgarch.data.files.numbers import is_missing, is_number
from bayes_mgarch.data.parsing.dates import is_date
from bayes_mgarch.exceptions import DataError, DataWarning, warn

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# No line holds this character, so splitting on it gives one column.
_NONE = "\x01"
_PADDING = " \t\r\n\xa0\u200b\u200e\u200f\u202f\u3000"


class Row(NamedTuple):
    """The cells on one line of a file, which is counted from 1."""

    line: int
    cells: list[str]


def trim(cell: str) -> str:
    """Remove the spaces around a cell, including zero-width ones."""
    return cell.strip(_PADDING)


def spread[T](items: Sequence[T], most: int = 100) -> Sequence[T]:
    """Take an evenly spaced sample of roughly `most` items."""
    return items[:: max(1, len(items) // most) | 1]


def split_text(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """Give the rows of a text file, and its separator."""
    if re.match(r'\s*(<[?!]|<html|<table|[\[{]\s*["\[{])', text[:200], re.IGNORECASE):
        raise DataError("This is HTML, XML or JSON, not a table. Save the data as CSV.")
    lines = re.split(r"\r\n|\r|\n", text)
    lines = _unwrapped(lines)
    separator = _separator([line for line in lines if re.search(r"\w", line)], decimal)
    rows = list(_rows(_retabbed(lines) if separator == "\t" else lines, separator))
    widths = [len(row.cells) for row in rows[-4:]]
    if lines[-1] and len(rows) > 4 and widths[-1] < widths[0] == widths[1] == widths[2]:
        first = rows[-1].cells[0] if widths[-1] else ""
        if is_date(first) or is_number(first):
            warn(f"Dropped line {rows.pop().line}: the file ends in the middle of it.", DataWarning)
    return rows, separator


def _unwrapped(lines: list[str]) -> list[str]:
    """Undo the quotes that a spreadsheet puts around lines which it took for single cells."""
    whole = re.compile(r'"((?:[^"]|"")*)"')
    inner = [whole.fullmatch(line) for line in spread(lines) if re.search(r"\d", line)]
    if not inner or not all(match and not is_number(match[1]) for match in inner):
        return lines

    def unquoted(line: str) -> str:
        match = whole.fullmatch(line)
        return match[1].replace('""', '"') if match else line

    return [unquoted(line) for line in lines]


def _retabbed(lines: list[str]) -> list[str]:
    """Put one tab between all cells, if the lines are aligned by a mixture of tabs and spaces.

    That is so only if every row of data has the same number of values, and each is a number or a
    date. Otherwise two tabs enclose an empty cell, and a space may lie inside a value.
    """
    data = [k for k, line in enumerate(lines) if re.match(r"\s*[-+.]?\d", line)]
    widths = {len(lines[k].split()) for k in data}
    if len(widths) != 1 or not data:
        return lines
    width = widths.pop()
    if all(list(map(trim, lines[k].split("\t"))) == lines[k].split() for k in data):
        return lines
    # Some row must show, by tabs or by runs of spaces, that no single space is inside a value.
    wide_gap = re.compile(r"\s*\t\s*| {2,}")
    shown = any(len(wide_gap.split(lines[k].strip())) == width for k in data)
    names = wide_gap.split(lines[data[0] - 1].strip()) if data[0] else []
    values = (cell for k in spread(data) for cell in lines[k].split())
    plain = all(is_number(cell) or is_date(cell) or is_missing(cell) for cell in values)
    one_layout = len({tuple(map(bool, lines[k].split("\t"))) for k in data}) == 1
    tidy = one_layout and not any(" " in lines[k].strip() for k in data)
    shown = shown or len(names) == width
    if not (shown and plain) or len(names) > width or (tidy and len(names) != width):
        return lines

    def retabbed(line: str) -> str:
        cells = line.split()
        return "\t".join(cells if len(cells) == width else wide_gap.split(line.strip()))

    return list(map(retabbed, lines))


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quoted name may span lines. If the quote spans rows of data, it was left open.
            swallowed = lines[line : reader.line_num]
            if len(swallowed) > 20 or any(re.match(r'"?-?\d.*\d', text) for text in swallowed):
                raise csv.Error
            if swallowed:
                cells = [" ".join(cell.split()) for cell in cells]
            yield Row(line, [trim(cell) for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(f"A quotation mark on line {line} is never closed.") from None


def _separator(lines: list[str], decimal: str | None) -> str:
    sample = spread([line for line in lines if re.search(r"\d", line)] or lines)

    def cut(separator: str) -> list[list[str]]:
        return [row.cells for line in sample for row in _rows([line[:20_000]], separator)]

    def share_read(separator: str) -> float:
        cells = [cell for row in cut(separator) for cell in row[:20] if cell]
        return sum(is_number(cell) or is_date(cell) for cell in cells) / max(1, len(cells))

    if not sample:
        raise DataError("The file is empty.")
    # These are tried first because, unlike commas and spaces, they never occur in a number or date.
    for separator in ";|\t":
        if median(map(len, cut(separator))) > 1 and share_read(separator):
            return separator
    body = [line for line in lines if re.match(r"\s*[-+]?\d", line)]
    header = [line for line in lines[:20] if not re.match(r"\s*[-+]?\d", line)][-1:]
    lone = all(map(is_number, map(trim, spread(body)))) and "," not in "".join(header)
    if body and lone and (header or decimal != "."):
        return _NONE
    return max((",", _NONE, " "), key=share_read)
