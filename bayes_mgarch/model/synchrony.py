"""Give a synchronised mean its terms and weights: those that are stated, or else the data's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.data.timing import TERMS, Links
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.limits import MAX_SERIES
from bayes_mgarch.model.lead_lag import timing_of
from bayes_mgarch.model.spec import ModelSpec, names_mean, plain_numbers
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.parameters import EACH, MATRIX, Layout
from bayes_mgarch.parts.protocols import Timed

#: The arrays of the `Links` that stand beside the parameters, with their dimensions.
WEIGHTS = {"lead_weights": MATRIX, "lead_decay": (), "news_covariance": MATRIX}


def _may_have_terms(model: ModelSpec) -> bool:
    return isinstance(model.mean, Timed) or not names_mean(model)


def _stated_terms(model: ModelSpec, layout: Layout, params: Mapping[str, Any]) -> np.ndarray:
    """Give the values that are fixed or given, as `TERMS` by series, with NaN for the others."""
    structure = Structure(model, layout)
    given = {**model.fixed, **{x: plain_numbers(x, params[x]) for x in TERMS if x in params}}
    return np.array([structure.spread(name, EACH, given.get(name, np.nan)) for name in TERMS])


def _with_weights(terms: np.ndarray, weights: Mapping[str, Any]) -> Links:
    n = terms.shape[1]
    return replace(Links(terms, np.zeros((n, n)), np.zeros(()), np.eye(n)), **weights)


def _stated_weights(params: Mapping[str, Any], n: int) -> dict[str, np.ndarray]:
    found = {x: np.array(plain_numbers(x, params[x])) for x in WEIGHTS if x in params}
    for name, array in found.items():
        if array.shape != (shape := (n,) * len(WEIGHTS[name])) or np.isnan(array).any():
            raise ModelError(f"{name} must hold numbers, and have the shape {shape}.")
    if found:
        links = _with_weights(np.zeros((len(TERMS), n)), found)
        if links.largest_root >= 1:
            raise ModelError("With these lead_weights and lead_decay, old news would never fade.")
        if np.linalg.eigvalsh(links.news_covariance)[0] <= 0:
            raise ModelError("news_covariance must be positive definite.")
    return found


@repeatable_numerics()
def synchronized(model: ModelSpec, data: Returns, params: Any = None) -> Returns:
    """Give the returns with the timing that the model's mean takes from them, if any.

    With `params`, the terms are those that have values. Otherwise the data decide on the others.
    """
    frame = data.frame
    is_dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    is_given = hasattr(params, "keys")
    is_wanted = names_mean(model) or is_dated or is_given
    if not (1 < frame.shape[1] <= MAX_SERIES and is_wanted and _may_have_terms(model)):
        return replace(data, timing=None)
    params = params if is_given else {}
    stated = _stated_terms(model, Layout(tuple(frame.columns)), params)
    stated = np.nan_to_num(stated) if is_given else stated
    weights = _stated_weights(params, frame.shape[1])
    return replace(data, timing=timing_of(frame.to_numpy(), stated, weights))


def stated_links(model: ModelSpec, layout: Layout, params: Mapping[str, Any]) -> Links | None:
    """Give the links of a simulation, which has no sample to take them from."""
    n = layout.n
    terms = np.nan_to_num(_stated_terms(model, layout, params)) != 0
    if not (_may_have_terms(model) and terms.any()):
        return None
    weights = _stated_weights(params, n)
    if terms[0].any() and "lead_weights" not in weights:
        raise ModelError(
            f"A simulated lead needs lead_weights in params: a {n} by {n} matrix whose entry "
            "[i, j] is the effect of the news of series j on the next return of series i. The "
            "params of an estimate hold them."
        )
    return _with_weights(terms, weights)


def without_links(structure: Structure, params: Any) -> Any:
    """Leave out of a user's values the weights, and the terms that are off for every series."""
    if not hasattr(params, "keys") or not _may_have_terms(structure.model):
        return params
    found = {name: params[name] for name in params.keys() if name not in WEIGHTS}  # noqa: SIM118
    stated = np.nan_to_num(_stated_terms(structure.model, structure.layout, found))
    for name, values in zip(TERMS, stated, strict=True):
        if found.pop(name, None) is not None and name in structure.dims:
            found[name] = values
    return found
