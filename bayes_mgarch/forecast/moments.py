"""Expected means, variances and covariances: by recursion where that is exact, else simulated.

Given the parameters, a return is its mean plus the residuals of the steps so far, with the weights
of `impulses`. A mean that reads the variance has no such weights. Its own covariance over the paths
is added.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from bayes_mgarch.forecast.future import Future
from bayes_mgarch.forecast.impulses import impulses_of, mean_paths
from bayes_mgarch.parts.arrays import diagonal, outer, unit_diagonal


def _with_premium(future: Future) -> np.ndarray:
    """Give the simulated mean of the returns, or its median where the variance has no mean."""
    first = future.first_step.mean if future.stated is None else next(future.returns())
    means = [first.reshape(-1, future.n).mean(axis=0)]
    for now in islice(future.moments(), 1, None) if future.horizon > 1 else ():
        paths = now.mean.reshape(-1, future.n)
        means.append(np.where(future.finite, paths.mean(axis=0), np.median(paths, axis=0)))
    return np.array(means)


def _between(future: Future, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give the covariance of two arrays over each draw's paths, averaged over the draws."""
    a, b = (
        np.where(future.finite_variance, x - x.mean(axis=0), 0.0).reshape(-1, future.n)
        for x in (one, other)
    )
    return a.T @ b / (len(a) - one.shape[1])


def expected_returns(future: Future) -> np.ndarray:
    """Give the mean of the returns, steps by series."""
    if future.fit.structure.mean.reads_variance:
        return _with_premium(future)
    impulses = np.zeros((1, future.n))
    paths = mean_paths(future, future.draws, impulses)
    if future.stated is not None:
        first = next(future.returns()).mean(axis=0) - future.first.mean[future.simulated]
        paths = mean_paths(future, future.simulated, first[None])
    means = np.array([returns[0].mean(axis=0) for returns in paths])
    if future.first.has_positive_series:  # Their level moves with the shocks, so it is simulated.
        centre = np.mean if future.finite.all() else np.median
        means[0] = future.first.expectation().mean(axis=0)
        for step, now in islice(enumerate(future.moments()), 1, None):
            means[step] = centre(now.expectation(), axis=(0, 1))
    return means


def exact_variance(future: Future) -> np.ndarray | None:
    """Give the variance of the returns, steps by series, or None if it needs simulation.

    If only some of the series need it, their columns are NaN.
    """
    if future.stated is not None:
        return None
    if future.horizon == 1:
        return future.first_step.variance.mean(axis=0)[None]
    if (
        future.pool is not None
        or not future.finite.any()
        or future.fit.structure.mean.reads_variance
    ):
        return None
    impulses = impulses_of(future, future.draws)
    stepper = future.stepper(future.draws)
    if impulses.crossed or future.fit.structure.approximations:
        return None
    total = np.zeros((future.horizon, future.n))
    for step, x in enumerate(future.inputs):
        now = stepper.predict(x).broadcast_to(future.first.variance.shape)
        impulses.add_variance(total, step, now.variance * future.present[step])
        if not stepper.expect_variance(now, x):
            return None
    return np.where(future.finite & ~np.isnan(total).any(axis=0), total, np.nan)


@dataclass(frozen=True)
class Averages:
    """Second moments over paths and draws, with the step as the first axis.

    `added` is what each step adds to the covariance of the cumulative returns.
    """

    variance: np.ndarray
    covariance: np.ndarray
    correlation: np.ndarray
    added: np.ndarray


def simulated_moments(future: Future) -> Averages:
    """Average the conditional moments of the paths, which is far less noisy than their returns.

    A variance that has no mean is its median over the paths after the first step, and its
    covariances are those that go with the mean correlation.
    """
    n = future.n
    finite = future.finite_variance
    first = future.first_step
    impulses = impulses_of(future, future.simulated)
    covariance, correlation, added = np.zeros((3, future.horizon, n, n))
    plain = np.zeros((future.horizon, n))
    total: Any = 0.0
    stressed = None if future.stated is None else _stressed_covariance(future)
    for step, (now, returns) in enumerate(future.steps() if future.horizon > 1 else ()):
        scaled, correlations, by_draw = now.averages()
        correlation[step] = correlations.mean(axis=0)
        variance = now.variance.mean(axis=0)
        if not step and stressed is not None:
            by_draw = np.broadcast_to(stressed, by_draw.shape)
            variance = diagonal(by_draw)
        if step and not finite.all():
            variance = np.where(finite, variance, np.median(now.variance, axis=(0, 1)))
            rescaled = scaled * outer(np.sqrt(variance))
            by_draw = np.where(outer(finite), by_draw, rescaled)
        # Under skewed errors the covariance's diagonal differs a little from h_t. This uses h_t.
        excess = np.where(np.isinf(variance), 0.0, variance - diagonal(by_draw))
        impulses.add_covariance(covariance, added, step, by_draw)
        impulses.add_variance(plain, step, excess)
        if step and future.fit.structure.mean.reads_variance:
            covariance[step] += _between(future, now.mean, now.mean)
            # The sum of the returns so far moves with the mean too.
            between = _between(future, now.mean, total + now.mean / 2)
            added[step] += between + between.T
        total = total + returns
    # The first step needs no paths, so every draw takes part in it.
    scaled = first.covariance_of_z()
    covariance[0] = (scaled * outer(np.sqrt(first.variance))).mean(axis=0)
    correlation[0] = unit_diagonal(scaled).mean(axis=0)
    correlation[:, range(n), range(n)] = 1.0
    variance = plain + diagonal(covariance)
    variance[0] = first.variance.mean(axis=0)
    if stressed is not None:
        covariance[0] = stressed
        variance[0] = diagonal(stressed)
    added[0] = covariance[0]
    return Averages(variance, *map(_symmetric, (covariance, correlation, added)))


def _stressed_covariance(future: Future) -> np.ndarray:
    """Give the covariance of the first step's returns, which is 0 for those that are stated."""
    assert future.stated is not None
    returns = next(future.returns()).reshape(-1, future.n)
    return np.atleast_2d(np.cov(returns.T)) * outer(np.isnan(future.stated))


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.mT) / 2
