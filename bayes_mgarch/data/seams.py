"""Whether returns from a new file of prices join those of a fit, with no move lost or doubled.

A return is made from two prices, so a changed price at either end of the dates that both share
alters a return that only one of them has. Returns therefore remember, as text in ``attrs``, the
first and the last price of each series.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import calendar, labels, rounding
from bayes_mgarch.data.overlap import Overlap
from bayes_mgarch.exceptions import DataError, listed

FIRST = "first_prices"
LAST = "last_prices"

type Record = dict[str, Any]


def describe(prices: pd.DataFrame) -> dict[str, str]:
    """Give the ``attrs`` of the returns from these prices.

    A first price has its date, its value and the next price's date. A series that has no return is
    listed too, so that an update knows that its file had it.
    """
    if not isinstance(prices.index, pd.DatetimeIndex):
        return {}
    first: Record = {}
    last: Record = {}
    for name, values in zip(map(str, prices), prices.to_numpy(float).T, strict=True):
        rows = np.flatnonzero(~np.isnan(values))
        first[name] = [None, None, None]
        if len(rows):
            first[name] = [prices.index[rows[0]], values[rows[0]], prices.index[rows[:2][-1]]]
            last[name] = [prices.index[rows[-1]], values[rows[-1]]]
    return {FIRST: json.dumps(first, default=str), LAST: json.dumps(last, default=str)}


def recorded(returns: Any, key: str) -> Record:
    """Read the `FIRST` or the `LAST` prices that `describe` recorded."""
    return json.loads(getattr(returns, "attrs", {}).get(key) or "{}")


def merged(old: pd.DataFrame, new_returns: Any) -> dict[str, str]:
    """Give the ``attrs`` of returns that continue the `old` ones."""
    return {LAST: json.dumps(recorded(old, LAST) | recorded(new_returns, LAST))}


def _is_day(text: str | None, date: Any) -> bool:
    return text is not None and date is not None and pd.Timestamp(text).date() == date.date()


def check_first_dates(old: pd.DataFrame, new: pd.DataFrame, firsts: Record) -> None:
    """Refuse returns from prices that start after a series' old dates, so that one is lost."""
    if not isinstance(old.index, pd.DatetimeIndex):
        return
    for name in old.columns[~calendar.ended(old.notna().to_numpy())]:
        first = pd.Timestamp(firsts.get(str(name), [None])[0])
        seen = old[name].dropna().index
        if first is pd.NaT or seen.empty or (first.tz is None) != (seen.tz is None):
            continue
        if first.date() > seen[-1].date() and pd.isna(new[name].get(first, np.nan)):
            # The last week or month may be unfinished, and its return then starts a row earlier.
            needed = seen[-1:] if labels.period_of(old.index) in (None, "D") else seen[-2:-1]
            raise DataError(
                f"The new prices of {name} give no return for {listed([first])}, which the fit "
                f"lacks. Include a price that the fit has seen, from {listed(needed)} or before."
            )


def check_first_prices(overlap: Overlap, firsts: Record, lasts: Mapping[str, Any]) -> None:
    """Refuse a first price that is not the fit's, unless the return after it shows why.

    If that return is unchanged, all the prices were adjusted by one factor, as for a dividend.
    """
    old, given = overlap.old, overlap.given
    for i, name in enumerate(old):
        date, price, next_date = firsts.get(str(name), [None] * 3)
        last_date, last_price = lasts.get(str(name), [None] * 2)
        start = given[name].first_valid_index() if date and last_date else None
        if not _is_day(next_date, start) or overlap.agrees[overlap.dates == start, i].any():
            continue
        own = old[name].dropna()
        rows = np.flatnonzero(own.index.date == pd.Timestamp(date).date())
        if not len(rows) or not _is_day(last_date, own.index[-1]):
            continue
        known = last_price * np.exp(-own.iloc[rows[-1] + 1 :].sum() / 100)
        digits = rounding.bounds(given.attrs.get("rounding"), pd.Index([start]), old.columns)[0, i]
        if 100 * abs(np.log(price / known)) > np.fmax(digits, 1e-3):
            raise DataError(
                f"The new prices of {name} start with {price:.6g} on {listed(own.index[rows])}, "
                f"where the fit has {known:.6g}. They do not show whether that is a correction, an "
                "adjustment or another date's price. Give prices that start some weeks earlier."
            )


def check_kept_prices(overlap: Overlap, later: pd.DataFrame) -> None:
    """Refuse new returns that start from a price whose own return the user has rejected."""
    if not overlap.revisions.any():
        return
    known = ~np.isnan(overlap.before)
    is_last = known & (known[::-1].cumsum(axis=0)[::-1] == 1)
    changes = np.nansum(np.where(overlap.revisions, overlap.after, 0), axis=0)
    changes -= np.nansum(np.where(overlap.revisions, overlap.before, 0), axis=0)
    # Changes that cancel, as the two of an earlier misprint do, leave the last price as it was.
    moved = np.abs(changes) > 0.02 * overlap.old.std().to_numpy()
    broken = (overlap.revisions & is_last).any(axis=0) & moved & later.notna().any().to_numpy()
    if broken.any():
        raise DataError(
            f"{listed(overlap.old.columns[broken])}: the file has changed or lost the fit's last "
            "price, and its next return starts from there. Put the fit's price back in the file. "
            "If that next return is right, pass confirm=True (--confirm)."
        )
