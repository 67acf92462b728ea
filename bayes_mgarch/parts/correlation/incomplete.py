"""The correlation matrix of scores that have gaps.

Correlations from each pair's own dates need not fit together. A series that was listed in a crisis
has high ones with all the others, whose own are lower, so the matrix invents a perfect hedge. Here
a series is regressed on those with more dates (Stambaugh, 1997), and steps of the EM algorithm
follow. Scores are dates by series, and `present` marks those that exist.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bayes_mgarch.data.calendar import common_dates
from bayes_mgarch.kernels.eigen import LEAST_EIGENVALUE
from bayes_mgarch.parts.arrays import diagonal, outer, unit_diagonal

#: The penalties of a ridge regression, in dates, from which the evidence chooses.
_PENALTIES = np.geomspace(1e-3, 1e5, 81)
_EM_STEPS = 2
#: A local variance weighs the dates around it by a normal density with this standard deviation.
_NEIGHBOURHOOD = 15


def local_deviations(returns: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give a rough volatility for each date, from the returns before and after it."""
    squares = np.where(present, returns, 0.0) ** 2
    overall = squares.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    sums, counts = (
        ndimage.gaussian_filter1d(x, _NEIGHBOURHOOD, 0, truncate=3)
        for x in (squares, present * 1.0)
    )
    # The whole sample counts for a little, which bridges holes and runs of zeros.
    return np.sqrt((sums + 0.01 * np.where(overall > 0, overall, 1.0)) / (counts + 0.01))


def standardised(y: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give each series a mean of 0 and a variance of 1 on its own dates, and 0 in its gaps."""
    counts = np.maximum(present.sum(axis=0), 1)
    y = np.where(present, y, 0.0)
    y /= np.abs(y).max(axis=0) + np.finfo(float).tiny  # The squares then cannot overflow.
    y = (y - y.sum(axis=0) / counts) * present
    deviations = np.sqrt((y * y).sum(axis=0) / counts)
    return y / np.where(deviations > 0, deviations, 1.0)


def ridge(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    """Regress on columns of about unit variance, and give the slopes and the variance left.

    The penalty is the one with the highest marginal likelihood.
    """
    values, vectors = np.linalg.eigh(x.T @ x)
    products = vectors.T @ (x.T @ y)
    penalised = np.maximum(values, 0.0) + _PENALTIES[:, None]
    rests = np.maximum(y @ y - (products**2 / penalised).sum(axis=1), 1e-12)
    best = np.argmin(len(y) * np.log(rests) + np.log(penalised / _PENALTIES[:, None]).sum(axis=1))
    return vectors @ (products / penalised[best]), rests[best] / max(len(y), 1)


def patterns(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each row of marks that occurs, with the positions of its dates."""
    dates: dict[bytes, list[int]] = {}
    for t, row in enumerate(np.packbits(present, axis=1)):
        dates.setdefault(row.tobytes(), []).append(t)
    return ((present[own[0]], np.array(own)) for own in dates.values())


def regressions(
    covariance: np.ndarray, present: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the dates that lack the same series, those series, and their law given the others.

    The law is their slopes on all the series, which are to be 0 if absent, and their covariance.
    """
    precision = np.linalg.inv(covariance)
    for marks, dates in patterns(present):
        if (absent := np.flatnonzero(~marks)).size:
            rows = precision[absent]
            unseen = np.linalg.inv(rows[:, absent])
            yield dates, absent, -unseen @ rows * marks, unseen


def completed(
    y: np.ndarray, present: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the scores with expectations in their gaps, and their expected second moments."""
    y = np.where(present, y, 0.0)
    total = np.zeros_like(covariance)
    for dates, absent, slopes, unseen in regressions(covariance, present):
        y[np.ix_(dates, absent)] = y[dates] @ slopes.T
        total[np.ix_(absent, absent)] += len(dates) * unseen
    return y, (y.T @ y + total) / len(y)


def definite(matrix: np.ndarray) -> np.ndarray:
    """Replace each eigenvalue by its size, or by a small floor if that is larger."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values), LEAST_EIGENVALUE)) @ vectors.T


def by_regressions(y: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give the covariance of standardised scores, from one regression for each series."""
    order = np.argsort(-present.sum(axis=0), kind="stable")
    filled = y[:, order]
    found = np.eye(len(order))
    for k, dates in enumerate(present.T[order][1:], 1):
        if filled[:, k].any():
            slopes, rest = ridge(filled[dates, :k], filled[dates, k])
            filled[~dates, k] = filled[~dates, :k] @ slopes
            found[k, :k] = found[:k, k] = found[:k, :k] @ slopes
            found[k, k] = found[k, :k] @ slopes + rest
    found = definite(found[np.ix_(*[np.argsort(order)] * 2)])
    for _ in range(_EM_STEPS):
        found = definite(completed(y, present, found)[1])
    return found


def by_factors(y: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give the same for many series, as common factors plus what stands out of the noise besides.

    Each pair is judged by its own number of common dates, so with many dates nothing is removed.
    """
    n = y.shape[1]
    marks = present.astype(float)
    counts = np.maximum(common_dates(present), 1.0)
    values, vectors = np.linalg.eigh(y.T @ y / len(y))
    # Noise alone gives eigenvalues up to this edge (Marchenko and Pastur, 1967).
    common = values > (1 + np.sqrt(n / diagonal(counts).mean())) ** 2
    loadings = vectors[:, common] * np.sqrt(values[common])
    factors = y[:, :0]
    for _ in range(2 * _EM_STEPS if common.any() else 0):
        factors = _each_row(y, marks, loadings)
        loadings = _each_row(y.T, marks.T, factors)
    rest = (y - factors @ loadings.T) * marks
    sizes = np.sqrt(np.maximum((rest * rest).T @ marks, 1e-12))
    excess = rest.T @ rest / (sizes * sizes.T)
    noise = 4 * np.log(n) / counts
    excess *= np.maximum(1 - (noise / np.maximum(excess**2, 1e-12)) ** 2, 0.0)
    np.fill_diagonal(excess, 1.0)
    own = definite(excess) * outer(diagonal(sizes) / np.sqrt(diagonal(counts)))
    return definite(loadings @ (factors.T @ factors / len(y)) @ loadings.T + own)


def _each_row(y: np.ndarray, marks: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Regress each row of `y` on the columns of `x`, over its marked entries."""
    grams = np.tensordot(marks, outer(x), 1) + 0.1 * np.eye(x.shape[1])
    return np.linalg.solve(grams, (y @ x)[..., None])[..., 0]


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


def correlation(y: np.ndarray, present: np.ndarray, shrink: bool) -> np.ndarray:
    """Give the correlation matrix of scores, with its eigenvalues shrunk or as they are."""
    y = standardised(y, present)
    if present.all():
        found = y.T @ y / len(y)
    else:
        found = completed(y, present, (by_factors if shrink else by_regressions)(y, present))[1]
    found = shrunk(unit_diagonal(found), len(y)) if shrink else found
    return unit_diagonal((found + found.T) / 2)


def efficient(surprises: np.ndarray, present: np.ndarray, corr: np.ndarray) -> np.ndarray:
    """Give each date's term in the error of `correlation`, before it is scaled to a unit diagonal.

    `surprises` are those of the products y y', as dates by series by series. Their weights are
    those of generalised least squares, as in the EM estimate.
    """
    n = len(corr)
    rows, columns = np.tril_indices(n)
    scores = np.zeros((len(surprises), len(rows)))
    # One complete date keeps the information regular, even if two series never meet.
    inverses, counts = [np.linalg.inv(corr)], [1]
    for marks, dates in patterns(present):
        inverse = np.zeros((n, n))
        inverse[np.ix_(marks, marks)] = np.linalg.inv(corr[np.ix_(marks, marks)])
        scores[dates] = (inverse @ surprises[dates] @ inverse)[:, rows, columns]
        inverses.append(inverse)
        counts.append(len(dates))
    flat = np.reshape(inverses, (len(counts), -1))
    products = ((flat.T * counts) @ flat).reshape(n, n, n, n)
    i, j = rows[:, None], columns[:, None]
    information = products[i, rows, j, columns] + products[i, columns, j, rows] * (rows != columns)
    found = np.empty_like(surprises)
    found[:, rows, columns] = found[:, columns, rows] = np.linalg.solve(information, scores.T).T
    return found
