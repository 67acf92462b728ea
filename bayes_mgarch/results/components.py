"""The paths and dates that belong to particular parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.exceptions import ModelError, check_choice, check_probability
from bayes_mgarch.graph.placeholders import input_paths
from bayes_mgarch.graph.simulation import Stepper
from bayes_mgarch.parts.base import Inputs, Summaries
from bayes_mgarch.parts.parameters import TIME
from bayes_mgarch.parts.protocols import Components, acting_as
from bayes_mgarch.results.state import FitState, evenly


def replay(fit: FitState, draws: np.ndarray) -> Iterator[tuple[Stepper, Inputs]]:
    """Yield the model's state under some draws, and its inputs, just before each date."""
    stepper = Stepper(fit.structure, fit.take(draws), fit.first_states(draws))
    inputs = input_paths(fit.structure, fit.data, fit.n_fitted)
    for t, returns in enumerate(fit.data.frame.to_numpy()):
        x = {name: path[t] for name, path in inputs.items()}
        yield stepper, x
        stepper.observe(stepper.predict(x), returns, x)


def components(fit: FitState, stepper: Stepper, x: Inputs) -> Summaries:
    """Give the present value of every path that the parts offer."""
    found: Summaries = {}
    for part, state in zip(fit.structure.recursions, stepper.states, strict=False):
        found |= acting_as(part, Components).components(stepper.p, state, x)
    return found


def path_names(fit: FitState) -> list[str]:
    """Name the paths that `Fit.path` offers."""
    return list(components(fit, *next(replay(fit, np.arange(1)))))


def path(fit: FitState, name: str, quantile: float | None) -> Any:
    """Implement `Fit.path`."""
    if quantile is not None:
        check_probability("quantile", quantile)
    rows = []
    for stepper, x in replay(fit, evenly(fit.n_draws, 1000)):
        found = components(fit, stepper, x)
        check_choice("path of this model", name, found)
        dims, values = found[name]
        rows.append(
            values.mean(axis=0) if quantile is None else np.quantile(values, quantile, axis=0)
        )
    index = fit.data.frame.index
    coords = {dim: list(fit.structure.coords[dim]) for dim in dims}
    if len(dims) == 1:
        return pd.DataFrame(rows, index, coords[dims[0]])
    return xr.DataArray(np.array(rows), {TIME: index.rename(TIME), **coords}, (TIME, *dims), name)


def transition_dates(fit: FitState, ci_prob: float) -> pd.DataFrame:
    """Implement `Fit.transition_dates`."""
    check_probability("ci_prob", ci_prob)
    rows = {}
    structure = fit.structure
    index = fit.data.frame.index[: fit.n_fitted]
    for name, marked in structure.dated().items():
        shown = fit.table.shown(name) & marked
        labels = structure.labels(name, fit.table.entries[name].dims)[shown]
        for label, draws in zip(labels, fit.flat[name][:, shown].T, strict=True):
            shares = np.quantile(draws, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2])
            places = np.clip(np.round(shares * len(index)).astype(int) - 1, 0, len(index) - 1)
            if len(draws) > 1:
                rows[label] = [shares[0], *index[places]]
            else:  # A single draw gives a date but no interval.
                rows[label] = [shares[0], *index[places[:1]], None, None]
    if not rows:
        raise ModelError("This model has no transition in time.")
    return pd.DataFrame(rows.values(), list(rows), ["location", "date", "lower", "upper"])
