"""Expected means, variances and covariances: by recursion where that is exact, else simulated.

A return k steps ahead is its mean plus Σ_j Ψ_j e_{k-j}, with Ψ the impulse weights of the mean.
The residuals are uncorrelated, so given the parameters its covariance is Σ_j Ψ_j E[H_{k-j}] Ψ_j'.
A mean that reads the variance has no such weights. Its own covariance over the paths is added.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayes_mgarch.forecast.future import Future
from bayes_mgarch.parts.arrays import diagonal, outer, unit_diagonal

#: An impulse weight below this, in units of the series' scales, is lost in rounding when squared.
_NEGLIGIBLE = 1e-9
#: The weights of a seasonal mean may be negligible for this many steps, and then grow again.
_LONGEST_LAG = 64


def _mean_paths(future: Future, draws: np.ndarray, impulses: np.ndarray) -> Iterator[np.ndarray]:
    """Yield expected returns, impulses by draws by series, given the first step's residual."""
    stepper = future.stepper(draws, len(impulses))
    part = future.fit.structure.mean
    state = stepper.states.mean
    residual = impulses.reshape(len(impulses), -1, future.n) + np.zeros((len(draws), 1))
    for x in future.inputs:
        current = part.current(stepper.p, state, x)
        returns = current + residual
        yield returns
        state = part.step(stepper.p, state, current, returns, x)
        residual = 0 * residual


def _with_premium(future: Future) -> np.ndarray:
    """Give the simulated mean of the returns, or its median where the variance has no mean."""
    first = future.first.mean if future.stated is None else next(future.returns())
    means = [first.reshape(-1, future.n).mean(axis=0)]
    for now in islice(future.moments(), 1, None) if future.horizon > 1 else ():
        paths = now.mean.reshape(-1, future.n)
        means.append(np.where(future.finite, paths.mean(axis=0), np.median(paths, axis=0)))
    return np.array(means)


def _spread_of_means(future: Future, mean: np.ndarray) -> np.ndarray:
    """Give the covariance of the conditional means over each draw's paths, averaged over draws."""
    apart = np.where(future.finite_variance, mean - mean.mean(axis=0), 0.0).reshape(-1, future.n)
    return apart.T @ apart / (len(apart) - mean.shape[1])


def expected_returns(future: Future) -> np.ndarray:
    """Give the mean of the returns, steps by series."""
    if future.fit.structure.mean.reads_variance:
        return _with_premium(future)
    impulses = np.zeros((1, future.n))
    paths = _mean_paths(future, future.draws, impulses)
    if future.stated is not None:
        first = next(future.returns()).mean(axis=0) - future.first.mean[future.simulated]
        paths = _mean_paths(future, future.simulated, first[None])
    means = np.array([returns[0].mean(axis=0) for returns in paths])
    if future.first.has_positive_series:  # Their level moves with the shocks, so it is simulated.
        centre = np.mean if future.finite.all() else np.median
        means[0] = future.first.expectation().mean(axis=0)
        for step, now in islice(enumerate(future.moments()), 1, None):
            means[step] = centre(now.expectation(), axis=(0, 1))
    return means


class Impulses:
    """The impulse weights Ψ_j of the mean under some draws, up to the last lag that matters.

    `crossed` says whether a shock to one series moves the mean of another.
    """

    def __init__(self, future: Future, draws: np.ndarray) -> None:
        scale = future.fit.context["scale"]
        n = future.n
        weights: list[np.ndarray] = []
        silent = 0
        self.crossed = False
        paths = _mean_paths(future, draws, np.vstack([np.zeros(n), np.diag(scale)]))
        lagged = future.states.mean and not future.fit.structure.mean.reads_variance
        for expected in islice(paths, 1, None) if lagged else ():
            response = np.moveaxis(expected[1:] - expected[0], 0, -1)
            sizes = np.abs(response).max(axis=0) / scale[:, None]
            self.crossed |= bool((sizes[~np.eye(n, dtype=bool)] > _NEGLIGIBLE).any())
            weights.append(response / scale if self.crossed else diagonal(response) / scale)
            silent = silent + 1 if sizes.max() < _NEGLIGIBLE else 0
            if silent == _LONGEST_LAG:
                break
        weights = [np.ones((len(draws), n)), *weights[: len(weights) - silent]]
        if self.crossed:
            weights = [x if x.ndim == 3 else x[..., None] * np.eye(n) for x in weights]
        #: Lags by draws by series; by series again if one series moves the mean of another.
        self.weights = np.array(weights)
        self._squares = self.weights**2

    def add_variance(self, later: np.ndarray, variance: np.ndarray) -> None:
        """Add one step's variances, by draw, to the totals of this and the later steps.

        This is valid only if the weights are not `crossed`.
        """
        squares = self._squares[: len(later)]
        later[: len(squares)] += np.einsum("ldi,di->li", squares, variance) / len(variance)

    def add_covariance(self, later: np.ndarray, covariance: np.ndarray) -> None:
        """Add one step's covariances, by draw, to the totals of this and the later steps."""
        psi = self.weights[: len(later)]
        if self.crossed:
            total = np.einsum("ldij,ldkj->lik", psi @ covariance, psi)
        else:
            total = np.einsum("ldi,dij,ldj->lij", psi, covariance, psi)
        later[: len(psi)] += total / len(covariance)


def exact_variance(future: Future) -> np.ndarray | None:
    """Give the variance of the returns, steps by series, or None if it needs simulation.

    If only some of the series need it, their columns are NaN.
    """
    part = future.fit.structure.variance
    if future.stated is not None:
        return None
    if future.horizon == 1:
        return future.first.variance.mean(axis=0)[None]
    if (
        future.pool is not None
        or not future.finite.any()
        or future.fit.structure.mean.reads_variance
    ):
        return None
    impulses = Impulses(future, future.draws)
    stepper = future.stepper(future.draws)
    if impulses.crossed or future.fit.structure.approximations:
        return None
    total = np.zeros((future.horizon, future.n))
    for step, x in enumerate(future.inputs):
        now = stepper.predict(x).broadcast_to(future.first.variance.shape)
        impulses.add_variance(total[step:], now.variance)
        current = now.matrix if part.whole else now.variance
        state = part.expected_step(stepper.p, stepper.states.variance, current, x)
        if state is None:
            return None
        stepper.states = stepper.states._replace(variance=state)
    return np.where(future.finite & ~np.isnan(total).any(axis=0), total, np.nan)


@dataclass(frozen=True)
class Averages:
    """Second moments over paths and draws, with the step as the first axis."""

    variance: np.ndarray
    covariance: np.ndarray
    correlation: np.ndarray


def simulated_moments(future: Future) -> Averages:
    """Average the conditional moments of the paths, which is far less noisy than their returns.

    A variance that has no mean is its median over the paths after the first step, and its
    covariances are those that go with the mean correlation.
    """
    n = future.n
    finite = future.finite_variance
    first = future.first
    impulses = Impulses(future, future.simulated)
    covariance, plain, correlation = np.zeros((3, future.horizon, n, n))
    stressed = None if future.stated is None else _stressed_covariance(future)
    for step, now in enumerate(future.moments() if future.horizon > 1 else ()):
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
        impulses.add_covariance(covariance[step:], by_draw)
        # Under skewed errors the covariance's diagonal differs a little from h_t. This uses h_t.
        impulses.add_covariance(plain[step:], np.where(np.eye(n), variance[..., None], by_draw))
        if step and future.fit.structure.mean.reads_variance:
            spread = _spread_of_means(future, now.mean)
            covariance[step] += spread
            plain[step] += spread
    # The first step needs no paths, so every draw takes part in it.
    scaled = first.covariance_of_z()
    covariance[0] = (scaled * outer(np.sqrt(first.variance))).mean(axis=0)
    correlation[0] = unit_diagonal(scaled).mean(axis=0)
    correlation[:, range(n), range(n)] = 1.0
    variance = diagonal(plain).copy()
    variance[0] = first.variance.mean(axis=0)
    if stressed is not None:
        covariance[0] = stressed
        variance[0] = diagonal(stressed)
    return Averages(variance, _symmetric(covariance), _symmetric(correlation))


def _stressed_covariance(future: Future) -> np.ndarray:
    """Give the covariance of the first step's returns, which is 0 for those that are stated."""
    assert future.stated is not None
    returns = next(future.returns()).reshape(-1, future.n)
    return np.atleast_2d(np.cov(returns.T)) * outer(np.isnan(future.stated))


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.mT) / 2
