"""What a panel's gaps say about its series: which overlap, and which have ended."""

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import listed

#: A return from prices spans at most this many of the table's dates. A series that has had no
#: return for longer has ended.
LONGEST_SPAN = 20
#: A series may be closed for this many dates at the end, without any sign that it has ended.
_USUAL_CLOSURE = 5


def common_dates(present: np.ndarray) -> np.ndarray:
    """Count each pair's common dates, from marks that are dates by series."""
    marks = present.astype(float)
    return marks.T @ marks


def pairs_named(names: pd.Index, marked: np.ndarray) -> str:
    """List the pairs that a symmetric matrix marks."""
    return listed([f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(marked, 1))])


def first_to_last(present: np.ndarray) -> np.ndarray:
    """Mark each series' dates from its first return to its last."""
    return np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]


def lifetimes(present: np.ndarray) -> np.ndarray:
    """Mark each series' dates from its first return on, until it ends."""
    later = np.logical_or.accumulate(present[::-1])[::-1]
    return np.logical_or.accumulate(present) & (later | ~ended(present))


def dates_since_last(present: np.ndarray) -> np.ndarray:
    """Count the dates after each series' last return."""
    return present[::-1].argmax(axis=0)


def ended(present: np.ndarray) -> np.ndarray:
    """Mark the series that no longer trade."""
    return dates_since_last(present) > LONGEST_SPAN


def may_have_ended(present: np.ndarray) -> np.ndarray:
    """Mark the other series that have now been closed for longer than they ever were."""
    longest = [np.diff(np.flatnonzero(marks)).max(initial=1) - 1 for marks in present.T]
    return ~ended(present) & (dates_since_last(present) > np.maximum(longest, _USUAL_CLOSURE))


def last_returns(frame: pd.DataFrame, marked: np.ndarray) -> str:
    """Name some series with the dates of their last returns."""
    names = frame.columns[marked]
    return listed([f"{x} (last return {listed([frame[x].last_valid_index()])})" for x in names])


def storable(index: pd.Index) -> pd.Index:
    """Give labels that netCDF can hold: local times without their zone, and periods' starts."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        local = index.tz_localize(None)
        # Where the clocks go back, an hour repeats in local time but not in UTC.
        return local if local.is_unique or index.tz is None else index.tz_convert(None)
    return pd.DatetimeIndex(index) if index.inferred_type == "date" else index
