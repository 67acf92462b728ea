"""Let a fit see later dates, with its parameters, start values and targets as they were."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import continuation, measures, overlap, units
from bayes_mgarch.data.checks import check_size
from bayes_mgarch.data.periods import SlowSeries, by_name, with_lags
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, DataWarning, check_choice, listed, warn
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.results.state import FitState
from bayes_mgarch.spec import measures_of, slow_series

#: What `clean` calls a single series that has no name.
_UNNAMED = "returns"


def update[F: FitState](fit: F, new_returns: Any, regressors: Any, revised: str = "raise") -> F:
    """Implement `Fit.update`."""
    check_choice("value of revised", revised, ("raise", "keep"))
    old = fit.data
    positive = fit.structure.observation.positive_series(fit.structure.layout)
    if isinstance(new_returns, pd.DataFrame | pd.Series) and fit.left_out:
        new_returns = new_returns.drop(
            list(fit.left_out), axis=new_returns.ndim - 1, errors="ignore"
        )
    beside = list(measures_of(fit.spec)) if regressors is None else []
    table = _as_rows(new_returns, pd.Index([*old.frame.columns, *beside]))
    insist = old.frame.attrs.get("kind") == "returns" or any(positive)
    new = measures.separated(table, measures_of(fit.spec), insist, continued=True)
    given = _in_order(new, old.frame.columns)
    labels = _labels(old.frame, given)
    later = _later(old.frame.index, labels)
    if not later.all():
        overlap.check(old.frame, given.set_axis(labels)[~later], revised)
    if not later.any():
        warn(
            f"These returns have no date after the fit's last, {listed(old.frame.index[-1:])}, so "
            "it has seen nothing new.",
            DataWarning,
        )
        return fit
    continuation.check_first_prices(old.frame, table)
    block = given[later]
    dates = labels[later]
    check_size(len(old.frame) + len(block), block.shape[1], staged=fit.wide)
    index = _joined(old.frame.index, dates)
    frame = pd.DataFrame(np.vstack([old.frame, block]), index, old.frame.columns)
    frame.attrs = old.frame.attrs | units.record(frame, old.frame.attrs.get("units"))
    # Regressors carry the caller's labels, unless the returns came with none.
    rows = block.index if isinstance(table, pd.Series | pd.DataFrame) else len(block)
    by_position = isinstance(rows, int) or not isinstance(regressors, pd.Series | pd.DataFrame)
    slow = slow_series(fit.spec)
    if by_position and not slow and np.shape(regressors)[:1] == (len(given),):
        regressors = pd.DataFrame(regressors)[later]
        rows = len(block)

    def align(values: Any, names: Sequence[str]) -> pd.DataFrame | None:
        return with_lags(
            values, names, slow, dates, lambda x, y: aligned(x, y, rows), old.regressors
        )

    taken = None if new.regressors is None else new.regressors[later]
    inputs = measures.joined(regressors, taken, fit.spec.regressors, align)
    if inputs is not None:
        _check_regressors(old, regressors, revised)
        _check_slow_series(old, regressors, slow, revised)
        inputs = pd.concat([old.regressors, inputs], ignore_index=True).set_axis(index)
    updated = fit.extended(Returns(frame, old.labelled, inputs))
    Structure.of(fit.spec, updated.data)  # This runs the parts' checks of the data.
    continuation.check_values(old.frame, frame.iloc[len(old.frame) :], positive)
    continuation.check_dates(old.frame.index, dates, not later.all())
    return updated


def _check_regressors(old: Returns, regressors: Any, revised: str) -> None:
    """Name any value that dated regressors give differently for the old dates."""
    dated = isinstance(getattr(regressors, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    if old.regressors is None or not dated:
        return
    frame = pd.DataFrame(regressors).rename(columns=str)
    seen = frame.loc[frame.index.isin(old.frame.index)].sort_index()
    if len(seen) and set(seen.columns) == set(old.regressors.columns):
        before = old.regressors.loc[seen.index]
        overlap.check(before, seen[before.columns].astype(float), revised)


def _check_slow_series(old: Returns, regressors: Any, slow: list[SlowSeries], revised: str) -> None:
    """Name any value of a weekly or monthly series that is still read, and has changed."""
    for series in slow:
        given = by_name(regressors, slow).get(series.name)
        if given is not None and old.regressors is not None:
            before, after = series.overlap(given, old.regressors)
            if len(before):
                overlap.check(before, after, revised)


def _as_rows(given: Any, series: pd.Index) -> Any:
    """Give a single date's returns the shape of a table, and leave all else as it is."""
    if isinstance(given, pd.Series):
        by_series = set(map(str, given.index)) == set(map(str, series))
        if by_series and (len(series) > 1 or isinstance(series[0], str)):
            return given.to_frame().T
    elif isinstance(given, Mapping):
        if given and all(map(np.isscalar, given.values())):
            return pd.DataFrame([given])
    elif isinstance(given, float | int | np.number):
        return np.array([given])
    elif isinstance(given, list | tuple | np.ndarray) and len(series) > 1:
        return [given] if np.asarray(given, dtype=object).ndim == 1 else given
    elif isinstance(given, np.ndarray):
        return np.atleast_1d(given)
    return given


def _in_order(new: Returns, series: pd.Index) -> pd.DataFrame:
    """Match columns by name, or by position if they have no names."""
    frame = new.frame.rename(columns=str)
    names = list(map(str, series))
    if set(frame.columns) == set(names):
        return frame[names]
    unnamed = list(new.frame.columns) in ([_UNNAMED], list(range(frame.shape[1])))
    if frame.shape[1] == len(names) and (unnamed or names in ([_UNNAMED], ["0"])):
        return frame
    found = f"{frame.shape[1]} without names" if unnamed else listed(frame.columns)
    raise DataError(
        f"The new returns must have the fit's series, {listed(names)}, and they have {found}. "
        "Give NaN for a series that has no return."
    )


def _labels(old: pd.DataFrame, new: pd.DataFrame) -> pd.Index:
    """Give the labels of the new rows on the old ones' calendar."""
    before = old.index
    after = new.index
    if after.dtype.kind in "iu" and after[0] == 0 and after.is_monotonic_increasing:
        # Rows that are counted from zero are a history only if they repeat the old values.
        if before.dtype.kind in "iu" and overlap.repeats(old, new):
            return after
        if len(new) >= len(old) and overlap.repeats(old, new.iloc[: len(old)].set_axis(before)):
            return before.append(_next_labels(before, len(new) - len(old)))
        return _next_labels(before, len(new))
    if _kind(before) != _kind(after):
        raise DataError(
            f"The fit's rows are labelled by {_kind(before)}, and the new ones by {_kind(after)}. "
            "Give the new returns the same kind of index."
        )
    if isinstance(before, pd.DatetimeIndex) and before.tz is not None:
        after = after.tz_convert(before.tz)
    return after


def _later(before: pd.Index, after: pd.Index) -> np.ndarray:
    """Mark the new rows that follow the old ones."""
    if before.is_monotonic_increasing and before.inferred_type != "string":
        return np.asarray(after > before[-1])
    seen = after.isin(before)
    return ~np.logical_or.accumulate(seen[::-1])[::-1]


def _next_labels(index: pd.Index, count: int) -> pd.Index:
    """Label rows that were only counted from zero."""
    if not count:
        return index[:0]
    if index.dtype.kind in "iu":
        return pd.RangeIndex(index.max() + 1, index.max() + 1 + count)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=count)
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return pd.date_range(index[-1], periods=count + 1, freq=index.freq, unit=index.unit)[1:]
    raise DataError(
        f"The new returns have no dates, and the fit's end on {listed(index[-1:])} with no fixed "
        "frequency. Pass a Series or DataFrame with the dates as its index."
    )


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return f"dates {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "numbers" if index.dtype.kind in "iuf" else f"{index.inferred_type} labels"


def _joined(before: pd.Index, after: pd.Index) -> pd.Index:
    index = before.append(after).rename(before.name)
    if isinstance(before, pd.DatetimeIndex) and before.freq is not None:
        regular = pd.date_range(before[0], periods=len(index), freq=before.freq, unit=index.unit)
        return regular.rename(before.name) if regular.equals(index) else index
    return index
