"""Find the open, high and low that go with each close, and give each date's range."""

import numpy as np
import pandas as pd

from bayes_mgarch.data import bars
from bayes_mgarch.data.files.columns import Column
from bayes_mgarch.data.files.conversion import by_period
from bayes_mgarch.data.files.joining import Chosen, File, about, join
from bayes_mgarch.data.parsing import words

_FIELDS = ("open", "high", "low")


def quote_of(file: File, series: Column) -> list[Column]:
    """Give the open, high, low and close of a series of closes, or nothing if one is lacking.

    All four are as they were traded, where the file has both those and adjusted prices.
    """
    own = [
        column
        for column in file.columns
        if column.asset == series.asset
        and column.axis is series.axis
        and column.content == "number"
    ]
    own.sort(key=lambda column: "adj" in column.heading.replace(series.asset, "").casefold())
    by_field = {column.field: column for column in reversed(own)}
    if series.field not in words.CLOSES or not by_field.keys() >= set(_FIELDS):
        return []
    close = by_field.get("close", by_field.get("price", series))
    return [*(by_field[field] for field in _FIELDS), close]


def _relative(file: File, series: Column) -> list[pd.Series]:
    """Give the open, high and low in percent log distance from the close, or NaN if impossible."""
    with about(file.path), np.errstate(all="ignore"):
        prices = [column.series for column in quote_of(file, series)]
        if not prices:
            return [series.series * np.nan] * len(_FIELDS)
        found = [(100 * np.log(own / prices[-1])).rename(series.name) for own in prices[:-1]]
        opens, highs, lows = found
        # Some providers repeat the last close as the open, and leave it out of the range.
        is_stale = (prices[0] == prices[-1].ffill().shift()) & bars.are_possible(0.0, highs, lows)
        found[1:] = (
            highs.mask(is_stale & (opens > highs), opens),
            lows.mask(is_stale & (opens < lows), opens),
        )
        possible = bars.are_possible(*found)
    return [own.where(possible) for own in found]


def ranges(
    chosen: Chosen, closes: pd.DataFrame, returns: pd.DataFrame, frequency: str | None
) -> pd.DataFrame:
    """Give the range that goes with each return, or NaN. The `closes` are adjusted."""
    by_series = {column: _relative(file, column) for file, column in chosen}
    found = [
        join(chosen, {column: own[k] for column, own in by_series.items()}).reindex_like(closes)
        for k in range(len(_FIELDS))
    ]
    if frequency is not None:
        traded = closes.notna().any(axis=1)
        logs = 100 * np.log(closes[traded])
        is_whole = by_period(found[0][traded].isna() & logs.notna(), frequency, "sum") == 0
        last = by_period(logs, frequency, "last").where(is_whole)
        ways = zip(found, ("first", "max", "min"), strict=True)
        found = [by_period(own[traded] + logs, frequency, how) - last for own, how in ways]
    return bars.range_variance(returns, *(own.reindex_like(returns) for own in found))
