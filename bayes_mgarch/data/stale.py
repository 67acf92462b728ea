"""Runs of zero returns, which a vendor's repeated price leaves while an asset does not trade."""

import json

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataWarning, listed, warn

#: The key in ``attrs`` of the dates that were emptied after a series' last return.
ONGOING = "ongoing_suspensions"
#: A run is a suspension if it has at least this many dates, and is rarer than this by chance.
_SHORTEST_RUN = 5
_CHANCE = 1e-7
#: The chance of a zero is its share of this many earlier returns,
_RECENT = 250
#: together with this many imagined ones, of which half are zero.
_IMAGINED = 20


def _runs(marks: np.ndarray) -> np.ndarray:
    """Give the start and the stop of each run of marks."""
    return np.flatnonzero(np.diff(np.r_[False, marks, False])).reshape(-1, 2)


def _suspended(values: np.ndarray) -> np.ndarray:
    """Mark one series' zeros that are no trades. Nothing after a run bears on it."""
    own = np.flatnonzero(~np.isnan(values))
    zero = values[own] == 0
    found = np.zeros(len(values), dtype=bool)
    runs = _runs(zero & ~zero.all())
    starts, stops = runs.T
    # Zeros straight after a long closure continue it.
    continues = np.diff(own, prepend=own[:1])[starts] > _SHORTEST_RUN
    for k in np.flatnonzero(continues | (stops - starts >= _SHORTEST_RUN)):
        start, stop = runs[k]
        earlier = zero[:start][~found[own[:start]]][-_RECENT:]
        chance = (earlier.sum() + _IMAGINED / 2) / (len(earlier) + _IMAGINED)
        found[own[start:stop]] = continues[k] or chance ** (stop - start) < _CHANCE
    return found


def without_suspensions(frame: pd.DataFrame) -> pd.DataFrame:
    """Empty the runs of zeros that are too long for chance, and name them. Every row stays."""
    table = frame.to_numpy()
    marks = np.zeros(table.shape, dtype=bool)
    for i in np.flatnonzero((table == 0).any(axis=0)):
        marks[:, i] = _suspended(table[:, i])
    if not marks.any():
        return frame
    dates = frame.index
    spans = [
        f"{frame.columns[i]} from {listed(dates[[start]])} to {listed(dates[[stop - 1]])}"
        for i in np.flatnonzero(marks.any(axis=0))
        for start, stop in _runs(marks[:, i])
    ]
    warn(
        f"These prices stand still, so the dates count as having no trades: {listed(spans, 10)}.",
        DataWarning,
    )
    found = frame.mask(marks)
    ongoing = marks & ~found.notna()[::-1].cummax()[::-1].to_numpy()
    record = {str(frame.columns[i]): dates[ongoing[:, i]] for i in np.flatnonzero(ongoing.any(0))}
    if record and (isinstance(dates, pd.DatetimeIndex) or dates.dtype.kind in "iu"):
        found.attrs[ONGOING] = json.dumps(
            {name: list(own) for name, own in record.items()}, default=str
        )
    return found


def with_ongoing_zeros(frame: pd.DataFrame) -> pd.DataFrame:
    """Put back the zeros of suspensions that have not ended, so that new rows continue them."""
    if ONGOING not in frame.attrs:
        return frame
    index = frame.index
    record = json.loads(frame.attrs[ONGOING])
    if isinstance(index, pd.DatetimeIndex):
        record = {
            name: pd.to_datetime(own, utc=True).tz_convert(index.tz).as_unit(index.unit)
            for name, own in record.items()
        }
    for own in record.values():
        index = index.union(own)
    whole = frame.reindex(index.rename(frame.index.name))
    for name, own in record.items():
        whole.loc[own, whole.columns.astype(str) == name] = 0.0
    del whole.attrs[ONGOING]
    return whole
