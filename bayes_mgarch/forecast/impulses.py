"""How a step's residuals move the returns of that step and of later ones.

With Ψ_k the weights at lag k, a residual of covariance H adds Ψ_k H Ψ_k' to the covariance of the
return k steps later. The cumulative return has the sum of the weights up to k in their place.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from bayes_mgarch.forecast.future import Future
from bayes_mgarch.model.filtered import States
from bayes_mgarch.model.simulation import Stepper
from bayes_mgarch.parts.arrays import NUMPY, Values, diagonal

#: An impulse weight below this, in units of the series' scales, is lost in rounding when squared.
_NEGLIGIBLE = 1e-9
#: The weights of a seasonal mean may be negligible for this many steps, and then grow again.
_LONGEST_LAG = 64
#: News is followed from market to market until this little of it is left.
_LEAST_NEWS = 1e-4


def mean_paths(future: Future, draws: np.ndarray, impulses: np.ndarray) -> Iterator[np.ndarray]:
    """Yield expected returns, impulses by draws by series, given the first step's residual."""
    stepper = future.stepper(draws, len(impulses))
    residual = impulses.reshape(len(impulses), -1, future.n) + np.zeros((len(draws), 1))
    for x in future.inputs:
        yield stepper.expect_mean(residual, x)
        residual = 0 * residual


class Impulses:
    """The weights of a mean that has its own lags, under some draws, up to the last that matters.

    `crossed` says whether a shock to one series moves the mean of another.
    """

    def __init__(self, future: Future, draws: np.ndarray) -> None:
        self._future = future
        scale = future.fit.context["scale"]
        n = future.n
        weights: list[np.ndarray] = []
        silent = 0
        self.crossed = False
        lagged = future.states.mean and not future.fit.structure.mean.reads_variance
        paths = mean_paths(
            future.opened(future.horizon), draws, np.vstack([np.zeros(n), np.diag(scale)])
        )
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
        self._weights = np.array(weights)

    def of_step(self, step: int) -> np.ndarray:
        """Give a step's weights, as lags by draws by series, and by series again if `crossed`."""
        present = self._future.present[step:]
        weights = self._weights
        if len(weights) == 1 or (present == self._future.trading).all():
            return weights[: len(present)]
        # A series' lags count only the dates on which it trades.
        lags = np.cumsum(present, axis=0) - 1
        counted = present & (lags < len(weights))
        last = np.flatnonzero(counted.any(axis=1)).max(initial=0) + 1
        own = np.take_along_axis(weights, np.clip(lags[:last, None], 0, len(weights) - 1), axis=0)
        return own * counted[:last, None]

    def add_variance(self, totals: np.ndarray, step: int, variance: np.ndarray) -> None:
        """Add what a step's variances, by draw, give to the `totals` of the steps."""
        if variance.any():
            squares = self.of_step(step) ** 2
            terms = np.matvec(squares, variance) if self.crossed else squares * variance
            totals[step : step + len(terms)] += terms.mean(axis=1)

    def add_covariance(
        self, totals: np.ndarray, added: np.ndarray, step: int, covariance: np.ndarray
    ) -> None:
        """Add what a step's covariances, by draw, give to the `totals` of the steps.

        `added` is what each step adds to the covariance of the cumulative returns.
        """
        weights = self.of_step(step)
        if weights.shape[1] == 1:
            covariance = covariance.mean(axis=0, keepdims=True)

        def spread(psi: np.ndarray) -> np.ndarray:
            if self.crossed:
                return (psi @ covariance @ psi.mT).mean(axis=1)
            return np.einsum("ldi,dij,ldj->lij", psi, covariance, psi) / len(covariance)

        steps = slice(step, step + len(weights))
        totals[steps] += (own := spread(weights))
        is_alone = len(weights) == 1
        added[steps] += own if is_alone else np.diff(spread(weights.cumsum(axis=0)), 1, 0, 0.0)


class _OfMarkets(Impulses):
    """The weights of a synchronised mean, at the mean of its parameters' draws.

    They differ from step to step, with the markets that are closed.
    """

    def __init__(self, future: Future) -> None:
        self._future = future
        self.crossed = True
        fit = future.fit
        means = {
            name: fit.flat[name].mean(axis=0)
            for name in fit.structure.mean.names() & fit.flat.keys()
        }
        self._p = Values(NUMPY, means)
        self._latest: tuple[int, np.ndarray] | None = None
        self._baseline = self._stepper(future.pending)

    def _stepper(self, pending: Any) -> Stepper:
        fit = self._future.fit
        return Stepper(fit.structure, self._p, States((), ()), fit.data.links, pending)

    def of_step(self, step: int) -> np.ndarray:
        """Give `Impulses.of_step`. The steps must be asked for in their order."""
        future = self._future
        done = 0 if self._latest is None else self._latest[0]
        if self._latest is not None and done == step:
            return self._latest[1]
        for x in future.inputs[done:step]:
            self._baseline.expect_mean(0.0, x)
        scale = future.fit.context["scale"]
        stepper = self._stepper(self._baseline.pending)
        residual = np.vstack([np.zeros(future.n), np.diag(scale)])
        weights = []
        for x in future.inputs[step:]:
            returns = stepper.expect_mean(residual, x)
            weights.append((returns[1:] - returns[0]).T / scale)
            residual = 0 * residual
            assert stepper.pending is not None
            left = stepper.pending.late + stepper.pending.missed
            if np.abs((left[1:] - left[0]) / scale).max() < _LEAST_NEWS:
                break
        self._latest = step, np.array(weights)[:, None]
        return self._latest[1]


def impulses_of(future: Future, draws: np.ndarray) -> Impulses:
    """Give the weights of a future's mean."""
    links = future.fit.data.links
    closures = (future.present != future.trading).any()
    if links is not None and (links.lead_weights.any() or closures):
        return _OfMarkets(future)
    return Impulses(future, draws)
