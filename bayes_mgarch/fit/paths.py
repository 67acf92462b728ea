"""The paths of a fit, labelled by date and series."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.data import calendar
from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.fit.averages import FEWEST_DRAWS, summarise
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.parts.arrays import outer, packed_index
from bayes_mgarch.parts.errors.mixed import law_along
from bayes_mgarch.parts.parameters import MATRIX, SERIES, SERIES_AUX, TIME

#: The probability integral transform is averaged over this many draws, or fewer for many series.
_PIT_DRAWS = 200


def _by_piece(
    fit: FitState, compute: Callable[[FitState], np.ndarray], most_draws: int
) -> pd.DataFrame:
    """Gather the values, dates by series, that each piece of a fit gives on its own dates."""
    frame = fit.data.frame
    values = np.full(frame.shape, np.nan)
    for index, piece in fit.filter.pieces(most_draws):
        own = fit.data.present[:, index].any(axis=1) | (len(piece.data.frame) == len(frame))
        values[np.ix_(own, index)] = compute(piece)
    return with_gaps(fit, values)


def by_series(
    fit: FitState, path: Callable[[Filtered], Any], quantile: float | None
) -> pd.DataFrame:
    """Give the mean or a quantile of a path as dates by series, with NaN in the data's gaps."""
    return _by_piece(fit, lambda piece: summarise(piece.paths, path, quantile).T, FEWEST_DRAWS)


def with_gaps(fit: FitState, values: np.ndarray) -> pd.DataFrame:
    """Label values that are dates by series, and empty those of dates that a series lacks."""
    frame = fit.data.frame
    return pd.DataFrame(np.where(fit.data.present, values, np.nan), frame.index, frame.columns)


def volatility(fit: FitState, quantile: float | None = None) -> pd.DataFrame:
    """Implement `Fit.volatility`."""
    return by_series(fit, lambda filtered: filtered.values.xp.sqrt(filtered.variance), quantile)


def residuals(fit: FitState, quantile: float | None, standardized: bool) -> pd.DataFrame:
    """Implement `Fit.residuals`."""
    return by_series(fit, lambda found: found.z if standardized else found.residual, quantile)


def pit(fit: FitState) -> pd.DataFrame:
    """Implement `Fit.pit`."""

    def levels(piece: FitState) -> np.ndarray:
        chosen = evenly(piece.n_draws, _PIT_DRAWS)
        errors = piece.paths.by_draw(lambda filtered: [filtered.shocks, *filtered.tables], chosen)
        pairs = zip(chosen, errors, strict=True)
        law = piece.structure.laws
        total = sum(law_along(law, tables).cdf(piece.take(k), w.T) for k, (w, *tables) in pairs)
        return np.divide(total, len(chosen))

    return _by_piece(fit, levels, _PIT_DRAWS // 10)


def narrowed(fit: FitState, names: list[Any]) -> FitState:
    """Give a fit that has the paths of these series, and perhaps of no others."""
    columns = fit.data.frame.columns
    for name in names:
        check_choice(SERIES, name, list(columns))
    return fit.filter.among([columns.get_loc(name) for name in names])


def matrices(fit: FitState, name: str, quantile: float | None, series: Any = None) -> xr.DataArray:
    """Give the path of the matrices that `Filter.matrices` has by this name."""
    if series is not None:
        names = [series] if isinstance(series, str) or not np.iterable(series) else list(series)
        if not names or len(set(names)) < len(names):
            raise ModelError(f"series must name each series once, and is {series!r}.")
        found = matrices(narrowed(fit, names), name, quantile).sel(dict.fromkeys(MATRIX, names))
        return found.reindex({TIME: fit.data.frame.index.rename(TIME)})
    return _labelled(fit, fit.filter.matrices(name, quantile), name, name != "covariance")


def _labelled(fit: FitState, packed: np.ndarray, name: str, normalised: bool) -> xr.DataArray:
    """Unpack matrices. A correlation exists on a holiday too, where a variance does not."""
    frame = fit.data.frame
    index = packed_index(fit.structure.n)
    known = fit.data.present
    if normalised:
        packed[np.diag(index)] = 1.0
        known = calendar.lifetimes(known)
    values = packed.T[:, index]
    values[~outer(known)] = np.nan
    series = list(frame.columns)
    coords = {TIME: frame.index.rename(TIME), SERIES: series, SERIES_AUX: series}
    return xr.DataArray(values, coords, (TIME, *MATRIX), name)
