"""The dates that will follow a table's last, and the number of its dates in a year."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.exchanges import sessions_of
from bayes_mgarch.exceptions import ModelError, listed

_DAY = pd.Timedelta(days=1)
#: A series' weekdays are learnt from this many of the table's last dates.
_LATEST = 350
_LONGEST_HOLIDAY = 30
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


def _weekdays(days: pd.DatetimeIndex, present: np.ndarray) -> np.ndarray:
    """Mark the days of the week on which each series trades, as seven by series."""
    counts = np.eye(7)[days[-_LATEST:].day_of_week].T @ present[-_LATEST:]
    usual = counts > counts.max(axis=0) / 3
    usual[:5] |= counts.sum(axis=0) < 10  # So few days cannot show which weekdays are closed.
    return usual


def _days_after(last: pd.Timestamp, count: int) -> pd.DatetimeIndex:
    return pd.date_range(last.normalize(), periods=count + 1, unit="s")[1:]


def _trading_days(days: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    usual = _weekdays(days, np.ones((len(days), 1)))[:, 0]
    every = _days_after(days[-1], 7 * (count // usual.sum() + 1))
    return every[usual[every.day_of_week]][:count]


def steps(
    frame: pd.DataFrame,
    count: int,
    exchanges: Mapping[int, str],
    living: np.ndarray,
    together: bool,
) -> tuple[pd.Index | None, np.ndarray]:
    """Give the next dates on which a `living` series trades, and marks of those that do.

    A series has its own weekdays, or the sessions of its exchange, which is given by its position.
    If the series must trade `together`, the dates are those on which they all do.
    """
    index = frame.index
    dates = following(index, count)
    stamps: Any = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    is_daily = dates is not None and _is_daily(stamps.tz_localize(None))
    if exchanges and not is_daily:
        raise ModelError("calendars needs daily returns with dates.")
    if not is_daily or not (exchanges or frame.isna().any(axis=None)):
        return dates, np.tile(living, (count, 1))
    assert dates is not None
    local = stamps.tz_localize(None)
    usual = _weekdays(local, frame.notna().to_numpy())
    days = _days_after(local[-1], 7 * count + _LONGEST_HOLIDAY)
    marks = usual[days.day_of_week]
    first: Any = (dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates)[0]
    time = first.tz_localize(None) - first.tz_localize(None).normalize()
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        allowed = pd.date_range(local[-1].normalize(), days[-1], freq=index.freq)
        marks &= days.isin(allowed)[:, None]
    known = {}
    for name in dict.fromkeys(exchanges.values()):
        sessions, known[name] = sessions_of(name, days)
        own = np.array([exchanges.get(i) == name for i in range(len(living))])
        if (daily := own & usual.all(axis=0)).any() and not sessions[known[name]].all():
            raise ModelError(
                f"{listed(frame.columns[daily])} traded seven days a week, and {name} does not. "
                'Name the exchanges by series, and leave such series out or give them "24/7".'
            )
        marks[:, own] = sessions[:, None]
    marks &= living
    kept = np.flatnonzero(marks[:, living].all(axis=1) if together else marks.any(axis=1))[:count]
    needed = slice(kept[-1] + 1 if len(kept) == count else None)
    if lacking := [name for name, covered in known.items() if not covered[needed].all()]:
        raise ModelError(
            f"exchange_calendars does not know the holidays of {listed(lacking)} for the {count} "
            f"dates after {listed(index[-1:])}. Leave that calendar out. For dates in the future, "
            "a newer exchange_calendars may know them."
        )
    if len(kept) < count:
        raise ModelError("These series seldom trade on the same days, and the model needs them to.")
    found: Any = (days[kept] + time).rename(index.name)
    if isinstance(index, pd.PeriodIndex):
        return found.to_period(index.freq), marks[kept]
    found = found.tz_localize(stamps.tz, np.ones(count, dtype=bool), "shift_forward")
    return found.as_unit(stamps.unit), marks[kept]


def _is_daily(index: pd.DatetimeIndex) -> bool:
    days = index[-_LATEST:].normalize()
    return days.is_unique and (len(days) < 2 or np.median(np.diff(days) / _DAY) < 5)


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
