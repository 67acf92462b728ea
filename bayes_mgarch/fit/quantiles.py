"""Several quantiles of a result in one call."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.exceptions import ModelError

#: One probability, several, or None for the mean.
type Quantile = float | Sequence[float] | np.ndarray | None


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
