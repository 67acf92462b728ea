"""Dates written as text. One order of day, month and year must serve a whole column."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_mgarch.data.parsing import eras
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.parsing.months import month_numbers
from bayes_mgarch.data.parsing.words import fold
from bayes_mgarch.exceptions import DataError, DataWarning, warn

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME = re.compile(
    r"(?i)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|[ecmp][sd]?t|ces?t|bst|jst)? ?(?P<offset>[-+]\d\d(?::?\d\d)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
#: One or two letters before a whole date belong to it, so they must not be passed over.
_LETTER_FIRST = re.compile(r"[^\W\d_]{1,2}\d+\D+\d+\D+\d|[^\W\d_]\W+\d+\D+\d+\D+\d")
_PERIOD = re.compile(r"(?i)(\d{4})[-: ]?([qm])(\d\d?)|q([1-4])[-/ ]?(\d{4})")
_NUMERIC = re.compile(
    r"\d{1,4}([-/ ]|\. ?)\d\d?\1\d{1,4}\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}"
    r"|(19|20|25)\d\d(0\d|1[012])[0-3]\d"
)


class _Parts(NamedTuple):
    numbers: tuple[str, ...]
    words: tuple[str, ...] = ()
    seconds: float = 0
    offset: int | None = None


def _clock(time: re.Match[str]) -> tuple[float, int | None]:
    """Give the seconds since midnight, and the offset from UTC in seconds if there is one."""
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"][0] in "pP" else 0)
    seconds = 3600 * hour + 60 * int(time["minute"])
    offset = 0 if (time["zone"] or "").lower() in ("z", "utc", "gmt") else None
    text = (time["offset"] or "").replace(":", "")
    if text:
        sign = -1 if text.startswith("-") else 1
        offset = sign * (3600 * int(text[1:3]) + 60 * int(text[3:] or 0))
    return seconds + float((time["second"] or "0").replace(",", ".")), offset


def _parts(cell: str) -> _Parts | None:
    if _ISO.fullmatch(cell):
        return _Parts(tuple(cell.split("-")))
    text = eras.gregorian(unicodedata.normalize("NFKC", cell).lstrip("'"))
    if _LETTER_FIRST.match(text):
        return None
    if text.isdigit() and len(text) != 8:
        return None
    if period := _PERIOD.fullmatch(text):
        count = int(period[3] or period[4])
        monthly = period[2] in ("m", "M")
        return _Parts((period[1] or period[5], str(count if monthly else 3 * count - 2), "1"))
    seconds = 0.0
    offset = None
    if time := TIME.search(text):
        seconds, offset = _clock(time)
        text = (text[: time.start()].removesuffix("T") + text[time.end() :]).strip(" ,")
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", text)
    if not words and not _NUMERIC.fullmatch(text):
        return None
    if not words and len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    if not 0 < len(numbers) <= 3 or len(words) > 5 or max(map(len, numbers)) > 4:
        return None
    return _Parts(tuple(numbers), tuple(map(fold, words)), seconds, offset)


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of a date, in whatever order."""
    if len(cell) > 60 or (parts := _parts(cell)) is None:
        return False
    if not parts.words:
        return True
    if (months := month_numbers(set(parts.words))) is None:
        return False
    if any(months[word] for word in parts.words):
        return len(parts.numbers) < 3 and not re.fullmatch(r"\d+[.,]\d+ ?\w+", cell)
    return len(parts.numbers) == 3 or (len(parts.numbers) == 2 and len(parts.numbers[0]) == 4)


def _day(parts: _Parts, order: str, months: dict[str, int], this_year: int) -> date | None:
    """Give the day that `parts` spells, or None. `order` matters only if it is ambiguous."""
    numbers = list(parts.numbers)
    named = [months[word] for word in parts.words if months.get(word)]
    n_fields = len(numbers) + 1 if named else len(numbers)
    if n_fields == 2:  # Only a year and a month are given.
        numbers.sort(key=len)
        numbers = [numbers[-1], str(named[-1]) if named else numbers[0], "1"]
        order = "ymd"
    elif named:
        numbers.insert(1, str(named[-1]))
        order = order.replace("mdy", "dmy")
    if len(numbers) != 3:
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    elif len(numbers[2]) == 4 and named:
        order = "dmy"
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    # Prices lie in the past, so a two-digit year is the latest that is not well in the future.
    full = int(year) if len(year) == 4 else this_year + 1 - (this_year + 1 - int(year)) % 100
    try:
        return date(eras.common_year(full), int(month), int(day))
    except ValueError:
        return None


def _steps(days: list[date]) -> np.ndarray:
    return np.diff([day.toordinal() for day in dict.fromkeys(days)])


def _in_order(days: list[date]) -> bool:
    return len(set(np.sign(_steps(days)))) < 2


def _evenly_spaced(days: list[date]) -> bool:
    steps = np.abs(_steps(days))
    return len(steps) > 2 and _in_order(days) and bool(steps.max() <= 5 * np.median(steps))


def _choose(readings: dict[str, list[date]], cells: list[str]) -> str:
    """Choose among orders that all give real dates."""
    first = next(iter(readings))
    if all(days == readings[first] for days in readings.values()):
        return first
    if "ymd" in readings:
        # With day and year swapped, consecutive rows are years apart.
        travel = {order: np.abs(_steps(days)).sum() for order, days in readings.items()}
        others = {order: days for order, days in readings.items() if order != "ymd"}
        if travel["ymd"] >= min(travel[order] for order in others):
            return _choose(others, cells)
        if _in_order(readings["ymd"]) and not any(map(_in_order, others.values())):
            return "ymd"
    elif all(re.match(r"\d+\. ?\d+\.", cell) for cell in cells) and _in_order(readings["dmy"]):
        return "dmy"  # No country writes the month first with points.
    row = next(k for k in range(len(cells)) if len({days[k] for days in readings.values()}) > 1)
    meanings = {order: f"{days[row]:%d %B %Y}" for order, days in readings.items()}
    even = [order for order, days in readings.items() if _evenly_spaced(days)]
    if len(even) == 1:
        warn(
            f"{cells[row]!r} was read as {meanings[even[0]]}, because only that order spaces the "
            f"dates evenly. Confirm it with {option('date_order', even[0])}.",
            DataWarning,
        )
        return even[0]
    choices = " or ".join(f"{option('date_order', k)} for {day}" for k, day in meanings.items())
    raise DataError(
        f"The dates are ambiguous: nothing shows whether the day or the month comes first in "
        f"{cells[row]!r}. Use {choices}."
    )


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], order: str | None = None
) -> pd.DatetimeIndex:
    """Read a column of dates.

    Offsets from UTC are dropped from daily data, whose dates are those of the market. Times
    within a day that have offsets are given in UTC, since local time repeats an hour in autumn.
    """
    codes, unique = pd.factorize(np.array(cells, dtype=object))
    texts = list(unique)

    def refusal(row: int, why: str = "") -> DataError:
        line = lines[int(np.argmax(codes == row))]
        return DataError(f"{texts[row]!r} on line {line} is not a date{why}.")

    parts = [spelled for spelled in map(_parts, eras.all_gregorian(texts)) if spelled is not None]
    months = month_numbers({word for spelled in parts for word in spelled.words})
    if len(parts) < len(texts) or months is None:
        bad = next((row for row, text in enumerate(texts) if not is_date(text)), 0)
        raise refusal(bad, " like the others. Correct or delete that line")
    for row, spelled in enumerate(parts):
        for why in filter(
            None, (eras.foreign_year(int(x)) for x in spelled.numbers if len(x) == 4)
        ):
            raise refusal(row, f" that can be read: {why}. Write it as YYYY-MM-DD")
    year = date.today().year
    orders = [order] if order else DATE_ORDERS
    if all(len(spelled.numbers[0]) == 4 for spelled in parts):
        orders = ["ymd"]
    tried = {
        candidate: [_day(spelled, candidate, months, year) for spelled in parts]
        for candidate in orders
    }
    readings = {k: [day for day in days if day] for k, days in tried.items() if all(days)}
    if not readings:
        best = min(tried, key=lambda candidate: tried[candidate].count(None))
        raise refusal(tried[best].index(None), f" in the order of the others, {best!r}")
    days = readings[_choose(readings, texts)]
    if len({len(spelled.numbers[0]) == 4 for spelled in parts}) > 1 and not _in_order(days):
        raise DataError(
            "The dates are written in two ways and are out of order, as when a spreadsheet has "
            "swapped the day and the month of some. Export them again, as YYYY-MM-DD."
        )
    short = [len(spelled.numbers) == 1 and len(spelled.numbers[0]) < 4 for spelled in parts]
    if any(short) and (not _in_order(days) or np.abs(_steps(days)).max(initial=0) > 3660):
        raise refusal(short.index(True), ": it seems to have no year. Write it as YYYY-MM-DD")
    return _stamps(days, parts)[codes]


def zone_of(cells: Sequence[str]) -> str:
    """Say whether dates state their times in "UTC" or in "local" time. Give "" for neither."""
    offsets = {spelled.offset for spelled in map(_parts, cells) if spelled is not None}
    return "" if None in offsets else "UTC" if offsets == {0} else "local"


def _stamps(days: list[date], parts: list[_Parts]) -> pd.DatetimeIndex:
    seconds = np.array([spelled.seconds for spelled in parts], dtype=float)
    zoned = all(spelled.offset is not None for spelled in parts) and len(set(days)) < len(days)
    if zoned:
        seconds -= [spelled.offset or 0 for spelled in parts]
    seconds += 86400.0 * (
        np.array([day.toordinal() for day in days]) - date(1970, 1, 1).toordinal()
    )
    stamps = np.round(1e6 * seconds).astype("int64").astype("datetime64[us]")
    return pd.DatetimeIndex(stamps, tz="UTC" if zoned else None)


def dates_from_numbers(values: np.ndarray, order: str | None = None) -> pd.DatetimeIndex | None:
    """Read numbers known to be dates: run-together digits, Unix time, or spreadsheet serials."""
    low = values.min()
    high = values.max()
    digits = []
    if (values % 1 == 0).all() and low >= 1e4 and high < 1e14:
        digits = [f"{value:.0f}" for value in values]
    widths = {len(text) for text in digits}
    formats = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    if len(widths) == 1 and (spelling := formats.get(max(widths))):
        dates = pd.to_datetime(digits, format=spelling, errors="coerce")
        if not dates.hasnans and dates.year.min() >= 1700 and dates.year.max() < 2200:
            return dates.as_unit("us")
    if widths <= {6, 7} and 7 in widths:
        taiwanese = [eras.gregorian(f"{x[:-4]}/{x[-4:-2]}/{x[-2:]}", True) for x in digits]
        dates = pd.to_datetime(taiwanese, format="%Y-%m-%d", errors="coerce")
        if not dates.hasnans:
            return dates.as_unit("us")
    width = max(widths, default=0)
    if 6 <= width <= 8:
        padded = [text.zfill(width + width % 2) for text in digits]
        spelled = [f"{text[:2]}/{text[2:4]}/{text[4:]}" for text in padded]
        return parse_dates(spelled, range(1, len(values) + 1), order)
    if low >= 10_000 and 25_000 <= high < 75_000:
        seconds = np.round(86400 * (values - 25569))  # Serial 25569 is 1 January 1970.
        return pd.to_datetime(seconds, unit="s").as_unit("us")
    for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 1e8 <= high / per_second < 5e9:
            return pd.to_datetime(values, unit=unit).as_unit("us")
    return None
