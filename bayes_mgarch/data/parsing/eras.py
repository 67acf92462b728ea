"""Years that are counted from another epoch: Japan's eras, Taiwan's and Thailand's calendars."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

#: The year before the first of each era, and its last year.
_ERAS = {
    "M": (1867, 45),
    "T": (1911, 15),
    "S": (1925, 64),
    "H": (1988, 31),
    "R": (2018, 99),
}
_ERA_NAMES = {"明治": "M", "大正": "T", "昭和": "S", "平成": "H", "令和": "R"}
_REST = r"[./年-] ?(\d\d?)(?:[./月-] ?(\d\d?)日?|月)"
_JAPANESE = re.compile(rf"(?i)([MTSHR]|明治?|大正?|昭和?|平成?|令和?)\.? ?(\d\d?|元){_REST}")
_TAIWANESE = re.compile(rf"(民[國国] ?)?(\d{{2,3}}){_REST}\*?")
_REPUBLIC = 1911
_BUDDHIST = 543


def _written(year: int, month: str, day: str | None) -> str:
    return f"{year}-{int(month):02}-{int(day or 1):02}"


def gregorian(cell: str, taiwanese: bool = False) -> str:
    """Rewrite a date of a Japanese era, or of Taiwan, as YYYY-MM-DD. Leave any other text as it is.

    A year of two digits is Taiwanese only if the cell says so, or if `taiwanese` does.
    """
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if match := _JAPANESE.fullmatch(text):
        names = (letter for name, letter in _ERA_NAMES.items() if name.startswith(match[1]))
        before, last = _ERAS[next(names, match[1].upper())]
        year = int(match[2].replace("元", "1"))
        return _written(before + year, match[3], match[4]) if 0 < year <= last else cell
    match = _TAIWANESE.fullmatch(text)
    if match and (taiwanese or match[1] or len(match[2]) == 3):
        year = _REPUBLIC + int(match[2])
        return _written(year, match[3], match[4]) if year <= date.today().year + 1 else cell
    return cell


def all_gregorian(cells: Sequence[str]) -> list[str]:
    """Rewrite a column, in which one Taiwanese year of three digits shows what all years are."""
    taiwanese = any(re.match(r"\d{3}\D", cell) and gregorian(cell) != cell for cell in cells)
    return [gregorian(cell, taiwanese) for cell in cells]


def common_year(year: int) -> int:
    """Give the Gregorian year of a Buddhist one, and any other year as it is."""
    return year - _BUDDHIST if 2400 <= year <= date.today().year + _BUDDHIST + 1 else year


def foreign_year(year: int) -> str | None:
    """Say why a year of four digits cannot be Gregorian, if it cannot."""
    if 1290 <= year <= 1470:
        return "its year seems to be of the Persian or the Islamic calendar, which are not read"
    return None if 1600 <= common_year(year) < 2200 else "its year is not of the Gregorian calendar"
