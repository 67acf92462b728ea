"""The news of a date on which some series have no return, and the targets of such data.

The news z z' is replaced by its expectation given the series that are present, under a normal
distribution with the correlation `corr`. That is ẑ ẑ' + C, where ẑ is z with its absent entries
at their conditional means, and C is their conditional covariance.
"""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayes_mgarch.kernels import gaps as kernels
from bayes_mgarch.kernels.recurrence import outer_recurrence, outer_recurrence_with
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    among,
    count,
    diagonal,
    matmul,
    matvec,
    outer,
    solve,
)
from bayes_mgarch.parts.correlation import incomplete
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.sample import PRESENT, Inputs, Sample


class News(NamedTuple):
    """The mean of a vector given what was seen, and its covariance, or None if all was seen.

    On one date the covariance is a matrix. Along a path it lists the absent pairs of `Gaps`.
    """

    mean: Array
    covariance: Array | None = None

    def products(self) -> Array:
        """Give the expected outer product, on one date."""
        return outer(self.mean) if self.covariance is None else outer(self.mean) + self.covariance


def of_date(p: Values, z: Array, x: Inputs) -> News:
    """Give the news of one date. `z` is 0 where it is absent."""
    if PRESENT not in x:
        return News(z)
    n = count(p)
    present = x[PRESENT]
    corr = p["corr"]
    slopes = solve(among(corr, present, n), present[:, None] * corr, n).swapaxes(-1, -2)
    return News(matvec(slopes, z), (corr - matmul(slopes, corr)) * outer(1 - present))


def of_path(p: Values, z: Array, gaps: Gaps | None) -> News:
    """Give the news of every date, through kernels."""
    if gaps is None:
        return News(z)
    found = kernels.complete(p["corr"], z, *gaps.incomplete, gaps.series, gaps.pair_dates)
    return News(*found[:2])


def _falls(p: Values, mean: Array, variance: Array) -> tuple[Array, Array, Array, Array]:
    """Give the mean and the variance of min(z, 0) for a normal z, and its mean slope and bend."""
    xp = p.xp
    deviation = xp.sqrt(variance)
    chance = xp.erfc(mean / deviation / np.sqrt(2)) / 2
    density = xp.exp(-mean * mean / (2 * variance)) / np.sqrt(2 * np.pi)
    first = mean * chance - deviation * density
    return first, mean * first + variance * chance - first * first, chance, density / deviation


def falls_of_date(p: Values, news: News, x: Inputs) -> News:
    """Give the news of n = min(z, 0) on one date, from that of z.

    It is exact, except for the covariance of two absent series. That takes the first two terms of
    Mehler's series in their covariance, which keeps the matrix positive semidefinite.
    """
    xp = p.xp
    if news.covariance is None:
        return News(xp.minimum(news.mean, 0.0))
    present = x[PRESENT]
    c = news.covariance
    mean, variance, slope, bend = _falls(p, news.mean, diagonal(c) + present)
    between = c * (outer(slope) + outer(bend) * c / 2)
    covariance = xp.where(
        np.eye(count(p), dtype=bool), (variance * (1 - present))[..., None], between
    )
    return News(xp.where(present > 0, xp.minimum(news.mean, 0.0), mean), covariance)


def falls_of_path(p: Values, z: Array, news: News, gaps: Gaps | None) -> News:
    """Give `falls_of_date` for every date."""
    xp = p.xp
    seen = xp.minimum(z, 0.0)
    if gaps is None:
        return News(seen)
    c = news.covariance
    assert c is not None
    mean, variance, slope, bend = _falls(
        p, news.mean[gaps.series, gaps.dates], c[gaps.diagonal_pairs]
    )
    one, other = gaps.pair_members
    between = c * (slope[one] * slope[other] + bend[one] * bend[other] * c / 2)
    return News(gaps.filled(seen, mean), between[gaps.diagonal_pairs].set(variance))


def packed_products(news: News, n: int, gaps: Gaps | None = None) -> Array:
    """Give the path of the expected outer products, packed."""
    rows, columns = np.tril_indices(n)
    plain = news.mean[rows] * news.mean[columns]
    return plain if gaps is None else plain + gaps.of_pairs(news.covariance)


def squares(news: News, gaps: Gaps | None) -> Array:
    """Give the path of the expected z²."""
    plain = news.mean * news.mean
    if gaps is None or news.covariance is None:
        return plain
    return gaps.filled(plain, plain[gaps.series, gaps.dates] + news.covariance[gaps.diagonal_pairs])


def rescaled(news: News, factors: Array, gaps: Gaps | None) -> News:
    """Give the news of the path z times `factors`."""
    if gaps is None:
        return News(news.mean * factors)
    absent = factors[gaps.series, gaps.dates]
    one, other = gaps.pair_members
    return News(news.mean * factors, news.covariance * absent[one] * absent[other])


def recurrence(p: Values, news: list[News], gaps: Gaps | None, *terms: Array) -> Array:
    """Run `outer_recurrence` on these kinds of news. `terms` are its other arguments."""
    means = p.xp.stack([kind.mean for kind in news])
    if gaps is None:
        return outer_recurrence(means, *terms)
    covariances = p.xp.stack([kind.covariance for kind in news])
    return outer_recurrence_with(means, *terms, covariances, *gaps.pair_table)


@pytensor.wrap_py([pt.dmatrix], [pt.dmatrix])
def rough_scores(returns: np.ndarray) -> np.ndarray:
    """Divide returns, which are series by dates, by a volatility that needs no model."""
    return returns / incomplete.local_deviations(returns.T, ~np.isnan(returns.T)).T


@pytensor.wrap_py([pt.dmatrix], [pt.dmatrix, pt.dmatrix])
def _imputation(rough: np.ndarray) -> list[np.ndarray]:
    """Regress each absent score on the others of its date, under the covariance of `rough` scores.

    This gives the slopes, in order of date and then of series, and the variance that they leave.
    """
    present = ~np.isnan(rough.T)
    covariance = incomplete.by_regressions(incomplete.standardised(rough.T, present), present)
    numbers = np.cumsum(~present).reshape(present.shape) - 1
    slopes = np.zeros(((~present).sum(), len(rough)))
    left = np.zeros_like(covariance)
    for dates, absent, own, unseen in incomplete.regressions(covariance, present):
        slopes[numbers[np.ix_(dates, absent)]] = own
        left[np.ix_(absent, absent)] += len(dates) * unseen
    return [slopes, left]


def completed_products(p: Values, z: Array, sample: Sample) -> Array:
    """Sum the expected z z' over the fitted dates, with each series standardised on its own.

    This is the last step of `incomplete.correlation`. Its earlier steps read no parameter.
    """
    assert sample.gaps is not None
    n = sample.n
    rough = sample.fitted(sample.gaps.rough_scores)
    gaps = Gaps(rough, n)
    slopes, left = _imputation(rough)
    counts = gaps.present.sum(axis=1, keepdims=True)
    z = (z - z.sum(axis=1, keepdims=True) / counts) * gaps.present
    z = z / p.xp.sqrt((z * z).sum(axis=1, keepdims=True) / counts)
    filled = gaps.filled(z, sum(slopes[:, j] * z[j][gaps.dates] for j in range(n)))
    return p.xp.gram(filled) + pt.specify_shape(left, (n, n))


def mean_falls(p: Values, z: Array, sample: Sample) -> Array:
    """Give the mean of n n'. With gaps, each pair has its common dates, and it is made definite."""
    falls = p.xp.minimum(sample.fitted(z), 0.0)
    if sample.gaps is None:
        return p.xp.gram(falls) / falls.shape[-1]
    counts = p.xp.gram(sample.fitted(sample.gaps.present))
    return p.xp.definite(p.xp.gram(falls) / p.xp.maximum(counts, 1.0))


def expected_falls(corr: np.ndarray) -> np.ndarray:
    """Give E[n n'] for normal z with these correlations, where n = min(z, 0)."""
    corr = np.clip(corr, -1, 1)
    return (corr * np.arccos(-corr) + np.sqrt(1 - corr**2)) / (2 * np.pi)
