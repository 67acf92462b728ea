"""The paths and dates that belong to particular parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.exceptions import ModelError, check_choice, check_probability
from bayes_mgarch.fit import paths
from bayes_mgarch.fit.filters import COPULA_CORRELATION
from bayes_mgarch.fit.intervals import is_unbounded
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.placeholders import input_paths
from bayes_mgarch.model.process import on_own_calendars
from bayes_mgarch.model.replay import replay
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.base import Inputs, Summaries
from bayes_mgarch.parts.parameters import EACH, SERIES, TIME
from bayes_mgarch.parts.protocols import Components, acting_as


def states_by_date(fit: FitState, draws: np.ndarray) -> Iterator[tuple[Stepper, Inputs]]:
    """Yield the model's state under some draws, and its inputs, just before each date.

    A correlation's state is kept up only if it may hold a component.
    """
    structure = fit.structure
    stepper = Stepper(structure, fit.take(draws), fit.filter.first_states(draws))
    inputs = input_paths(structure, fit.data, fit.n_fitted)
    rows = fit.data.frame.to_numpy()
    margins_only = structure.correlation_memory is not None or structure.why_not_separable is None
    for _, x, _ in replay(stepper, rows, inputs, range(len(rows)), margins_only):
        yield stepper, x


def components(fit: FitState, stepper: Stepper, x: Inputs) -> Summaries:
    """Give the present value of every path that the parts offer."""
    found: Summaries = {}
    for part, state in zip(fit.structure.recursions, stepper.states, strict=False):
        own = x if part is fit.structure.correlation else on_own_calendars(x)
        found |= acting_as(part, Components).components(stepper.p, state, own)
    return found


def path_names(fit: FitState) -> list[str]:
    """Name the paths that `Fit.path` offers."""
    few = fit.representative
    names = list(components(few, *next(states_by_date(few, np.arange(1)))))
    return names if fit.structure.copula is None else [*names, COPULA_CORRELATION]


def by_draw(fit: FitState, name: str, draws: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each date's value of a path, under these draws."""
    for stepper, x in states_by_date(fit, draws):
        yield components(fit, stepper, x)[name][1]


def path(fit: FitState, name: str, quantile: float | None) -> Any:
    """Implement `Fit.path`."""
    if quantile is not None:
        check_probability("quantile", quantile)
    check_choice("path of this model", name, path_names(fit))
    if name == COPULA_CORRELATION:
        return paths.matrices(fit, name, quantile)
    fit = fit.representative
    dims, _ = components(fit, *next(states_by_date(fit, np.arange(1))))[name]
    dates = by_draw(fit, name, evenly(fit.n_draws, 1000))
    if is_unbounded(pd.Index([name]))[0]:  # It has no mean, and some draws may be infinite.
        level = 0.5 if quantile is None else quantile
        rows = [np.quantile(values, level, axis=0, method="nearest") for values in dates]
    elif quantile is None:
        rows = [values.mean(axis=0) for values in dates]
    else:
        rows = [np.quantile(values, quantile, axis=0) for values in dates]
    index = fit.data.frame.index
    coords = {dim: list(fit.structure.coords[dim]) for dim in dims}
    if dims == EACH:
        return paths.with_gaps(fit, np.array(rows))
    if len(dims) == 1:
        return pd.DataFrame(rows, index, coords[dims[0]])
    return xr.DataArray(np.array(rows), {TIME: index.rename(TIME), **coords}, (TIME, *dims), name)


def transition_dates(fit: FitState, ci_prob: float) -> pd.DataFrame:
    """Implement `Fit.transition_dates`."""
    check_probability("ci_prob", ci_prob)
    rows = {}
    structure = fit.structure
    data = fit.fitted_data
    for name, marked in structure.dated().items():
        shown = fit.table.shown(name) & marked
        dims = fit.table.entries[name].dims
        labels = structure.labels(name, dims)[shown]
        owners = np.nonzero(shown)[0]
        for label, i, draws in zip(labels, owners, fit.flat[name][:, shown].T, strict=True):
            # A series' own transition is a share of its own dates.
            index = data.frame.index[data.present[:, i] if SERIES in dims else slice(None)]
            shares = np.quantile(draws, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2])
            places = np.clip(np.round(shares * len(index)).astype(int) - 1, 0, len(index) - 1)
            if len(draws) > 1:
                rows[label] = [shares[0], *index[places]]
            else:  # A single draw gives a date but no interval.
                rows[label] = [shares[0], *index[places[:1]], None, None]
    if not rows:
        raise ModelError("This model has no transition in time.")
    return pd.DataFrame(rows.values(), list(rows), ["location", "date", "lower", "upper"])
