"""The targets of many series, from their scores, with their eigenvalues shrunk."""

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_mgarch.parts.arrays import diagonal, outer, unit_diagonal
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.correlation.news import FEWEST_COMMON
from bayes_mgarch.parts.correlation.panel import absent_news
from bayes_mgarch.parts.correlation.weighted import next_diagonal

#: The least eigenvalue of a matrix that is made from each pair's common dates.
_LEAST_EIGENVALUE = 1e-4
#: The least share of a series' variance that the common factors leave to it.
_LEAST_OWN_VARIANCE = 0.05


def shrunk(covariance: np.ndarray, n_dates: int) -> np.ndarray:
    """Shrink the eigenvalues of a sample covariance, by Ledoit and Wolf's (2022) quadratic inverse.

    The covariance is that of `n_dates` demeaned observations.
    """
    n = len(covariance)
    concentration = n / (n_dates - 1)
    width = min(concentration**2, concentration**-2) ** 0.35 / n**0.35
    values, vectors = np.linalg.eigh(covariance)
    x = 1 / np.maximum(values[-min(n, n_dates - 1) :], 1e-12 * values[-1])
    gaps = x - x[:, None]
    distances = gaps**2 + (width * x) ** 2
    theta = (x * gaps / distances).mean(axis=1)
    amplitude = theta**2 + (width * x**2 / distances).mean(axis=1) ** 2
    if concentration <= 1:
        rest = 1 - concentration
        inverses = x * (rest**2 + 2 * concentration * rest * theta + concentration**2 * amplitude)
    else:
        inverses = np.r_[np.full(n - len(x), (concentration - 1) * x.mean()), x * amplitude]
    return (vectors / inverses) @ vectors.T * (values.sum() / (1 / inverses).sum())


def _definite(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), _LEAST_EIGENVALUE)) @ vectors.T


def _pairwise(y: np.ndarray, present: np.ndarray) -> np.ndarray:
    table = pd.DataFrame(np.where(present, y, np.nan))
    return table.corr(min_periods=FEWEST_COMMON).fillna(0.0).to_numpy()


def _denoised(y: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give the pairs' correlations as common factors, plus what stands out of the noise besides.

    Each pair is judged by its own number of common dates, so with many dates nothing is removed.
    """
    n = y.shape[1]
    pairwise = _pairwise(y, present)
    values, vectors = np.linalg.eigh(pairwise)
    # Noise alone gives eigenvalues up to this edge (Marchenko and Pastur, 1967).
    common = values > (1 + np.sqrt(n / present.sum(axis=0).mean())) ** 2
    rest = values[~common].mean() if not common.all() else 0.0
    factors = (vectors[:, common] * (values[common] - rest)) @ vectors[:, common].T
    own = np.maximum(1 - diagonal(factors), _LEAST_OWN_VARIANCE)
    marks = present.astype(float)
    noise = 4 * np.log(n) * outer(own) / np.maximum(marks.T @ marks, 1.0)
    excess = pairwise - factors
    kept = np.maximum(1 - (noise / np.maximum(excess**2, 1e-12)) ** 2, 0.0)
    matrix = np.where(np.eye(n), 1.0, factors + kept * excess)
    return unit_diagonal(_definite(matrix))


def _completed(y: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give the expected sample covariance, if the absent scores follow `_denoised`.

    Correlations from each pair's own dates would leave tiny eigenvalues, which shrinkage keeps.
    """
    n_dates, n = y.shape
    y = np.where(present, (y - y.mean(axis=0, where=present)) / y.std(axis=0, where=present), 0.0)
    precision = np.linalg.inv(_denoised(y, present))
    unseen = np.zeros((n, n))
    for t in np.flatnonzero(~present.all(axis=1)):
        absent = np.flatnonzero(~present[t])
        news = absent_news(precision, y[t], absent)
        y[t, absent] = news.mean
        assert news.covariance is not None
        unseen[np.ix_(absent, absent)] += news.covariance
    return np.cov(y.T) + unseen / (n_dates - 1)


def rescaled(y: np.ndarray, present: np.ndarray, a: float, b: float) -> np.ndarray:
    """Give the scores times √diag Q, whose correlation is the target of cDCC."""
    squares = np.ones_like(y)
    for t in range(1, len(y)):
        squares[t] = next_diagonal(a, b, squares[t - 1], np.where(present[t - 1], y[t - 1] ** 2, 1))
    return y * np.sqrt(squares)


def sample_targets(
    y: np.ndarray, present: np.ndarray, shrink: bool, falls: bool
) -> dict[str, np.ndarray]:
    """Give `corr`, and with `falls` also `dcc_nbar` and δ, from scores that are 0 in the gaps."""
    complete = present.all()
    if shrink:
        corr = shrunk(np.corrcoef(y.T) if complete else _completed(y, present), len(y))
    else:
        corr = np.corrcoef(y.T) if complete else _definite(_pairwise(y, present))
    corr = unit_diagonal((corr + corr.T) / 2)
    if not falls:
        return {"corr": corr}
    below = np.minimum(y, 0.0)
    marks = present.astype(float)
    nbar = below.T @ below / np.maximum(marks.T @ marks, 1.0)
    nbar = nbar if complete else _definite(nbar)
    found = {"corr": corr, "dcc_nbar": nbar}
    return found | {DELTA: largest_ratio(found)}


def largest_ratio(targets: dict[str, np.ndarray]) -> np.ndarray:
    """Give δ, the largest eigenvalue of corr⁻¹ dcc_nbar."""
    return np.array(linalg.eigh(targets["dcc_nbar"], targets["corr"], eigvals_only=True)[-1])
