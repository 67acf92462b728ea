"""The sessions of named exchanges, from the package `exchange_calendars`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError, unknown

_YEAR = pd.Timedelta(days=366)


def exchanges_of(calendars: Any, series: pd.Index, left_out: Iterable[Any] = ()) -> dict[int, str]:
    """Check a user's `calendars`, and give the exchanges by the positions of their series."""
    if calendars is None:
        return {}
    import exchange_calendars  # It takes a third of a second, and few forecasts need it.

    names = list(map(str, series))
    given = dict.fromkeys(names, calendars) if isinstance(calendars, str) else calendars
    if not isinstance(given, Mapping | pd.Series):
        raise ModelError(
            f"calendars must give an exchange by series, as in {{{names[0]!r}: 'XNYS'}}, or one "
            f"for all, and not {calendars!r}."
        )
    known = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    found = {}
    for name, exchange in given.items():
        if pd.isna(exchange) is True:
            continue
        if str(exchange).upper() not in known:
            raise ModelError(unknown("exchange", str(exchange).upper(), known))
        if str(name) in names:
            found[names.index(str(name))] = known[exchange.upper()]
        elif str(name) not in map(str, left_out):
            raise ModelError(unknown("series in calendars:", name, names))
    return found


def sessions_of(exchange: str, days: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Mark the days on which an exchange trades, and those for which its holidays are known."""
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(exchange))
    first = max(days[0] - _YEAR, kind.bound_min() or pd.Timestamp.min)
    last = min(days[-1] + _YEAR, kind.bound_max() or pd.Timestamp.max.floor("D") - _YEAR)
    known = (days >= first) & (days <= last)
    if not known.any():
        return known, known
    return days.isin(kind(first, last).sessions), known
