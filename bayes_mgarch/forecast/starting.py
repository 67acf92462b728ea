"""Start a forecast from a fit, and say in words what is in doubt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import calendar, schedule, stale
from bayes_mgarch.data.checks import MAX_DATES, MIN_DATES
from bayes_mgarch.data.exchanges import exchanges_of
from bayes_mgarch.data.periods import by_name, with_lags
from bayes_mgarch.data.regressors import aligned, following
from bayes_mgarch.data.returns import dated
from bayes_mgarch.exceptions import (
    DataError,
    FitError,
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    warn,
)
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.forecast import doubts
from bayes_mgarch.forecast.forecast import Forecast, check_memory
from bayes_mgarch.forecast.future import Future
from bayes_mgarch.model.placeholders import on_date
from bayes_mgarch.model.spec import measures_of, slow_series
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.base import ELAPSED, Inputs
from bayes_mgarch.parts.sample import PRESENT
from bayes_mgarch.seeds import Seed, entropy


def _unknown_signs(fit: FitState, regressors: Any) -> tuple[str, ...]:
    """Name the inputs that the paths must draw: the signs, if nothing else has to be given."""
    signs = fit.structure.sign_inputs
    return signs if regressors is None and set(signs) >= set(fit.spec.regressors) else ()


def _refuse_stale(fit: FitState, index: pd.Index, regressors: Any) -> None:
    """Refuse a first step in a new period, if the value that it should read is unknown."""
    assert fit.data.regressors is not None
    for series in slow_series(fit.spec):
        given = by_name(regressors, [series])
        if series.columns[0] not in given and series.is_stale(
            given.get(series.name), index, fit.data.regressors
        ):
            raise DataError(
                f"The first step is in a new {series.period}, which reads a value of {series.name} "
                f"that the fit has not seen. Pass {series.name} as regressors=."
            )


def _steps(fit: FitState, horizon: int, calendars: Any) -> tuple[pd.Index | None, np.ndarray]:
    """Give the dates of the steps, and marks of the series that trade on each."""
    frame = stale.with_ongoing_zeros(fit.data.frame)
    exchanges = exchanges_of(calendars, frame.columns, fit.left_out)
    together = fit.structure.needs_every_series is not None
    return schedule.steps(frame, horizon, exchanges, ~calendar.ended(fit.data.present), together)


def _inputs(
    fit: FitState, dates: pd.Index | None, present: np.ndarray, regressors: Any
) -> list[Inputs]:
    horizon = len(present)
    known = {ELAPSED: np.ones(horizon)}
    if signs := _unknown_signs(fit, regressors):
        regressors = pd.DataFrame(dict.fromkeys(signs, 0.0), range(horizon))
    spec = fit.spec
    past = fit.data.regressors
    names = [name for name in spec.regressors if name not in measures_of(spec)]

    def align(given: Any, wanted: Sequence[str]) -> pd.DataFrame | None:
        return aligned(following(given, fit.data.frame.index, dates, horizon), wanted, horizon)

    index = pd.RangeIndex(horizon) if dates is None or not slow_series(spec) else dates
    frame = with_lags(regressors, names, slow_series(spec), index, align, past, hold=True)
    if frame is not None and past is not None:
        _refuse_stale(fit, index, regressors)
        # Future regressors must pass the same checks by the parts as past ones.
        joined = pd.concat([past, frame], ignore_index=True).ffill()
        Structure.of(spec, replace(fit.data, regressors=joined))
        known |= {name: frame[name].to_numpy() for name in frame}
    return [on_date(known | {PRESENT: present * 1.0}, step) for step in range(horizon)]


def _pool(fit: FitState) -> np.ndarray:
    """Give the errors of the dates on which every series that still trades has a return."""
    present = fit.data.present
    trading = ~calendar.ended(present)
    dates = present[:, trading].all(axis=1)
    if fit.data.has_gaps and dates.sum() < MIN_DATES:
        raise DataError(
            f"A bootstrap resamples the dates on which all series trade, and there are only "
            f"{dates.sum()}. Leave bootstrap out."
        )
    # The paths leave the ended series out, so the errors must be whitened without them too.
    return fit.filter.white_errors(trading, dates)


def forecast(
    fit: FitState,
    horizon: int,
    seed: Seed,
    n_paths: int | None,
    bootstrap: bool,
    regressors: Any,
    calendars: Any,
) -> Forecast:
    """Implement `Fit.forecast`."""
    check_count("horizon", horizon)
    if horizon > MAX_DATES:
        raise ModelError(f"horizon is {horizon:,}, above the limit of {MAX_DATES:,}.")
    check_choice("value of bootstrap", bootstrap, (False, True))
    horizon = int(horizon)
    n = fit.structure.n
    if n_paths is not None:
        check_count("n_paths", n_paths)
    fit = fit.representative
    counts = fit.filter.path_counts(horizon) if n_paths is None else (int(n_paths), int(n_paths))
    held = counts[0] * fit.filter.numbers_per_path(horizon)
    check_memory(max(held, 3 * horizon * n**2))
    dates, present = _steps(fit, horizon, calendars)
    inputs = _inputs(fit, dates, present, dated(regressors))
    pool = _pool(fit) if bootstrap else None
    number = entropy(seed)
    signs = _unknown_signs(fit, regressors)
    future = Future(
        fit, fit.filter.last_states(), inputs, *counts, number, pool, signs, n_paths is None, dates
    )
    doubts.warn_of_scores(fit, future.first.matrix)
    if not future.first.is_usable():
        raise FitError(
            "The next date's variance is not a positive finite number, or its correlation is not "
            "finite, so there is no forecast. Check the parameters, the latest returns and any "
            "regressors."
        )
    doubts.warn_of_closures(fit)
    if not future.finite_variance.all():
        by_premium = bool(future.finite.all())
        warn(
            f"{doubts.no_mean(fit, future.finite_variance, by_premium)} So variance and "
            "covariance give the simulated median of the conditional variance beyond one step. "
            "Quantiles and value at risk hold.",
            ReliabilityWarning,
        )
    doubts.warn_of_growth(fit, horizon)
    if pool is not None:
        doubts.warn_of_drift(fit, pool, horizon)
    return Forecast(future)
