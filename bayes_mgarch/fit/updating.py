"""Let a fit see later dates and corrections, with its parameters and targets as they were."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import (
    bars,
    calendar,
    continuation,
    labels,
    measures,
    rounding,
    seams,
    stale,
    units,
)
from bayes_mgarch.data.checks import check_size
from bayes_mgarch.data.frames import as_pandas
from bayes_mgarch.data.overlap import REVISED, Overlap
from bayes_mgarch.data.periods import by_name, with_lags
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.data.returns import Returns, dated
from bayes_mgarch.exceptions import DataWarning, check_choice, listed, warn
from bayes_mgarch.fit import reweighting
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.spec import measures_of, reads_ranges, slow_series, wants_bars
from bayes_mgarch.model.structure import Structure

#: A report names the large moves that updates brought on this many of the last dates.
_LATEST_DATES = 10
_ROUNDING_OF_RANGES = 0.2


def update[F: FitState](
    fit: F, new_returns: Any, regressors: Any, revised: str, *, reweight: bool, confirm: bool
) -> F:
    """Implement `Fit.update`."""
    check_choice("value of revised", revised, REVISED)
    check_choice("value of reweight", reweight, (False, True))
    check_choice("value of confirm", confirm, (False, True))
    if reweight:
        reweighting.check(fit)
    data, is_new, overlap = _merged(fit, new_returns, dated(regressors), revised, confirm)
    if data is None:
        updated: Any = fit
        warn(
            f"These returns have no date after the fit's last, {listed(fit.data.frame.index[-1:])}"
            ", so it has seen nothing new.",
            DataWarning,
        )
    else:
        updated = _on_data(fit, data, overlap)
        continuation.warn_of_moves(data.frame, is_new & ~_positive(fit))
        later = overlap.given.index[labels.are_later(overlap.old.index, overlap.given.index)]
        continuation.check_dates(overlap.old.index, later, len(overlap.dates) > 0)
    return reweighting.reweighted(updated, len(updated.data.frame)) if reweight else updated


def with_simulated_dates[F: FitState](fit: F, returns: np.ndarray) -> F:
    """Continue a fit by returns from a model, about whose size there can be no doubt."""
    data, _, overlap = _merged(fit, returns, None, "raise", True)
    assert data is not None
    return _on_data(fit, data, overlap)


def latest_moves(fit: FitState) -> list[str]:
    """Name, in at most one sentence, the large moves of the last dates that updates brought."""
    frame = fit.data.frame
    latest = np.arange(len(frame)) >= max(fit.n_fitted, len(frame) - _LATEST_DATES)
    return continuation.moves_in_words(frame, latest[:, None] & ~_positive(fit))


def _positive(fit: FitState) -> np.ndarray:
    return np.asarray(fit.structure.observation.positive_series(fit.structure.layout))


def _cleaned(fit: FitState, new_returns: Any, has_regressors: bool, confirm: bool) -> Returns:
    """Clean the user's rows. They keep the ``attrs`` that say which prices they were made from."""
    old = fit.data.frame
    table = as_pandas(new_returns)
    if isinstance(table, pd.Series) and bars.are_bars(row := table.to_frame().T):
        table = row
    if wants_bars(fit.spec):
        bars.refuse_prices(table)
    if reads_ranges(fit.spec) and old.shape[1] == 1 and bars.are_bars_of_one(table):
        table = bars.of_one(table, old.columns[0])
    if isinstance(table, pd.DataFrame | pd.Series) and fit.left_out:
        level = 1 if bars.are_bars(table) else None
        table = table.drop(list(fit.left_out), axis=table.ndim - 1, level=level, errors="ignore")
    beside = [] if has_regressors else list(measures_of(fit.spec))
    table = labels.as_rows(table, pd.Index([*old.columns, *beside]))
    insist = confirm or old.attrs.get("kind") == "returns" or any(_positive(fit))
    return measures.separated(table, measures_of(fit.spec), insist, continued=True)


def _merged(
    fit: FitState, new_returns: Any, regressors: Any, revised: str, confirm: bool
) -> tuple[Returns | None, np.ndarray, Overlap]:
    """Give the grown data or None if nothing is new, marks of its new values, and the overlap."""
    old = stale.with_ongoing_zeros(fit.data.frame)
    new = _cleaned(fit, new_returns, regressors is not None, confirm)
    first_prices = seams.recorded(new_returns, seams.FIRST)
    ended = old.columns[calendar.ended(fit.data.present)].astype(str)
    optional = [*first_prices, *ended]
    given = labels.in_order(new.frame, old.columns, optional).set_axis(old.columns, axis=1)
    given = given.set_axis(labels.on_calendar(old, given))
    overlap = Overlap(labels.reopened(old, given), given)
    later = given[labels.are_later(overlap.old.index, given.index)]
    seams.check_first_dates(overlap.old, given, first_prices)
    is_refused = revised == "raise" and overlap.revisions.any()
    if not (confirm or is_refused) and "units" in given.attrs:
        seams.check_first_prices(overlap, first_prices, seams.recorded(old, seams.LAST))
        if revised == "keep":
            seams.check_kept_prices(overlap, later)

    offered = overlap.arrivals | (overlap.revisions & (revised != "keep"))
    # Rows from earlier updates follow the latest rounding too, so that many updates equal one.
    updated_rows = overlap.dates.isin(fit.data.frame.index[fit.n_fitted :])[:, None]
    past = overlap.replaced(offered | (overlap.agrees & updated_rows))
    check_size(len(past) + len(later), old.shape[1], staged=fit.stages is not None)
    frame = pd.DataFrame(
        np.vstack([past, later]), labels.joined(past.index, later.index), old.columns
    )
    digits = rounding.merged(old.attrs.get("rounding"), given.attrs.get("rounding"))
    frame.attrs = old.attrs | units.record(frame, old.attrs.get("units"), digits)
    frame.attrs |= seams.merged(old, new_returns)
    is_new = pd.DataFrame(offered, overlap.dates).reindex(frame.index, fill_value=False)
    is_new = is_new.to_numpy(bool) | frame.index.isin(later.index)[:, None]

    if not confirm and not overlap.mostly_differs:
        continuation.check_values(frame, is_new, _positive(fit), overlap)
    overlap.report(revised, confirm)
    if not confirm:
        labels.refuse_repeated_periods(old.index, frame.index)
    is_labelled = not isinstance(new_returns, np.ndarray | list | tuple | float | int | np.number)
    inputs = _inputs(fit, new, given.index, frame.index, regressors, revised, is_labelled)
    same_inputs = inputs is None or inputs.reindex(fit.data.frame.index).equals(fit.data.regressors)
    data = Returns(frame, fit.data.labelled, inputs)
    if fit.data.ranges is not None:
        theirs = new.frame * np.nan
        theirs[:] = np.nan if new.ranges is None else new.ranges
        theirs = pd.DataFrame(
            labels.in_order(theirs, old.columns, optional).to_numpy(), given.index
        )
        data = replace(data, ranges=_ranges(fit, frame.index, theirs, is_new, revised))
        same_inputs &= np.array_equal(data.ranges, fit.data.ranges, equal_nan=True)  # type: ignore[arg-type]
    if not (offered.any() or len(later)) and same_inputs:
        return None, is_new, overlap
    if not confirm and (realized := measures_of(fit.spec)):
        fresh = labels.are_later(overlap.old.index, frame.index)[:, None]
        continuation.check_measures(measures.observed(data, realized), fresh)
    if not _positive(fit).any():
        data = data.traded()
        is_new = is_new[frame.index.isin(data.frame.index)] & data.present
    Structure.of(fit.spec, data)  # This runs the parts' checks of the data.
    return data, is_new, overlap


def _ranges(
    fit: FitState, dates: pd.Index, given: pd.DataFrame, is_new: np.ndarray, revised: str
) -> np.ndarray:
    """Give the ranges on all the `dates`. Each new or corrected return brings its own.

    A row that came by an update follows the latest bar. A fitted row does so only if revisions are
    accepted, and if it differs by more than adjusted prices do by rounding.
    """
    index = fit.data.frame.index
    old = pd.DataFrame(fit.data.ranges, index).reindex(dates).to_numpy()
    new = given.reindex(dates).to_numpy()
    is_fitted = dates.isin(index[: fit.n_fitted])[:, None]
    differs = ~np.isclose(new, old, rtol=_ROUNDING_OF_RANGES, atol=0)
    follows = np.where(is_fitted, differs & (revised == "accept"), revised != "keep")
    return np.where(is_new | (follows & ~np.isnan(new)), new, old)


def _inputs(
    fit: FitState,
    new: Returns,
    given_dates: pd.Index,
    dates: pd.Index,
    regressors: Any,
    revised: str,
    is_labelled: bool,
) -> pd.DataFrame | None:
    """Give the regressors on all the `dates`: the old ones as checked, and those of new rows."""
    old = fit.data.regressors
    slow = slow_series(fit.spec)
    fresh = given_dates.isin(dates) & ~given_dates.isin(fit.data.frame.index)
    # Regressors carry the caller's labels, unless the returns came with none.
    rows: Any = new.frame.index[fresh] if is_labelled else int(fresh.sum())
    by_position = not is_labelled or not isinstance(regressors, pd.Series | pd.DataFrame)
    own = regressors
    if by_position and not slow and np.shape(regressors)[:1] == (len(given_dates),):
        own = pd.DataFrame(regressors)[fresh]
        rows = int(fresh.sum())

    def align(values: Any, names: Sequence[str]) -> pd.DataFrame | None:
        return with_lags(
            values, names, slow, given_dates[fresh], lambda x, y: aligned(x, y, rows), old
        )

    taken = None if new.regressors is None else new.regressors.set_axis(given_dates)
    added = None
    if fresh.any():
        measured = None if taken is None else taken[fresh]
        added = measures.joined(own, measured, fit.spec.regressors, align)
    if old is None:
        return None
    # A series that is closed has no measure, so only complete rows are compared.
    complete = None if taken is None else taken[new.present.all(axis=1)]
    old = _checked_inputs(old, [complete, regressors], revised)
    for series in slow:
        if (values := by_name(regressors, slow).get(series.name)) is not None:
            old = series.checked(values, old, revised)
    if added is not None:
        old = pd.concat([old, added.set_axis(given_dates[fresh])])
    return old.reindex(dates)


def _checked_inputs(old: pd.DataFrame, tables: list[Any], revised: str) -> pd.DataFrame:
    """Treat any value that these tables give differently for the old dates as `revised` says."""
    for table in tables:
        if not isinstance(getattr(table, "index", None), pd.DatetimeIndex | pd.PeriodIndex):
            continue
        frame = pd.DataFrame(table).rename(columns=str)
        seen = frame.loc[frame.index.isin(old.index), frame.columns.isin(old.columns)].dropna()
        if seen.size:
            overlap = Overlap(old.loc[seen.index, seen.columns].sort_index(), seen.astype(float))
            overlap.report(revised)
            old = old.copy()
            old.update(overlap.replaced(overlap.revisions & (revised == "accept")))
    return old


def _on_data[F: FitState](fit: F, data: Returns, overlap: Overlap) -> F:
    """Give the same draws on grown data, in which the old rows have the labels of the `overlap`."""
    # Rows of a suspension are in the overlap, and not in the fit.
    known = stale.with_ongoing_zeros(fit.data.frame).index.isin(fit.data.frame.index)
    old_dates = overlap.old.index[known]

    def count_through(n_rows: int) -> int:
        return int((~labels.are_later(old_dates[:n_rows], data.frame.index)).sum())

    def is_unchanged(n_rows: int) -> bool:
        return data.head(count_through(n_rows)).has_values_of(fit.data.head(n_rows))

    if is_unchanged(len(old_dates)):
        return fit.extended(data)
    updated: Any = copy.copy(fit)
    updated.data = data.linked(fit.data.links)
    updated.n_fitted = count_through(fit.n_fitted)
    updated.corrected = fit.corrected or not is_unchanged(fit.n_fitted)
    if isinstance(fit, PosteriorState) and fit.reweighting is not None:
        # The weights came from values that may have changed.
        sampled = updated.with_reweighting(None)
        return reweighting.reweighted(sampled, count_through(fit.n_learnt))
    return updated
