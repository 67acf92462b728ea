"""Bars: a table of returns, with each date's range beside them as a measure of its variance."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.parsing.words import split_label
from bayes_mgarch.exceptions import DataError

RETURN = "return"
RANGE = "range"
#: A price may lie this many percent outside its date's range, as adjusted prices do by rounding.
_ROUNDING = 1e-3


def are_bars(table: Any) -> bool:
    """Say whether a table has the two groups of columns that `read_bars` gives."""
    if not isinstance(table, pd.DataFrame) or table.columns.nlevels != 2:
        return False
    return {RETURN, RANGE} <= set(table.columns.get_level_values(0))


def are_bars_of_one(table: Any) -> bool:
    """Say whether a table is one series' bars, without the level that names the series."""
    return isinstance(table, pd.DataFrame) and sorted(map(str, table)) == [RANGE, RETURN]


def refuse_prices(table: Any) -> None:
    """Refuse a table of open, high, low and close prices, which has yet to be made into bars."""
    if not isinstance(table, pd.DataFrame) or are_bars(table):
        return
    labels = (x for k in range(table.columns.nlevels) for x in table.columns.unique(k))
    is_quote = {"open", "high", "low"} <= {split_label(str(x))[1] for x in labels}
    if is_quote and not (table.select_dtypes("number") < 0).any(axis=None):
        raise DataError("These are open, high, low and close prices. Pass as_bars(prices).")


def alone(returns: pd.Series, ranges: pd.Series) -> pd.DataFrame:
    """Give one series' bars, with its name as that of the columns' axis."""
    table = pd.DataFrame({RETURN: returns, RANGE: ranges.reindex(returns.index)})
    table.attrs = returns.attrs
    return table.rename_axis(columns=returns.name)


def of_one(table: pd.DataFrame, name: Any) -> pd.DataFrame:
    """Give the bars of one series the level that names it."""
    return table.set_axis(pd.MultiIndex.from_product([list(table), [name]]), axis=1)


def split(table: Any) -> tuple[Any, pd.DataFrame | None]:
    """Give the returns and the ranges of bars. Any other table is given back, with None.

    Both keep any further column, such as one of dates.
    """
    if not are_bars(table):
        return table, None
    groups = table.columns.get_level_values(0)
    others = table.loc[:, ~groups.isin([RETURN, RANGE])].droplevel(1, axis=1)
    returns = table[RETURN]
    ranges = table[RANGE].reindex(columns=returns.columns)
    if others.shape[1]:
        returns, ranges = (pd.concat([others, x], axis=1) for x in (returns, ranges))
    returns.attrs = table.attrs
    return returns, ranges


def returns_of(table: Any) -> Any:
    """Give the returns of bars, and any other table as it is."""
    return split(table)[0]


def joined(returns: pd.DataFrame, ranges: pd.DataFrame) -> pd.DataFrame:
    """Make bars. A range that is missing becomes the squared return."""
    ranges = ranges.where(returns.notna()).fillna(returns**2)
    table = pd.concat({RETURN: returns, RANGE: ranges}, axis=1)
    table.attrs = returns.attrs
    return table


def informative(ranges: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Give NaN for each range that is no variance, or is only the squared return."""
    with np.errstate(all="ignore"):
        is_square = np.isclose(ranges, returns**2, rtol=1e-6, atol=0)
    is_valid = np.isfinite(ranges) & (ranges >= 0) & ~np.isnan(returns)
    return np.where(is_valid & ~is_square, ranges, np.nan)


def are_possible(opens: Any, highs: Any, lows: Any) -> Any:
    """Mark the bars whose open and close lie in their range. Prices are relative to the close."""
    above = highs + _ROUNDING >= np.maximum(opens, 0.0)
    return above & (lows - _ROUNDING <= np.minimum(opens, 0.0)) & np.isfinite(highs - lows)


def range_variance(returns: Any, opens: Any, highs: Any, lows: Any) -> Any:
    """Add the squared overnight gap to Garman and Klass's (1980) variance of the session.

    The prices are 100 times their logarithms, less that of the close.
    """
    session = (highs - lows) ** 2 / 2 - (2 * np.log(2) - 1) * opens**2
    return (returns + opens) ** 2 + np.maximum(session, 0.0)
