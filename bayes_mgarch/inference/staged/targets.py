"""The targets of many series, from their scores, and their uncertainty."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, signal

from bayes_mgarch.parts.arrays import diagonal, outer, packed_index, unit_diagonal
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.correlation.news import FEWEST_COMMON
from bayes_mgarch.parts.correlation.panel import absent_news

#: The least eigenvalue of a matrix that is made from each pair's common dates.
_LEAST_EIGENVALUE = 1e-4
#: The least share of a series' variance that the common factors leave to it.
_LEAST_OWN_VARIANCE = 0.05
#: A draw of the target changes no portfolio's variance by more than this, in logs.
_LARGEST_ERROR = 1.5
_RECENTRINGS = 3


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
        squares[t] = (
            1 - a - b + (a * np.where(present[t - 1], y[t - 1] ** 2, 1) + b) * squares[t - 1]
        )
    return y * np.sqrt(squares)


def targets(y: np.ndarray, present: np.ndarray, shrink: bool, falls: bool) -> dict[str, np.ndarray]:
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
    delta = linalg.eigh(nbar, corr, eigvals_only=True)[-1]
    return {"corr": corr, "dcc_nbar": nbar, DELTA: np.array(delta)}


def _errors_by_date(terms: np.ndarray, counted: np.ndarray, a: float, b: float) -> np.ndarray:
    """Give each date's term in the sampling error of a target, from its terms in the estimate.

    As in `target_errors`, the error is the mean surprise over the slope of R_t in the target. The
    arrays have the date as their first axis, and `counted` says how much each date counts.
    """
    surprises = terms - signal.lfilter([0, a], [1, -b], terms, axis=0)
    lasting = max(1 - a - b, 0.0) / (1 - b)
    slopes = lasting + (1 - lasting) * b ** np.arange(len(terms))
    return surprises / np.maximum(slopes @ counted, 1e-12)


@dataclass(frozen=True)
class Targets:
    """The targets at the data's own statistics, from which each draw's follow.

    Where every draw can hold its matrices, they are `perturbed` by the whole sampling error. With
    more series, a draw only multiplies the variance of the first principal component by its
    `stretch`, and scales the result to a unit diagonal.
    """

    values: dict[str, np.ndarray]

    @cached_property
    def _component(self) -> tuple[float, np.ndarray]:
        values, vectors = np.linalg.eigh(self.values["corr"])
        return values[-1], vectors[:, -1]

    def _scales(self, stretch: np.ndarray) -> np.ndarray:
        variance, direction = self._component
        return (1 + (stretch[..., None] - 1) * variance * direction**2) ** -0.5

    def stretched(self, stretch: np.ndarray, index: Any = slice(None)) -> dict[str, np.ndarray]:
        """Give some draws' targets of the series at `index`.

        Both matrices are mapped alike, so δ stays as it is.
        """
        _, direction = self._component
        excess = (np.sqrt(stretch) - 1)[..., None]
        scales = self._scales(stretch)[..., index]
        found = {}
        for name, matrix in self.values.items():
            if not matrix.ndim:
                found[name] = np.full(np.shape(stretch), matrix)
                continue
            # This is A M A' for A = I + excess v v', without a product of matrices.
            image = matrix @ direction
            side = excess * (image + excess * (image @ direction) / 2 * direction)
            mapped = side[..., index, None] * direction[index]
            mapped = mapped + mapped.mT + matrix[index][:, index]
            mapped *= outer(scales)
            found[name] = mapped
        return found

    def mean_correlation(self, stretch: np.ndarray) -> np.ndarray:
        """Give each draw's average of `corr` over the pairs."""
        variance, direction = self._component
        scales = self._scales(stretch)
        n = len(direction)
        total = np.vecdot(scales @ self.values["corr"], scales)
        total += (stretch - 1) * variance * (scales @ direction) ** 2
        return (total - n) / (n * (n - 1))

    def influence(self, y: np.ndarray, present: np.ndarray, a: float, b: float) -> np.ndarray:
        """Give each date's term in the sampling error of the log of the stretch."""
        variance, direction = self._component
        loadings = present * direction
        terms = (y @ direction) ** 2 - np.vecdot(y**2 * direction, loadings @ self.values["corr"])
        errors = _errors_by_date(terms - terms.mean(), (loadings @ direction) ** 2, a, b)
        return errors / (variance * (1 - variance * (direction**4).sum()))

    def influence_on_pairs(
        self, y: np.ndarray, present: np.ndarray, a: float, b: float
    ) -> np.ndarray:
        """Give each date's term in the sampling error of `corr`, as dates by packed entries."""
        i, j = np.tril_indices(y.shape[1])
        common = present[:, i] & present[:, j]
        terms = y[:, i] * y[:, j] - self.values["corr"][i, j] * (y[:, i] ** 2 + y[:, j] ** 2) / 2
        counts = common.sum(axis=0)
        terms = (terms - (terms * common).sum(axis=0) / np.maximum(counts, 1)) * common
        return _errors_by_date(terms, common, a, b)

    def perturbed(self, errors: np.ndarray) -> dict[str, np.ndarray]:
        """Give each draw's targets, from its packed errors of `corr`.

        To first order `corr` gains its errors, and it stays positive definite. Both matrices are
        mapped alike, so δ stays as it is.
        """
        corr = self.values["corr"]
        root = np.linalg.cholesky(corr)
        inverse = np.linalg.inv(root)
        logs, vectors = np.linalg.eigh(inverse @ errors[:, packed_index(len(corr))] @ inverse.T)
        factors = np.exp(np.clip(logs, -_LARGEST_ERROR, _LARGEST_ERROR) / 2)
        maps = root @ (vectors * factors[:, None]) @ vectors.mT @ inverse
        # The exponential and the unit diagonal each lower the mean correlation, which is put back.
        for _ in range(_RECENTRINGS):
            maps /= np.sqrt(np.vecdot(maps @ corr, maps))[..., None]
            whitened = inverse @ (maps @ corr @ maps.mT).mean(axis=0) @ inverse.T
            values, vectors = np.linalg.eigh(whitened)
            maps = root @ (vectors / np.sqrt(values)) @ vectors.T @ inverse @ maps
        maps /= np.sqrt(np.vecdot(maps @ corr, maps))[..., None]
        return {
            name: maps @ matrix @ maps.mT if matrix.ndim else np.full(len(maps), matrix)
            for name, matrix in self.values.items()
        }
