"""Put the rows that a user passes to `update` on the calendar and the columns of a fit."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.overlap import Overlap, is_ordered
from bayes_mgarch.exceptions import DataError, listed

#: What `clean` calls a single series that has no name.
_UNNAMED = "returns"
#: The periods that a row may stand for, each with the fewest days that are usual between rows.
_PERIODS = {"Q": 80, "M": 27, "W": 6, "D": 0.9}
_PERIOD_NAMES = {"Q": "quarter", "M": "month", "W": "week", "D": "day"}
#: The period of a fit's rows is read from this many of its last ones.
_RECENT = 30


def as_rows(given: Any, series: pd.Index) -> Any:
    """Give a single date's returns the shape of a table, and leave all else as it is."""
    if isinstance(given, pd.Series):
        by_series = set(map(str, given.index)) == set(map(str, series))
        if by_series and (len(series) > 1 or isinstance(series[0], str)):
            return given.to_frame().T
    elif isinstance(given, Mapping):
        if given and all(map(np.isscalar, given.values())):
            return pd.DataFrame([given])
    elif isinstance(given, float | int | np.number):
        return np.array([given])
    elif isinstance(given, list | tuple | np.ndarray) and len(series) > 1:
        return [given] if np.asarray(given, dtype=object).ndim == 1 else given
    elif isinstance(given, np.ndarray):
        return np.atleast_1d(given)
    return given


def in_order(new: pd.DataFrame, series: pd.Index, optional: Collection[str]) -> pd.DataFrame:
    """Match columns by name, or by position if they have no names. Some may be `optional`."""
    frame = new.rename(columns=str)
    names = list(map(str, series))
    if set(names) - set(optional) <= set(frame.columns) <= set(names):
        return frame.reindex(columns=names)
    unnamed = list(new.columns) in ([_UNNAMED], list(range(frame.shape[1])))
    if frame.shape[1] == len(names) and (unnamed or names in ([_UNNAMED], ["0"])):
        return frame
    found = f"{frame.shape[1]} without names" if unnamed else listed(frame.columns)
    raise DataError(
        f"The new returns must have the fit's series, {listed(names)}, and they have {found}. "
        "Give NaN for a series that has no return."
    )


def on_calendar(old: pd.DataFrame, new: pd.DataFrame) -> pd.Index:
    """Give the labels of the new rows on the old ones' calendar."""
    before = old.index
    after = new.index
    if after.dtype.kind in "iu" and after[0] == 0 and after.is_monotonic_increasing:
        # Rows that are counted from zero are a history only if they repeat the old values.
        if before.dtype.kind in "iu" and Overlap(old, new).mostly_agrees:
            return after
        first = new.iloc[: len(old)]
        if len(new) >= len(old) and Overlap(old, first.set_axis(before)).mostly_agrees:
            return before.append(_next_labels(before, len(new) - len(old)))
        return _next_labels(before, len(new))
    if _kind(before) != _kind(after):
        raise DataError(
            f"The fit's rows are labelled by {_kind(before)}, and the new ones by {_kind(after)}. "
            "Give the new returns the same kind of index."
        )
    if isinstance(before, pd.DatetimeIndex) and before.tz is not None:
        after = after.tz_convert(before.tz)
    if period_of(before) == "D":  # A day's row is the same row, whatever hour it is stamped with.
        days, new_days = _numbers(before, "D"), _numbers(after, "D")
        if days.is_unique and new_days.is_unique:
            places = days.get_indexer(new_days)
            after = after.normalize() if before.is_normalized else after
            after = after.where(places < 0, before[places])
    return after


def _numbers(dates: pd.Index, period: str) -> pd.Index:
    return pd.Index(dates.tz_localize(None).to_period(period).asi8)


def period_of(index: pd.Index) -> str | None:
    """Give the period for which each of the latest rows stands, if their dates show one."""
    recent = index[-_RECENT:]
    if not isinstance(recent, pd.DatetimeIndex) or len(recent) < 4:
        return None
    gap = recent.diff().median() / pd.Timedelta(days=1)
    fitting = (name for name, days in _PERIODS.items() if gap >= days)
    return next((name for name in fitting if _numbers(recent, name).is_unique), None)


def reopened(old: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """Empty and relabel the last old row, if `given` has more of its unfinished week or month.

    A given row is known to cover its whole period if it follows another, or was made from prices.
    """
    period = period_of(old.index)
    if period in (None, "D"):
        return old
    last = old.index[-1:]
    own = given.index[_numbers(given.index, period) == _numbers(last, period)[0]]
    if len(own) != 1 or own[0] <= last[0]:
        return old
    if own[0] == given.index[0] and "units" not in given.attrs:
        return old
    table = old.set_axis(old.index[:-1].append(own).rename(old.index.name))
    table.iloc[-1] = np.nan
    return table


def refuse_repeated_periods(before: pd.Index, after: pd.Index) -> None:
    """Refuse new dates that would give a day, week or month a second row."""
    period = period_of(before)
    if period is None:
        return
    numbers = _numbers(after, period)
    repeated = after[numbers.duplicated(keep=False) & ~after.isin(before)]
    if len(repeated):
        name = _PERIOD_NAMES[period]
        raise DataError(
            f"The fit has one row for each {name}, and these would share their {name} with "
            f"another row: {listed(repeated)}. Pass the grown history, at the fit's frequency. If "
            "the rows are right, pass confirm=True (--confirm)."
        )


def are_later(before: pd.Index, after: pd.Index) -> np.ndarray:
    """Mark the new rows that follow the old ones."""
    if is_ordered(before):
        return np.asarray(after > before[-1])
    seen = after.isin(before)
    return ~np.logical_or.accumulate(seen[::-1])[::-1]


def _next_labels(index: pd.Index, count: int) -> pd.Index:
    """Label rows that were only counted from zero."""
    if not count:
        return index[:0]
    if index.dtype.kind in "iu":
        return pd.RangeIndex(index.max() + 1, index.max() + 1 + count)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count)
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return pd.date_range(index[-1], periods=count + 1, freq=index.freq, unit=index.unit)[1:]
    raise DataError(
        f"The new returns have no dates, and the fit's end on {listed(index[-1:])} with no fixed "
        "frequency. Pass a Series or DataFrame with the dates as its index."
    )


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return f"dates {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "numbers" if index.dtype.kind in "iuf" else f"{index.inferred_type} labels"


def joined(before: pd.Index, after: pd.Index) -> pd.Index:
    """Append labels, and keep the frequency if they continue it."""
    index = before.append(after).rename(before.name)
    if isinstance(before, pd.DatetimeIndex) and before.freq is not None:
        regular = pd.date_range(before[0], periods=len(index), freq=before.freq, unit=index.unit)
        return regular.rename(before.name) if regular.equals(index) else index
    return index
