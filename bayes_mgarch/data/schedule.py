"""The dates that will follow a table's last, and the number of its dates in a year."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError

_DAY = pd.Timedelta(days=1)
#: Holidays are learnt from this many of the latest years.
_YEARS = 6
#: A rule gives a holiday if the market closed on this many of its latest dates, and on at least 2.
_LATEST = 3
#: The days after Easter Sunday of Maundy Thursday, Good Friday, Easter Monday, Ascension, Whit
#: Monday and Corpus Christi.
_FROM_EASTER = (-3, -2, 1, 39, 50, 60)
#: The customary numbers of dates in a year, each with the counts that are taken for it.
_CUSTOMARY = {1: (0.9, 1.1), 4: (3.8, 4.2), 12: (11, 13), 52: (49, 54), 252: (235, 280)}
_CUSTOMARY |= {365: (350, 367)}


def following(index: pd.Index, count: int) -> pd.Index | None:
    """Give the next dates on the calendar of `index`, or None if it has no dates."""
    if isinstance(index, pd.PeriodIndex):
        if len(index) < 3 or (np.diff(index.asi8) == 1).all():
            return pd.period_range(index[-1] + 1, periods=count, name=index.name)
        stamps = following(index.to_timestamp(), count)
        return None if stamps is None else stamps.to_period(index.freq)
    if not isinstance(index, pd.DatetimeIndex) or (len(index) < 2 and index.freq is None):
        return None
    try:
        if index.freq is not None:
            dates = pd.date_range(index[-1], periods=count + 1, freq=index.freq)[1:]
        else:
            local = _by_habit(index.tz_localize(None), count)
            dates = local.tz_localize(index.tz, np.ones(count, dtype=bool), "shift_forward")
        return dates.as_unit(index.unit).rename(index.name)
    except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
        return None


def _by_habit(index: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    last = index[-1]
    days = index.normalize().unique()
    gap = np.median(np.diff(days[-250:]) / _DAY) if len(days) > 1 else 1.0
    if gap >= 27:
        return _by_months(days, round(gap / 30.4), count) + (last - days[-1])
    if gap >= 5:
        weekday = np.bincount(days[-52:].day_of_week).argmax()
        anchor = last + (weekday - last.weekday()) * _DAY
        return anchor + pd.to_timedelta(7 * round(gap / 7) * np.arange(1, count + 1), "D")
    recent = index[index >= days[-20:][0]]
    counts = (recent - recent.normalize()).value_counts()
    times = counts.index[counts > counts.max() / 2].sort_values()
    if len(index) == len(days):
        times = counts.index[:1]
    later = _trading_days(days, count // len(times) + 1)
    if len(index) > len(days):
        later = later.insert(0, days[-1])
    stamps = later.repeat(len(times)) + np.tile(times, len(later))
    return stamps[stamps > last][:count]


def _by_months(days: pd.DatetimeIndex, step: int, count: int) -> pd.DatetimeIndex:
    recent = days[-24:]
    months = pd.period_range(days[-1], periods=step * count + 1, freq="M")[step::step]
    day = int(np.median(recent.day))
    last_days = months.days_in_month
    offsets = last_days if day >= 27 else np.minimum(day if day > 3 else 1, last_days)
    dates = months.to_timestamp() + pd.to_timedelta(offsets - 1, "D")
    if (recent.day_of_week >= 5).any():
        return dates
    shifts = 4 - dates.day_of_week if day >= 27 else 7 - dates.weekday
    return dates + pd.to_timedelta(np.where(dates.day_of_week >= 5, shifts, 0), "D")


def _trading_days(days: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """Give the next days that are on the usual weekdays, and are no recurring holiday."""
    shares = np.bincount(days[-250:].day_of_week, minlength=7)
    usual = shares > shares.max() / 3
    if len(days) < 10:  # So few days cannot show which weekdays are closed.
        usual[:5] = True
    n_ahead = int(1.2 * count * 7 / usual.sum()) + 30
    first = max(days[0], days[-1] - 366 * _YEARS * _DAY)
    every = pd.date_range(first, periods=(days[-1] - first).days + 1 + n_ahead, unit="s")
    open_days = usual[every.day_of_week]
    past = every <= days[-1]
    missed = ~every.isin(days)

    def recurring(keys: np.ndarray, counted: np.ndarray, most: int = _LATEST) -> np.ndarray:
        seen = pd.Series(missed, keys)[counted & past & (keys >= 0)]
        latest = seen.groupby(level=0).tail(most).groupby(level=0)
        rules = latest.all() & (latest.size() >= 2)
        return np.isin(keys, rules.index[rules])

    month = every.month.to_numpy()
    fixed = recurring(100 * month + every.day.to_numpy(), open_days)
    # A holiday on a weekend may be kept on the Monday after, or on the Friday before.
    weekday = every.day_of_week.to_numpy()
    moved = [np.roll(fixed & (weekday == day), shift) for day, shift in ((6, 1), (5, 2), (5, -1))]
    closed = fixed.copy()
    for marks in moved:
        # New Year's Day is not moved into the old year.
        own = marks & open_days & ~fixed & ~every.is_year_end
        if (own & past).any() and missed[own & past].mean() > 0.5:
            closed |= own
    easters = {year: pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in set(every.year)}
    since = (every - pd.DatetimeIndex(every.year.map(easters))).days.to_numpy()
    closed |= recurring(np.where(np.isin(since, _FROM_EASTER), since + 10, -1), open_days)
    weeks = (every.day.to_numpy() - 1) // 7
    is_last = (every.days_in_month - every.day).to_numpy() < 7
    by_week = 100 * month + 10 * weekday
    # It takes all the years to tell the fourth Monday of a month from its last.
    counted = open_days & ~closed
    for keys in (by_week + weeks, np.where(is_last, by_week, -1)):
        closed |= recurring(keys, counted, _YEARS)
    return every[open_days & ~closed & ~past][:count]


def dates_per_year(frame: pd.DataFrame, annualize: Any) -> np.ndarray:
    """Give each series' number of dates in a year, as the argument `annualize` asks."""
    if isinstance(annualize, bool | np.bool_):
        counts = [_counted(name, frame[name].dropna().index) if annualize else 1 for name in frame]
        return np.array(counts, dtype=float)
    if not isinstance(annualize, Real) or not 0 < float(annualize) < np.inf:
        raise ModelError(
            f"annualize must be True, or the number of dates in a year, not {annualize!r}."
        )
    return np.full(frame.shape[1], float(annualize))


def _counted(name: Hashable, index: pd.Index) -> float:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 10:
        raise ModelError(
            f"{name} has no dates, or too few to show how many make a year. Give that number, as "
            "in annualize=252."
        )
    gaps = np.diff(index.tz_localize(None)) / _DAY
    # A long suspension says nothing of the calendar.
    count = 365.25 / gaps[gaps <= max(10 * np.median(gaps), 10)].mean()
    return next((usual for usual, (low, high) in _CUSTOMARY.items() if low < count < high), count)
