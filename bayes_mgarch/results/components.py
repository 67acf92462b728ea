"""The paths and dates that belong to particular parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.exceptions import ModelError, check_choice, check_probability
from bayes_mgarch.graph.likelihood import input_paths
from bayes_mgarch.graph.simulation import Stepper
from bayes_mgarch.parts.base import Inputs
from bayes_mgarch.parts.parameters import TIME
from bayes_mgarch.results.fit import Fit
from bayes_mgarch.results.paths import evenly


def replay(fit: Fit, draws: np.ndarray) -> Iterator[tuple[Stepper, Inputs]]:
    """Yield the model's state under some draws, and its inputs, just before each date."""
    flat = iter(fit._filter.all(lambda each: [x for state in each.starts for x in state], draws))
    starts = [tuple(next(flat) for _ in state) for state in fit._filter.graph.starts]
    stepper = Stepper(fit._structure, fit._take(draws), starts)
    inputs = input_paths(fit._structure, fit._data, fit._n_fitted)
    for t, returns in enumerate(fit._data.frame.to_numpy()):
        x = {name: each[t] for name, each in inputs.items()}
        yield stepper, x
        stepper.observe(stepper.moments(x), returns, x)


def path(fit: Fit, name: str, quantile: float | None) -> Any:
    """Implement `Fit.path`."""
    if quantile is not None:
        check_probability("quantile", quantile)
    rows = []
    for stepper, x in replay(fit, evenly(len(fit._filter.points), 1000)):
        pairs = zip(stepper.parts, stepper.states, strict=True)
        found = {
            k: v for part, state in pairs for k, v in part.components(stepper.p, state, x).items()
        }
        check_choice("path of this model", name, found)
        dims, values = found[name]
        rows.append(
            values.mean(axis=0) if quantile is None else np.quantile(values, quantile, axis=0)
        )
    index, coords = fit._data.frame.index, {dim: list(fit._structure.coords[dim]) for dim in dims}
    if len(dims) == 1:
        return pd.DataFrame(rows, index, coords[dims[0]])
    return xr.DataArray(np.array(rows), {TIME: index.rename(TIME), **coords}, (TIME, *dims), name)


def transition_dates(fit: Fit, ci_prob: float) -> pd.DataFrame:
    """Implement `Fit.transition_dates`."""
    check_probability("ci_prob", ci_prob)
    rows, structure, index = {}, fit._structure, fit._data.frame.index[: fit._n_fitted]
    for name, marked in (each for part in structure.parts for each in part.dated().items()):
        shown = fit._table.shown(name) & marked
        labels = structure.labels(name, fit._table.entries[name].dims)[shown]
        for label, draws in zip(labels, fit._flat[name][:, shown].T, strict=True):
            shares = np.quantile(draws, [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2])
            places = np.clip(np.round(shares * len(index)).astype(int) - 1, 0, len(index) - 1)
            # One draw says nothing of how sure the date is.
            rows[label] = [shares[0], *index[places[: 3 if len(draws) > 1 else 1]], None, None][:4]
    if not rows:
        raise ModelError("This model has no transition in time.")
    return pd.DataFrame(rows.values(), list(rows), ["location", "date", "lower", "upper"])
