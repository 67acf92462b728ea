"""Whether clean returns can support an estimate, and how large a problem may be."""

import numpy as np
import pandas as pd

from bayes_mgarch.data.calendar import common_dates, pairs_named
from bayes_mgarch.exceptions import DataError, DataWarning, listed, warn
from bayes_mgarch.limits import MANY_SERIES, MAX_JOINT_SERIES, MAX_SERIES

MIN_DATES = 30
MAX_DATES = 1_000_000
MAX_PARAMETERS = 3000
MAX_BYTES = 16e9
#: Above this share of zeros, a t distribution collapses onto them, with 2 degrees of freedom.
_MOST_ZEROS = 0.25


def fewest_dates(n_series: int) -> int:
    """Give the fewest dates from which some method can estimate a model of so many series."""
    return MIN_DATES if n_series > MANY_SERIES else max(MIN_DATES, 2 * n_series)


def check_size(
    n_dates: int, n_series: int, n_parameters: int = 0, n_draws: int = 0, *, staged: bool = False
) -> None:
    """Refuse a problem beyond the stated limits, before any work is done."""
    # Each path is held ten times: its values and adjoints, in the main thread and in four chains.
    paths = n_series * (n_series + 1) // 2 + 8 * n_series
    kept = n_draws * (3 * n_parameters + 2 * n_series**2)
    estimate = 8 * (10 * paths * n_dates + kept + 20 * n_parameters**2)
    if staged and n_series > MANY_SERIES:
        estimate = 8 * n_series * (200 * n_dates + 50 * n_draws)
    limits = {
        "dates": (n_dates, MAX_DATES),
        "series": (n_series, MAX_SERIES if staged else MAX_JOINT_SERIES),
        "parameters": (n_parameters, MAX_PARAMETERS),
        "GB of memory": (round(estimate / 1e9), round(MAX_BYTES / 1e9)),
    }
    for what, (count, most) in limits.items():
        if count > most:
            hint = " Rows must be dates: are the data transposed?" if n_series > n_dates else ""
            if not staged and MANY_SERIES < n_series <= MAX_SERIES:
                hint += (
                    f" Up to {MAX_SERIES:,} series with variances of their own can be fitted by "
                    'sample(method="staged") or by two-step QML.'
                )
            raise DataError(
                f"{count:,} {what} is above the limit of {most:,}. A fit to {n_dates:,} dates of "
                f"{n_series:,} series would need about {estimate / 1e9:,.1f} GB of memory.{hint}"
            )


def check_estimable(frame: pd.DataFrame) -> None:
    """Refuse returns that identify no model, and warn of those that may mislead one."""
    check_size(*frame.shape)
    check_dates(frame, max(MIN_DATES, 2 * frame.shape[1]))
    check_each(frame)
    check_together(frame)
    warn_of_each(frame)


def check_dates(frame: pd.DataFrame, least: int) -> None:
    """Refuse a table that has fewer than `least` dates."""
    n_dates, n_series = frame.shape
    if n_dates < least:
        raise DataError(
            f"Too few dates: estimating a model of {n_series} series needs at least {least}, and "
            f"there are {n_dates}. Several hundred are needed to learn much."
        )


def check_each(frame: pd.DataFrame) -> None:
    """Refuse a series that could not be fitted even alone."""
    values = frame.to_numpy()
    counts = frame.count()
    if few := [f"{name} has {k}" for name, k in counts[counts < MIN_DATES].items()]:
        raise DataError(
            f"Too few returns: each series needs at least {MIN_DATES}, and {listed(few)}. Leave "
            "such series out."
        )
    # The values are scaled first, or the squares of huge ones would overflow before being refused.
    largest = np.nanmax(np.abs(values), axis=0)
    spread = largest * np.nanstd(values / np.where(largest > 0, largest, 1), axis=0)
    constant = spread <= 1e-12 * largest
    if constant.any():
        raise DataError(f"{listed(frame.columns[constant])}: constant, so there is no volatility.")
    zeros = (values == 0).sum(axis=0) / counts
    if thin := [f"{name} ({share:.0%})" for name, share in zeros[zeros > _MOST_ZEROS].items()]:
        raise DataError(
            f"Too many returns are exactly zero in {listed(thin)}, and a model of them would "
            "understate the risk. If those are dates without trades, pass "
            'returns.mask(returns == 0). Or read the prices with frequency="W" (--frequency W).'
        )
    extreme = ~((spread > 1e-50) & (spread < 1e50))
    if extreme.any():
        raise DataError(f"{listed(frame.columns[extreme])}: too large or too small. Rescale them.")


def check_together(frame: pd.DataFrame) -> None:
    """Refuse series whose correlation cannot be estimated, although each passes `check_each`."""
    values = frame.to_numpy()
    present = ~np.isnan(values)
    _check_overlap(present, frame.columns)
    standard = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    complete = present.all(axis=1)
    enough = complete.sum() >= max(MIN_DATES, 2 * frame.shape[1])
    if not (complete.all() and enough):
        _check_pairs(frame)
    if enough:
        shared = standard[complete] - standard[complete].mean(axis=0)
        # A series may stand still on the dates that all share, which is no collinearity.
        moving = shared.std(axis=0) > 1e-9
        if moving.any():
            _check_rank(shared[:, moving] / shared[:, moving].std(axis=0), frame.columns[moving])


def warn_of_each(frame: pd.DataFrame) -> None:
    """Warn of extreme returns."""
    for name, column in frame.items():
        _check_series(name, column.dropna())


def _check_overlap(present: np.ndarray, names: pd.Index) -> None:
    counts = common_dates(present)
    if not counts.all():
        raise DataError(
            f"Some series never overlap, so nothing measures their correlation: "
            f"{pairs_named(names, counts == 0)}. Leave out one of each pair, or fit them apart."
        )
    if (counts < MIN_DATES).any():
        warn(
            f"Some pairs share fewer than {MIN_DATES} dates, so their correlation is barely known: "
            f"{pairs_named(names, counts < MIN_DATES)}. A sample target takes it as exact.",
            DataWarning,
        )


def _check_pairs(frame: pd.DataFrame) -> None:
    """Refuse two series that repeat each other on their common dates."""
    repeated = frame.corr(min_periods=MIN_DATES).abs().to_numpy() > 1 - 1e-9
    if np.triu(repeated, 1).any():
        raise DataError(
            f"Some columns are collinear on their common dates: "
            f"{pairs_named(frame.columns, repeated)}. Drop one of each pair."
        )


def _check_rank(standard: np.ndarray, names: pd.Index) -> None:
    eigenvalues, vectors = np.linalg.eigh(standard.T @ standard / len(standard))
    singular = eigenvalues[0] < 1e-9
    # The message names the columns of every linear dependence at once. An approximate dependence
    # leaves small weights on unrelated columns, so it needs a higher threshold.
    weights = np.linalg.norm(vectors[:, eigenvalues < (1e-9 if singular else 5e-4)], axis=1)
    involved = listed(names[weights > (1e-3 if singular else 0.05) * weights.max()], 10)
    if singular:
        raise DataError(
            f"The columns {involved} are collinear: one repeats another or is a combination of "
            "others, so their correlation matrix is singular. Drop one of them."
        )
    if eigenvalues[0] < 5e-4:
        warn(f"The columns {involved} are almost collinear, so the fit is fragile.", DataWarning)


def _check_series(name: object, column: pd.Series) -> None:
    values = column.to_numpy()
    distance = np.abs(values - np.median(values))
    typical = np.quantile(distance, 0.9) / 1.645
    far = distance > 35 * typical
    if typical > 0 and far.any():
        warn(
            f"{name}: the return on {listed(column.index[far])} is {distance.max() / typical:.0f} "
            "times the usual deviation, and may dominate the fit. Check for a split or a misprint.",
            DataWarning,
        )
