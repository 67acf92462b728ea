"""Numbers as people write them: with either decimal mark, grouped digits, signs and units."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.exceptions import DataError


class Stored(str):
    """A number that its file stored as one, so that its decimal point is not in doubt."""

    __slots__ = ()


_MISSING = re.compile(
    r"(?i)[-–—._?*]*|-?nan|nat|n[./]? ?[adcv]\.?|<na>|null|none|nil|missing|k\. ?a\.|b/d|н/д|\\n"
    r"|#[^\W\d].*|closed|holiday|bank holiday|no data"
)
_INFINITE = re.compile(r"(?i)[-+]?(inf|infinity|∞)")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£¥€¢₠-₿฿元円원]|zł|Kč|Ft|kr\.?|Fr\.?|Rs\.?|руб\.?|TL|USD|EUR|GB[PXp]|JPY|CHF"
    r"|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|BRL|MXN|ZAR)"
)
_DRESSED = re.compile(
    rf"(?P<before>[-+(% ]*(?:{_CURRENCY}[-+( ]*)?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.]?)"
    rf"(?P<power>[eE][-+]?\d+|[KMB](?!\w))?(?P<after>[%) ]*(?:{_CURRENCY})?[-) ]*)"
)
_POWERS = {"K": "e3", "M": "e6", "B": "e9"}
_SIGNS = str.maketrans("−–‐‑’٫٬", "----'.,")
_SPELLING = {
    mark: re.compile(
        # Groups of two are the Indian lakh and crore.
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+|[1-9]\d?({re.escape(other)}\d\d)+"
        rf"[{other}]\d{{3}})([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


class _Number(NamedTuple):
    """The value of a cell under each decimal mark with which it can be read."""

    values: dict[str, float]
    percent: bool = False


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark for a missing value."""
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _PLAIN.fullmatch(cell) is not None or bool(_number(cell).values)


def _number(cell: str) -> _Number:
    if isinstance(cell, Stored) or _INFINITE.fullmatch(cell):
        return _Number(dict.fromkeys(".,", float(cell.replace("∞", "inf"))))
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    match = _DRESSED.fullmatch(text.lstrip("'=").strip('"'))
    if not match:
        return _Number({})
    dress = match["before"] + match["after"]
    power = match["power"] or ""
    minuses = dress.count("-") + dress.count("(")
    if minuses > 1 or dress.count("(") != dress.count(")"):
        return _Number({})
    values = {}
    for mark, spelling in _SPELLING.items():
        if spelling.fullmatch(match["digits"]):
            whole, _, fraction = match["digits"].partition(mark)
            digits = re.sub(r"\D", "", whole)
            values[mark] = float(f"{'-' * minuses}{digits}.{fraction}{_POWERS.get(power, power)}")
    return _Number(values, "%" in dress)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Give the decimal marks that some of these cells cannot be read without."""
    return _needed(map(_number, cells))


def _needed(numbers: Iterable[_Number]) -> set[str]:
    return {next(iter(number.values)) for number in numbers if len(number.values) == 1}


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], decimal: str | None, usual: str | None
) -> tuple[np.ndarray, bool]:
    """Read a column, and say whether it is marked as percent. Missing values become NaN.

    Parameters
    ----------
    cells, lines
        The text of each cell, and the line that it is on.
    decimal
        The decimal mark, if the user gave one.
    usual
        The mark that the rest of the file suggests, for a column that does not show its own.
    """
    values = np.full(len(cells), np.nan)
    rows = [row for row, cell in enumerate(cells) if not is_missing(cell)]
    present = [cells[row] for row in rows]
    if (decimal or usual) == "." and all(map(_PLAIN.fullmatch, present)):
        values[rows] = list(map(float, present))
        return _without_sentinels(values), False
    numbers = list(map(_number, present))
    mark = decimal or _mark(numbers, present, usual)
    percent = any(number.percent for number in numbers)
    for row, number in zip(rows, numbers, strict=True):
        if mark not in number.values:
            why = f" with the decimal mark {mark!r}" if number.values else ""
            raise DataError(
                f"{cells[row]!r} on line {lines[row]} is not a number{why}. Correct it, or empty "
                "the cell if the value is missing."
            )
        values[row] = number.values[mark]
        if percent and not number.percent and values[row] not in (0, *_SENTINELS):
            raise DataError(
                f"{cells[row]!r} on line {lines[row]} has no percent sign and other values have, "
                "so its unit is not known. Write them all one way."
            )
    return _without_sentinels(values), percent


def _mark(numbers: list[_Number], cells: list[str], usual: str | None) -> str:
    if needed := _needed(numbers):
        return max(
            sorted(needed), key=lambda mark: sum(mark in number.values for number in numbers)
        )
    doubtful = [
        (cell, number.values)
        for cell, number in zip(cells, numbers, strict=True)
        if len(set(number.values.values())) > 1
    ]
    # If every value has a point, prices give the same returns whether it marks decimals or groups.
    if usual or not doubtful or all("." in cell for cell in cells):
        return usual or "."
    cell, values = doubtful[0]
    raise DataError(
        f"{cell!r} may be {values['.']:g} or {values[',']:g}, and nothing in the file shows "
        f"which. Give the decimal mark: {option('decimal', '.')} or {option('decimal', ',')}."
    )


def _without_sentinels(values: np.ndarray) -> np.ndarray:
    """Replace codes such as -99.99 with NaN, if they lie far below every real value."""
    coded = np.isin(values, _SENTINELS)
    lowest = np.min(values[~coded & ~np.isnan(values)], initial=0)
    return np.where(coded & (values < 1.2 * lowest), np.nan, values)
