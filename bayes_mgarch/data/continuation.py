"""Whether new rows plausibly continue the returns that a fit has seen."""

import json
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, DataWarning, listed, warn

#: With at least this many new rows, their own spread is enough to show their units.
_MANY_ROWS = 5
#: New values this many times larger or smaller than the old are probably in other units.
_OTHER_UNITS = 30
#: With only a few new rows, values of more than this many standard deviations are suspect.
_TOO_LARGE = 10
#: The same for values that are all positive, as prices are.
_TOO_LARGE_RISE = 6
#: With only a few new rows, values this many times smaller than usual are suspect.
_TOO_SMALL = 40
#: This many of the latest dates are used to measure how large returns are at present.
_RECENT = 20
#: Successive prices differ by less than this share, which successive returns seldom do.
_ALIKE = 0.05


def check_values(old: pd.DataFrame, new: pd.DataFrame, positive: np.ndarray) -> None:
    """Warn of new values that look like prices, or seem to be in other units.

    `positive` marks the series that are measures of volatility, and not returns.
    """
    # Series that have returns on the same new dates are judged together.
    patterns, owners = np.unique(new.notna().to_numpy(), axis=1, return_inverse=True)
    for k, dates in enumerate(patterns.T):
        own = np.flatnonzero(owners == k)
        earlier = [old.iloc[:, i].dropna().to_numpy() for i in own]
        length = min(map(len, earlier))
        if dates.any() and length >= _MANY_ROWS:
            before = np.column_stack([values[-length:] for values in earlier])
            _check_complete(before, new.iloc[dates, own], positive[own])


def _check_complete(before: np.ndarray, new: pd.DataFrame, positive: np.ndarray) -> None:
    after = new.to_numpy()
    few = ~positive & (len(new) < _MANY_ROWS)
    # The level of a positive series wanders, so it is compared with its latest values only.
    level = np.where(positive, _size(before[-_RECENT:]), _size(before))
    recent = np.sqrt(np.mean(before[-_RECENT:] ** 2, axis=0))
    with np.errstate(all="ignore"):
        ratio = _size(after) / level
        z = after / np.maximum(recent, level)
        tiny = np.abs(after) * _TOO_SMALL < np.minimum(recent, level)
    known = (level > 0) & (ratio > 0)
    too_large = np.where((after > 0).all(), _TOO_LARGE_RISE, _TOO_LARGE)
    large = known & np.where(few, np.median(np.abs(z), axis=0) > too_large, ratio > _OTHER_UNITS)
    small = known & np.where(few, _all_tiny(tiny, after != 0), ratio < 1 / _OTHER_UNITS)
    prices = few & (after > 0).all(axis=0) & _alike(after, z)
    apart = large | small
    far = known & ~positive & (np.abs(z) > _OTHER_UNITS)
    if prices.any():
        warn(
            f"{listed(new.columns[prices])}: the new values are positive and nearly equal, as "
            "prices are. Pass returns, such as 100 * np.log(prices).diff(), not prices.",
            DataWarning,
        )
    elif apart.any():
        may_be_prices = (large & ~positive & (after > 0).all(axis=0)).any()
        question = "Are they prices, and not returns? " if may_be_prices else ""
        warn(
            f"{listed(new.columns[apart])}: the new values are {ratio[apart][0]:.3g} times the "
            f"size of the earlier ones. {question}Are they in the same units?",
            DataWarning,
        )
    elif far.any():
        warn(
            f"{listed(new.columns[far.any(axis=0)])}: the value on "
            f"{listed(new.index[far.any(axis=1)])} is {np.abs(z[far]).max():.0f} times the usual "
            "size. Is it a price, a misprint, or in other units?",
            DataWarning,
        )


def _size(values: np.ndarray) -> np.ndarray:
    return np.quantile(np.abs(values), 0.75, axis=0)


def _all_tiny(tiny: np.ndarray, nonzero: np.ndarray) -> np.ndarray:
    """Mark the series whose values are all tiny. One such value alone is common, and passes."""
    everywhere = tiny.all() and nonzero.sum() >= 2
    return everywhere | (tiny.all(axis=0) & (nonzero.sum(axis=0) >= 3))


def _alike(values: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Mark the series whose rows are too nearly equal for chance."""
    close = (np.abs(np.diff(values, axis=0)) < _ALIKE * np.abs(values[1:])).all(axis=0)
    if len(values) == 2:  # Two returns are that close on about one day in a hundred.
        return close & ((z.min(axis=0) > 3) | (close.all() and len(close) > 1))
    return close & (len(values) > 2)


def first_prices(prices: pd.DataFrame) -> dict[str, str]:
    """Give the ``attrs`` by which returns remember the date of each series' first price."""
    if not isinstance(prices.index, pd.DatetimeIndex):
        return {}
    dates = {str(name): str(column.first_valid_index()) for name, column in prices.items()}
    return {"first_prices": json.dumps(dates)}


def check_first_prices(old: pd.DataFrame, given: Any) -> None:
    """Refuse returns from prices that start after the old dates, so that one return is lost."""
    stated = json.loads(getattr(given, "attrs", {}).get("first_prices", "{}"))
    if not stated or not isinstance(old.index, pd.DatetimeIndex):
        return
    table = pd.DataFrame(given).rename(columns=str)
    for name in (name for name in table if name in stated):
        first = pd.Timestamp(stated[name])
        comparable = (first.tz is None) == (old.index.tz is None)
        if comparable and first > old.index[-1] and pd.isna(table[name].get(first, np.nan)):
            raise DataError(
                f"The prices of {name} start on {listed(pd.Index([first]))}, so the return of that "
                "date is unknown. Include a price that the fit has seen, from "
                f"{listed(old.index[-1:])} or before."
            )


def check_dates(old: pd.Index, new: pd.Index, overlaps: bool = True) -> None:
    """Warn of a gap before or among the new dates that is far longer than the earlier gaps.

    Unless the new rows were given with some old ones, a shorter gap before them is suspect too.
    """
    if not isinstance(old, pd.DatetimeIndex | pd.PeriodIndex) or len(old) < _MANY_ROWS:
        return
    dates = old.append(new)
    gaps = np.diff(dates.asi8)
    earlier = np.sort(gaps[: len(old) - 1])
    later = gaps[len(old) - 1 :]
    # Weekends and nights recur, so they count as usual gaps. The two longest earlier gaps may be
    # stretches of missing data, so they are ignored.
    longest = max(3 * np.quantile(earlier[:-2], 0.99), 1.5 * earlier[-3])
    if isinstance(old, pd.DatetimeIndex) and earlier[-1] > np.median(earlier):
        longest = max(longest, 7 * np.median(earlier))
    limits = np.full(len(later), longest)
    if not overlaps:
        limits[0] = min(longest, max(1.5 * earlier[-3], 6 * np.median(earlier)))
    if (later > limits).any():
        k = len(old) - 1 + int((later / limits).argmax())
        warn(
            f"The dates jump from {listed(dates[k : k + 1])} to {listed(dates[k + 1 : k + 2])}, "
            "and the model takes these as neighbours. Are the returns between them missing, or is "
            "the date misread?",
            DataWarning,
        )
