"""Means and quantiles of paths over draws, in bounded memory."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.data import calendar
from bayes_mgarch.data.checks import MANY_SERIES
from bayes_mgarch.exceptions import ModelError, check_choice, check_probability
from bayes_mgarch.graph.process import Filtered
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.kernels.cholesky import colour
from bayes_mgarch.kernels.power_series import polynomial_by_row
from bayes_mgarch.parts.arrays import outer, pack, packed_index, unit_diagonal
from bayes_mgarch.parts.errors.copula_moments import POLYNOMIALS
from bayes_mgarch.parts.errors.mixed import law_along
from bayes_mgarch.parts.parameters import MATRIX, SERIES, SERIES_AUX, TIME
from bayes_mgarch.results import centre
from bayes_mgarch.results.state import FitState, evenly

#: The most numbers that one pass over the draws may hold.
_BUDGET = 40_000_000
#: Quantiles of very large paths use evenly spaced draws, but never fewer than this.
_FEWEST_DRAWS = 500
#: Entries are sorted this many at a time, in contiguous rows that fit the processor's cache.
_SORTED_AT_ONCE = 256
#: The probability integral transform is averaged over this many draws.
_PIT_DRAWS = 200
#: The most numbers in the matrices of a wide fit.
_MOST_NUMBERS = 200_000_000
COPULA_CORRELATION = "copula_correlation"


def summarise(paths: Filter, path: Callable[[Filtered], Any], quantile: float | None) -> np.ndarray:
    """Give the mean of a path over the draws, or its quantile."""

    def query(filtered: Filtered) -> list[Any]:
        return [path(filtered)]

    n_draws = len(paths.points)
    if quantile is not None:
        check_probability("quantile", quantile)
    total = next(paths.by_draw(query))[0].copy()
    if quantile is None or n_draws == 1:
        for (values,) in paths.by_draw(query, slice(1, None)):
            total += values
        return total / n_draws
    n_used = min(n_draws, max(_FEWEST_DRAWS, 4 * _BUDGET // total.size))
    chosen = evenly(n_draws, n_used)
    result = total.reshape(-1)
    width = math.ceil(total.size / math.ceil(total.size * n_used / _BUDGET))
    for first in range(0, total.size, width):
        block = np.empty((n_used, min(width, total.size - first)))
        for row, (values,) in zip(block, paths.by_draw(query, chosen), strict=True):
            row[:] = values.reshape(-1)[first : first + width]
        for at in range(0, block.shape[1], _SORTED_AT_ONCE):
            piece = np.sort(block[:, at : at + _SORTED_AT_ONCE].T.copy(), axis=1)
            place = quantile * (n_used - 1)
            low = piece[:, math.floor(place)]
            high = piece[:, math.ceil(place)]
            result[first + at : first + at + len(piece)] = low + (high - low) * (place % 1)
    return total


def packed_covariance(structure: Structure, filtered: Filtered, normalised: bool) -> Any:
    """Give the conditional covariance of the returns, or their correlation, as a packed path.

    It is D L C L' D, where C, the covariance of the errors, is not quite the identity for the
    multivariate skewed t. Under a copula, `filtered` must come from `FitState.covariance_filter`.
    """
    n = structure.n
    p = filtered.values
    if filtered.matrix is None:
        return p.xp.ones_like(filtered.variance) if normalised else filtered.variance
    matrix = colour(filtered.matrix, structure.errors.covariance(p, n))
    if structure.copula is not None:
        matrix = polynomial_by_row(p[POLYNOMIALS], matrix)
    own = matrix[np.diag(packed_index(n))]
    deviation = 1 / p.xp.sqrt(own) if normalised else p.xp.sqrt(filtered.variance)
    rows, columns = np.tril_indices(n)
    return matrix * deviation[rows] * deviation[columns]


def by_series(
    fit: FitState,
    path: Callable[[Filtered], Any],
    quantile: float | None,
    paths: Filter | None = None,
) -> pd.DataFrame:
    """Give the mean or a quantile of a path as dates by series, with NaN in the data's gaps."""
    if fit.wide:
        return _one_by_one(fit, lambda margin: by_series(margin, path, quantile))
    return with_gaps(fit, summarise(paths or fit.filter, path, quantile).T)


def _one_by_one(fit: FitState, compute: Callable[[FitState], pd.DataFrame]) -> pd.DataFrame:
    """Give a path of each series of a wide fit from its own margin."""
    few = fit.thinned(_FEWEST_DRAWS)
    values = np.full(fit.data.frame.shape, np.nan)
    for i, dates in enumerate(fit.data.present.T):
        values[dates, i] = compute(few.select([i])).iloc[:, 0]
    return with_gaps(fit, values)


def central_only(quantile: float | None) -> None:
    """Refuse a quantile of what a wide fit computes at its centre alone."""
    if quantile is not None:
        raise ModelError(
            "With so many series, this is found at the posterior's centre, and has no quantiles. "
            f"Those of correlation() and covariance() need a list of up to {MANY_SERIES} series."
        )


def _central_matrices(fit: FitState, name: str, quantile: float | None) -> xr.DataArray:
    central_only(quantile)
    n_dates, n = fit.data.frame.shape
    if n_dates * n * n > _MOST_NUMBERS:
        raise ModelError(
            f"These matrices would take {8e-9 * n_dates * n * n:.1f} GB. Name some series, "
            "or take the next date's matrix from forecast(1)."
        )
    packed = np.empty((n * (n + 1) // 2, n_dates))
    for t, date in enumerate(centre.at_centre(fit)):
        now = date.now
        matrix = cast(np.ndarray, now.matrix) if name == COPULA_CORRELATION else now.covariance()
        packed[:, t] = pack(matrix[0] if name == "covariance" else unit_diagonal(matrix[0]), n)
    return _labelled(fit, packed, name, name != "covariance")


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
    if fit.wide:
        return _one_by_one(fit.thinned(_PIT_DRAWS // 10), pit)
    chosen = evenly(fit.n_draws, _PIT_DRAWS)
    errors = fit.filter.by_draw(lambda filtered: [filtered.shocks, *filtered.tables], chosen)
    pairs = zip(chosen, errors, strict=True)
    law = fit.structure.laws
    total = sum(law_along(law, tables).cdf(fit.take(draw), w.T) for draw, (w, *tables) in pairs)
    return with_gaps(fit, np.divide(total, len(chosen)))


def narrowed(fit: FitState, names: list[Any]) -> FitState:
    """Give a fit that has these series, and has no others if it would otherwise be wide."""
    columns = fit.data.frame.columns
    for name in names:
        check_choice(SERIES, name, list(columns))
    if not fit.wide:
        return fit
    if len(names) > MANY_SERIES:
        raise ModelError(f"This fit has {len(columns)} series. Name up to {MANY_SERIES} of them.")
    return fit.select([columns.get_loc(name) for name in names])


def matrices(fit: FitState, name: str, quantile: float | None, series: Any = None) -> xr.DataArray:
    """Give the path of the ``"correlation"`` or the ``"covariance"`` matrices of the returns."""
    if series is not None:
        names = [series] if isinstance(series, str) or not np.iterable(series) else list(series)
        if not names or len(set(names)) < len(names):
            raise ModelError(f"series must name each series once, and is {series!r}.")
        found = matrices(narrowed(fit, names), name, quantile).sel(dict.fromkeys(MATRIX, names))
        return found.reindex({TIME: fit.data.frame.index.rename(TIME)})
    if fit.wide:
        return _central_matrices(fit, name, quantile)
    normalised = name == "correlation"
    packed = summarise(
        fit.covariance_filter, lambda x: packed_covariance(fit.structure, x, normalised), quantile
    )
    return _labelled(fit, packed, name, normalised)


def copula_correlation(fit: FitState, quantile: float | None) -> xr.DataArray:
    """Give the path of R_t, the correlation of a copula's scores."""
    if fit.wide:
        return _central_matrices(fit, COPULA_CORRELATION, quantile)
    identity = np.eye(fit.structure.n)
    packed = summarise(fit.filter, lambda filtered: colour(filtered.matrix, identity), quantile)
    return _labelled(fit, packed, COPULA_CORRELATION, True)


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
