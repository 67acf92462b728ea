"""The mean or a quantile of a result over its draws, and several quantiles in one call."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.exceptions import ModelError, check_probability

#: One probability, several, or None for the mean.
type Quantile = float | Sequence[float] | np.ndarray | None


def over_draws(values: np.ndarray, axis: int, quantile: float | None) -> np.ndarray:
    """Give the mean over the draws along `axis`, or a quantile of them."""
    if quantile is None:
        return values.mean(axis=axis)
    check_probability("quantile", quantile)
    return np.quantile(values, quantile, axis=axis)


def each_quantile(compute: Callable[[Any], Any], quantile: Quantile) -> Any:
    """Give `compute(quantile)`, or for a list its results side by side.

    Tables gain a first level of columns, and arrays a first dimension, called ``quantile``.
    """
    if np.ndim(quantile) == 0:  # type: ignore[arg-type]
        return compute(quantile)
    levels = list(quantile)  # type: ignore[arg-type]
    if np.ndim(levels) > 1 or None in levels or not 0 < len(levels) == len(set(levels)):
        raise ModelError(f"Quantiles must be a list of different probabilities, not {quantile!r}.")
    found = [compute(level) for level in levels]
    if isinstance(found[0], xr.DataArray):
        return xr.concat(found, pd.Index(levels, name="quantile"))
    return pd.concat(found, axis=1, keys=levels, names=["quantile"])
