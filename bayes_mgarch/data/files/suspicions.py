"""Warnings about returns that were computed as asked, and are probably not what was meant."""

import numpy as np
import pandas as pd

from bayes_mgarch.data.files.joining import Chosen
from bayes_mgarch.data.files.rates import may_be_rate
from bayes_mgarch.data.parsing.hints import COLUMNS, option
from bayes_mgarch.exceptions import DataWarning, listed, warn

#: The usual ratios of splits and of reverse splits.
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
#: A split moves the price by at least this many robust standard deviations.
_STANDS_OUT = 8
#: It is also far larger than any other move within this many dates.
_NEAR = 10


def warn_of_rates(chosen: Chosen) -> None:
    """Warn of series that were taken for prices, though their words suggest rates."""
    names = [column.name for file, column in chosen if may_be_rate(column, file.path.stem)]
    if names:
        warn(
            f"{listed(names)}: read as prices, but the file's words suggest interest rates. For "
            f"their differences, use {option('kind', 'levels')}. If they are prices, say so with "
            f"{option('kind', 'prices')}.",
            DataWarning,
        )


def _splits(prices: pd.Series) -> list[str]:
    moves = np.log(prices[prices > 0]).diff().dropna()
    if len(moves) < 2:
        return []
    deviation = 1.5 * min(moves.abs().median(), moves.abs().nsmallest(len(moves) - 1).mean())
    large = moves[moves.abs() > max(_STANDS_OUT * deviation, 0.3)]
    found = []
    for when, move in large.items():
        place = int(np.argmax(moves.index == when))
        near = moves.iloc[max(place - _NEAR, 0) : place + _NEAR + 1].drop(when).abs().max()
        distances = np.abs(np.log(_SPLITS) - abs(move))
        close = distances.min() < np.clip(3 * deviation, 0.03, 0.1)
        # Real moves reach a third, but seldom in a calm stretch.
        if close and abs(move) > near * (2 if distances.argmin() else 6) and not 0 < move < 0.5:
            ratio = f"{_SPLITS[distances.argmin()]:g}"
            terms = f"{ratio} for 1" if move < 0 else f"1 for {ratio}"
            found.append(f"{prices.name} on {listed(pd.Index([when]))} ({terms})")
    return found


def warn_of_splits(chosen: Chosen) -> None:
    """Warn of prices that jump by the ratio of a split, unless they are called adjusted."""
    columns = (column for _, column in chosen if column.field != "adjusted")
    found = [split for column in columns for split in _splits(column.series)]
    if found:
        warn(
            f"These moves look like splits that the prices are not adjusted for: {listed(found)}. "
            f"If they are, read adjusted prices or returns, with {COLUMNS} if the file has them.",
            DataWarning,
        )


def warn_of_mixed_units(chosen: Chosen) -> None:
    """Warn if only some series of returns are written with percent signs."""
    marked = [column.name for _, column in chosen if column.percent]
    if 0 < len(marked) < len(chosen):
        warn(
            f"{listed(marked)}: 1.5% is read as 1.5, and the other returns have no percent sign. "
            "Check that all are in the same units.",
            DataWarning,
        )
