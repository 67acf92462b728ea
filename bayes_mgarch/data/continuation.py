"""Whether new rows plausibly continue the returns that a fit has seen."""

import numpy as np
import pandas as pd

from bayes_mgarch.data import moves
from bayes_mgarch.data.labels import are_later
from bayes_mgarch.data.overlap import Overlap
from bayes_mgarch.data.parsing.hints import option
from bayes_mgarch.data.units import Units
from bayes_mgarch.exceptions import DataError, DataWarning, listed, warn

#: With at least this many new rows, their own spread is enough to show their units.
_MANY_ROWS = 5
#: New values this many times larger or smaller than the old are probably in other units.
_OTHER_UNITS = 30
#: A single realized variance is suspect from this many times its usual size, or that share of it.
_OTHER_MEASURE = 60
#: With only a few new rows, values of more than this many standard deviations are suspect,
_TOO_LARGE = 10
#: or of more than this many if they are all positive, as prices are,
_TOO_LARGE_RISE = 6
#: unless they are within these log returns, which whole markets have had.
_REAL_MOVE = 0.5
_REAL_RISE = 0.2
#: With only a few new rows, values this many times smaller than usual are suspect.
_TOO_SMALL = 40
#: This many of the latest dates are used to measure how large returns are at present.
_RECENT = 20
#: Successive prices differ by less than this share, which successive returns seldom do.
_ALIKE = 0.05
#: A price that changes by a factor of more than this is taken for a misprint.
_LARGEST_FACTOR = 9
#: Returns of unknown units are taken for fractions if their usual deviation is below this.
_LARGEST_FRACTION = 0.06
_CONFIRM = "If the values are right, pass confirm=True (--confirm)."


def _whole(frame: pd.DataFrame) -> float:
    """Give the number that stands for 100% in a table of returns."""
    if "units" in frame.attrs:
        return Units.of(None, frame).whole
    deviations = [moves.usual_deviation(x[~np.isnan(x)]) for x in frame.to_numpy().T]
    return 1.0 if max(deviations) < _LARGEST_FRACTION else 100.0


def check_values(
    frame: pd.DataFrame, is_new: np.ndarray, positive: np.ndarray, overlap: Overlap
) -> None:
    """Refuse values of `frame` that are new, and look like prices, other units or a split.

    `positive` marks the series that are measures of volatility, and not returns.
    """
    old = overlap.old
    whole = _whole(old)
    units = old.attrs.get("units")
    if units is None or overlap.given.attrs.get("units") != units:
        later = frame[are_later(old.index, frame.index)]
        # Series that have returns on the same new dates are judged together.
        patterns, owners = np.unique(later.notna().to_numpy(), axis=1, return_inverse=True)
        for k, dates in enumerate(patterns.T if len(later) else ()):
            own = np.flatnonzero(owners == k)
            earlier = [old.iloc[:, i].dropna().to_numpy() for i in own]
            length = min(map(len, earlier))
            if dates.any() and length >= _MANY_ROWS:
                before = np.column_stack([values[-length:] for values in earlier])
                rows = later.iloc[dates, own]
                _check_units(before, rows, positive[own], whole, overlap.mostly_agrees)
    suspects = [
        move
        for move in moves.large_moves(frame / whole, is_new & ~positive)
        if move.ratio(moves.SPLITS) or abs(move.growth) > np.log(_LARGEST_FACTOR)
    ]
    if suspects:
        raise DataError(
            f"These moves look like splits, misprints or prices: {moves.in_words(suspects)}. "
            "Correct a misprint in the file. For a split, read adjusted prices, or read some weeks "
            f"of these with {option('splits', 'adjust')}. {_CONFIRM}"
        )


def _check_units(
    before: np.ndarray, new: pd.DataFrame, positive: np.ndarray, whole: float, overlaps: bool
) -> None:
    """Refuse new rows without gaps that look like prices, or seem to be in other units.

    A few rows can be tiny or alike by chance, so those pass if they came with an agreeing overlap.
    """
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
    too_large, real = (
        (_TOO_LARGE_RISE, _REAL_RISE) if (after > 0).all() else (_TOO_LARGE, _REAL_MOVE)
    )
    unreal = (np.abs(after).max(axis=0) > real * whole) | (len(new) > 2)
    far = (np.median(np.abs(z), axis=0) > too_large) & unreal
    large = known & np.where(few, far, ratio > _OTHER_UNITS)
    small = known & np.where(few, _all_tiny(tiny, after != 0), ratio < 1 / _OTHER_UNITS)
    prices = few & (after > 0).all(axis=0) & _alike(after, z)
    if overlaps:
        small &= ~few
        prices &= np.abs(z).min(axis=0) > 3
    apart = large | small
    if prices.any():
        raise DataError(
            f"{listed(new.columns[prices])}: the new values are positive and nearly equal, as "
            f'prices are. Pass returns, such as as_returns(prices, kind="prices"). {_CONFIRM}'
        )
    if apart.any():
        may_be_prices = (large & ~positive & (after > 0).all(axis=0)).any()
        question = "Are they prices, and not returns? " if may_be_prices else ""
        raise DataError(
            f"{listed(new.columns[apart])}: the new values are {ratio[apart][0]:.3g} times the "
            f"size of the earlier ones. {question}Are they in the same units, and adjusted for "
            f"splits? {_CONFIRM}"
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


def moves_in_words(frame: pd.DataFrame, among: np.ndarray) -> list[str]:
    """Name, in at most one sentence, the large ones of the returns that `among` marks."""
    if not among.any() or len(frame) <= _RECENT:
        return []
    found = moves.large_moves(frame / _whole(frame), among)
    return [f"Large new moves, taken as real: {moves.in_words(found)}."] if found else []


def warn_of_moves(frame: pd.DataFrame, is_new: np.ndarray) -> None:
    """Name the new returns that are large. Only their source can tell whether they are real."""
    for words in moves_in_words(frame, is_new):
        accept = option("revised", "accept")
        warn(f"{words} If one is wrong, give the corrected history with {accept}.", DataWarning)


def check_measures(measures: pd.DataFrame, is_new: np.ndarray) -> None:
    """Refuse new realized variances that are so far from those before as to be in other units."""
    usual = measures.rolling(_RECENT, min_periods=1).median().shift()
    ratios = (measures / usual).where(is_new & (measures > 0))
    apart = np.argwhere(np.abs(np.log(ratios.to_numpy())) > np.log(_OTHER_MEASURE))
    if len(apart):
        t, i = apart[0]
        raise DataError(
            f"{measures.columns[i]} on {listed(measures.index[t : t + 1])} is "
            f"{ratios.iloc[t, i]:.3g} times its usual size. Is it in the same units? {_CONFIRM}"
        )


def check_dates(old: pd.Index, new: pd.Index, overlaps: bool = True) -> None:
    """Warn of a gap before or among the new dates that is far longer than the earlier gaps.

    Unless the new rows were given with some old ones, a shorter gap before them is suspect too.
    """
    if not isinstance(old, pd.DatetimeIndex | pd.PeriodIndex) or len(old) < _MANY_ROWS:
        return
    if not len(new):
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
