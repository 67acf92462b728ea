"""Returns that stand far out from those around them: crashes, misprints and splits."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayes_mgarch.exceptions import listed

#: A move is large if it is this many times the usual deviation.
_LARGE = 6
#: Two successive moves that nearly cancel are large from this many times that deviation.
_LARGE_IF_REVERSED = 4.5
#: The usual deviation is the larger of those within these numbers of dates.
_WINDOWS = (20, 250)
#: For normal returns, this is the upper quartile of their size over their standard deviation.
_UPPER_QUARTILE = 1.15
#: The usual numbers of new shares for one old share. Reverse splits have the whole ones.
SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)
#: The ratios of bonus issues, which real crashes match about as often.
BONUS_ISSUES = (1.2, 1.25, 1.3, 4 / 3, 1.4, 1.6, 5 / 3, 1.75, 1.8)


@dataclass(frozen=True)
class Move:
    """One large return.

    Attributes
    ----------
    series, date
        Where it is.
    growth
        The logarithm of the ratio of its two prices.
    deviation
        The usual deviation of the returns around it, in the same units.
    is_reversed
        Whether the return before or after it undoes it, as after a misprinted price.
    """

    series: Hashable
    date: Hashable
    growth: float
    deviation: float
    is_reversed: bool

    @property
    def size(self) -> float:
        """The number of usual deviations."""
        return abs(self.growth) / self.deviation

    def ratio(self, ratios: Iterable[float]) -> float | None:
        """Give the ratio of a split that would leave an ordinary return, if one of these would."""
        given = np.array(list(ratios))
        candidates = given if self.growth < 0 else 1 / given[given % 1 == 0]
        left = np.abs(self.growth + np.log(candidates))
        allowed = np.clip(3 * self.deviation, 0.03, max(0.13 * abs(self.growth), 0.03))
        return float(candidates[left.argmin()]) if left.min() < min(allowed, 0.12) else None

    @property
    def place(self) -> str:
        """The series and the date, in words."""
        return f"{self.series} on {listed([self.date])}"

    def __str__(self) -> str:
        change = np.expm1(min(self.growth, 50))
        facts = [f"{change:+.1%}" if change < 100 else "a rise of over 100 times"]
        facts.append(f"{self.size:.0f} times the usual deviation")
        if self.is_reversed:
            facts.append("undone by the date next to it, as after a misprint")
        elif ratio := self.ratio(SPLITS + BONUS_ISSUES):
            facts.append(f"near a split of {terms(ratio)}")
        return f"{self.place} ({', '.join(facts)})"


def terms(ratio: float) -> str:
    """Write the ratio of a split as new shares for old ones, such as "3 for 2"."""
    fraction = Fraction(ratio).limit_denominator(100)
    return f"{fraction.numerator} for {fraction.denominator}"


def usual_deviation(values: np.ndarray) -> float:
    """Estimate a standard deviation in a way that large moves and days without trades leave be."""
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.75)) / _UPPER_QUARTILE if len(sizes) else np.nan


def _deviations_around(growth: np.ndarray, rows: np.ndarray, reach: int) -> np.ndarray:
    """Give `usual_deviation` of the other returns within `reach` of each of these rows."""
    sizes = np.pad(np.abs(np.where(growth == 0, np.nan, growth)), reach, constant_values=np.nan)
    windows = sliding_window_view(sizes, 2 * reach + 1)[rows]
    windows[:, reach] = np.nan
    ranks = (0.75 * np.isfinite(windows).sum(axis=1)).astype(int)
    return np.sort(windows)[np.arange(len(rows)), ranks] / _UPPER_QUARTILE


def large_moves(growth: pd.DataFrame, among: np.ndarray) -> list[Move]:
    """Find the large ones of the log returns that `among` marks, the largest first."""
    found = []
    table = growth.to_numpy()
    for i in np.flatnonzero(among.any(axis=0)):
        own = np.flatnonzero(~np.isnan(table[:, i]))
        values = table[own, i]
        # Most returns of a long series are ruled out at once.
        floor = 2.5 * usual_deviation(values) if len(values) > _WINDOWS[0] else 0.0
        rows = np.flatnonzero(among[own, i] & (np.abs(values) > floor))
        if not len(rows):
            continue
        sizes = np.abs(values[rows])
        deviations = np.fmax.reduce([_deviations_around(values, rows, k) for k in _WINDOWS])
        neighbours = np.pad(values, 1)[[rows, rows + 2]]
        undone = (np.abs(neighbours + values[rows]) < 0.25 * sizes).any(axis=0)
        # A halving is worth naming even in a very volatile series.
        least = np.select([sizes > 0.6, undone], [3, _LARGE_IF_REVERSED], _LARGE)
        found += [
            Move(growth.columns[i], growth.index[own[t]], values[t], deviation, bool(is_reversed))
            for t, deviation, is_reversed, is_large in zip(
                rows, deviations, undone, sizes > least * deviations, strict=True
            )
            if is_large
        ]
    return sorted(found, key=lambda move: -abs(move.growth))


def in_words(moves: list[Move], most: int = 20) -> str:
    """List the first `most` moves, and count the rest."""
    more = f"; and {len(moves) - most} more" if len(moves) > most else ""
    return "; ".join(map(str, moves[:most])) + more
