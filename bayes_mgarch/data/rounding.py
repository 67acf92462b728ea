"""How far the rounding of prices can have moved the returns that were made from them.

A vendor rounds its adjusted prices anew after each dividend, so two downloads of one history differ
a little everywhere. The reader records a bound for each series and year, as text in ``attrs``.
"""

import json

import numpy as np
import pandas as pd

#: Vendors adjust in single precision, so prices differ by this share however many digits they have.
_SINGLE_PRECISION = 2e-6
_MOST_DECIMALS = 8


def _years(index: pd.Index) -> np.ndarray:
    return index.year.to_numpy() if isinstance(index, pd.DatetimeIndex) else np.zeros(len(index))


def _last_digit(prices: np.ndarray) -> float:
    """Give the largest share of a price that one unit of its last digit can be.

    Files have either a fixed number of decimals or a fixed number of significant digits.
    """
    scaled = prices[:, None] * 10.0 ** np.arange(_MOST_DECIMALS)
    decimals = (np.abs(scaled - scaled.round()) > 1e-14 * scaled).sum(axis=1)
    magnitudes = np.floor(np.log10(prices))
    # Some prices end in zeros by chance, and a few may have more digits than the rest.
    rank = int(0.8 * len(prices))
    usual_decimals = np.sort(decimals)[rank]
    usual_digits = np.sort(decimals + magnitudes)[rank]
    units = 10.0 ** np.maximum(-usual_decimals, magnitudes - usual_digits)
    return max(float((units / prices).max()), _SINGLE_PRECISION)


def describe(prices: pd.DataFrame) -> str:
    """Give the record for percent log returns. Each of a return's prices is off by half a unit."""
    years = _years(prices.index)
    record = {}
    for name, values in zip(prices, prices.to_numpy().T, strict=True):
        valid = values > 0
        record[str(name)] = {
            str(int(year)): float(f"{100 * _last_digit(values[valid & (years == year)]):.2g}")
            for year in np.unique(years[valid])
        }
    return json.dumps(record)


def bounds(record: str | None, index: pd.Index, series: pd.Index) -> np.ndarray:
    """Give the recorded bound of each return, dates by series, or NaN where there is none."""
    if record is None:
        return np.full((len(index), len(series)), np.nan)
    table = pd.DataFrame(json.loads(record), dtype=float).rename(index=int).sort_index()
    # A year's first return reads a price of the year before.
    table = table.rolling(2, min_periods=1).max()
    return table.reindex(index=_years(index), columns=series.astype(str)).to_numpy(float)


def merged(old: str | None, new: str | None) -> str | None:
    """Give the record of a table that holds returns from two sources."""
    if not (old and new):
        return old or new
    record = json.loads(old)
    for name, by_year in json.loads(new).items():
        if name in record:
            own = record[name]
            own |= {year: max(bound, own.get(year, 0.0)) for year, bound in by_year.items()}
    return json.dumps(record)
