"""Daily volatility from open, high, low and close prices."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, check_choice, listed


def range_volatility(prices: pd.DataFrame, estimator: str = "parkinson") -> pd.Series:
    """Estimate each date's volatility, in percent, from its range.

    Parameters
    ----------
    prices
        The columns High and Low, and for ``"garman-klass"`` Open and Close, in any case.
    estimator
        ``"parkinson"`` (1980) is ln(high / low) / √(4 ln 2). ``"garman-klass"`` (1980) also uses
        the move from open to close.
    """
    check_choice("estimator", estimator, ("parkinson", "garman-klass"))
    needed = ["high", "low", "open", "close"][: 2 if estimator == "parkinson" else 4]
    table: Any = pd.DataFrame(prices).rename(columns=lambda name: str(name).strip().lower())
    if absent := [name for name in needed if list(table.columns).count(name) != 1]:
        raise DataError(f"The prices need exactly one column for each of: {', '.join(absent)}.")
    table = table[needed].apply(pd.to_numeric, errors="coerce").dropna(how="all")
    inside = (table.max(axis=1) == table["high"]) & (table.min(axis=1) == table["low"])
    if (bad := ~(inside & (table > 0).all(axis=1))).any():
        raise DataError(
            f"On {listed(table.index[bad])} a price is missing, not positive, or outside the range "
            "from low to high."
        )
    span = np.log(table["high"] / table["low"])
    if estimator == "parkinson":
        return (100 * span / np.sqrt(4 * np.log(2))).rename("range")
    move = np.log(table["close"] / table["open"])
    return (100 * np.sqrt(span**2 / 2 - (2 * np.log(2) - 1) * move**2)).rename("range")
