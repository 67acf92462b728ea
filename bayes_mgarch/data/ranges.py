"""Daily volatility from open, high, low and close prices."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import dated
from bayes_mgarch.exceptions import DataError, check_choice, listed

VOLATILITY = "range_volatility"


def range_volatility(prices: pd.DataFrame, estimator: str = "parkinson") -> pd.Series:
    """Estimate each date's volatility from the range of its prices.

    Parameters
    ----------
    prices : pandas.DataFrame
        The prices of one asset, with a row for each date. The columns High and Low are needed,
        and ``"garman-klass"`` also needs Open and Close. The case of the names does not matter.
    estimator : {"parkinson", "garman-klass"}, default "parkinson"
        With r = ln(high / low) and c = ln(close / open), Parkinson's estimator is r / √(4 ln 2),
        and Garman and Klass's is √(r² / 2 - (2 ln 2 - 1) c²).

    Returns
    -------
    pandas.Series
        The standard deviation of each date's return, in percent and not annualised. The series
        is named ``"range_volatility"``. Dates without any prices are left out. It is no variance,
        unlike the ``"range"`` of `read_bars`.

    Raises
    ------
    DataError
        If a column is absent, or a price is missing, not positive, or outside its date's range.

    References
    ----------
    Parkinson (1980), "The extreme value method for estimating the variance of the rate of
    return", *Journal of Business* 53, 61–65.

    Garman and Klass (1980), "On the estimation of security price volatilities from historical
    data", *Journal of Business* 53, 67–78.

    Examples
    --------
    >>> prices = pd.DataFrame({"High": [102.0, 103.0], "Low": [100.0, 99.0]})
    >>> bm.range_volatility(prices).round(3).tolist()
    [1.189, 2.379]
    """
    check_choice("estimator", estimator, ("parkinson", "garman-klass"))
    needed = ["high", "low"] if estimator == "parkinson" else ["high", "low", "open", "close"]
    table: Any = pd.DataFrame(dated(prices)).rename(columns=lambda name: str(name).strip().lower())
    if absent := [name for name in needed if list(table.columns).count(name) != 1]:
        raise DataError(f"The prices need exactly one column for each of: {', '.join(absent)}.")
    table = table[needed].apply(pd.to_numeric, errors="coerce").dropna(how="all")
    inside = (table.max(axis=1) == table["high"]) & (table.min(axis=1) == table["low"])
    bad = ~(inside & (table > 0).all(axis=1))
    if bad.any():
        raise DataError(
            f"On {listed(table.index[bad])} a price is missing, not positive, or outside the range "
            "from low to high."
        )
    span = np.log(table["high"] / table["low"])
    if estimator == "parkinson":
        return (100 * span / np.sqrt(4 * np.log(2))).rename(VOLATILITY)
    move = np.log(table["close"] / table["open"])
    return (100 * np.sqrt(span**2 / 2 - (2 * np.log(2) - 1) * move**2)).rename(VOLATILITY)
