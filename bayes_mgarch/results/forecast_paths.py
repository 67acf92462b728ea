"""Simulated futures. They are replayed from a seed, step by step, and never stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import FitError, ReliabilityWarning, warn
from bayes_mgarch.graph.simulation import Moments, Stepper, coin_signs
from bayes_mgarch.parts.arrays import Values, diagonal, outer, unit_diagonal
from bayes_mgarch.parts.base import Inputs, State
from bayes_mgarch.results.fit import Fit
from bayes_mgarch.results.paths import evenly

#: Draws errors of the shape (paths, draws, series).
Shocks = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]
Steps = Iterator[tuple[Moments, np.ndarray]]


def default_paths(horizon: int, n: int) -> tuple[int, int]:
    """Choose as many paths as take a second or two and fit in memory: for tails, for moments."""
    tails = min(int(np.clip(2e7 / (horizon * n**2), 10_000, 200_000)), 20_000_000 // n**2)
    return tails, tails if n == 1 else min(tails, max(tails // 5, 10_000))


@dataclass(frozen=True, eq=False)
class Future:
    """All that decides the paths of a forecast.

    Attributes
    ----------
    states
        Each recursion's state on the first step, with the draw as the first axis.
    inputs
        The inputs of each step.
    n_paths, n_for_moments
        The paths behind figures of returns, and those behind conditional moments, which need fewer.
    pool
        The errors that a bootstrap resamples, dates by series, or None.
    unknown_signs
        The inputs that each path draws for itself.
    """

    fit: Fit
    states: list[State]
    inputs: Sequence[Inputs]
    n_paths: int
    n_for_moments: int
    seed: int
    pool: np.ndarray | None
    unknown_signs: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The number of series."""
        return self.fit._structure.n

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.inputs)

    @cached_property
    def draws(self) -> np.ndarray:
        """Every draw's number."""
        return np.arange(len(self.fit._filter.points))

    @cached_property
    def has_expectation(self) -> bool:
        """Whether the variance has a finite mean at every step."""
        model = self.fit.model
        if self.horizon == 1 or self.pool is not None:
            return True
        return model.variance.has_expectation(model.errors, self.fit._values)

    @cached_property
    def simulated(self) -> np.ndarray:
        """The draws that have paths: all of them, unless there are fewer paths than draws."""
        return evenly(len(self.draws), self.n_paths)

    @cached_property
    def first(self) -> Moments:
        """The moments of the first step, by draw."""
        with np.errstate(all="ignore"):
            now = self.stepper(self.draws).moments(self.inputs[0])
        return filled(now, (len(self.draws), self.n))

    def stepper(self, draws: np.ndarray, *copies: int) -> Stepper:
        """Start these draws. `copies` are further leading axes, such as one for the paths."""
        states = [
            tuple(np.broadcast_to(x[draws], (*copies, len(draws), *x.shape[1:])) for x in state)
            for state in self.states
        ]
        return Stepper(self.fit._structure, self.fit._take(draws), states)

    def shocks(self, p: Values) -> Shocks:
        """Give the source of errors at the parameters `p`."""
        errors, pool = self.fit.model.errors, self.pool
        if pool is None:
            return lambda rng, shape: errors.draw(p, rng, shape)
        return lambda rng, shape: pool[rng.integers(len(pool), size=shape[:-1])]

    def steps(self) -> Steps:
        """Yield each step's moments and returns, as paths by draws by series."""
        return self.run(self.simulated, -(-self.n_paths // len(self.simulated)))

    def moments(self) -> Iterator[Moments]:
        """Yield each step's moments alone."""
        n_each = -(-self.n_for_moments // len(self.simulated))
        return (now for now, _ in self.run(self.simulated, n_each))

    def run(self, draws: np.ndarray, n_each: int, shocks: Shocks | None = None) -> Steps:
        """Give `steps` of `n_each` paths for each of these draws."""
        stepper, rng = self.stepper(draws, n_each), np.random.default_rng(self.seed)
        # Draws that are given common shocks get common signs too.
        of_signs = n_each, 1 if shocks else len(draws)
        shocks, shape = shocks or self.shocks(stepper.p), (n_each, len(draws), self.n)
        lost = np.zeros(shape[:2], dtype=bool)
        for known in self.inputs:
            x = {**known, **{name: coin_signs(rng, of_signs) for name in self.unknown_signs}}
            with np.errstate(all="ignore"):
                now, w = filled(stepper.moments(x), shape), shocks(rng, shape)
                if not usable(now):
                    lost |= _unusable(now)
                if lost.any():
                    now = _infinite(now, lost)
                now, returns = _returns(now, w)
                stepper.observe(now, returns, x)
            yield now, returns
        if lost.any():
            warn(
                f"On {lost.sum()} of {lost.size} simulated paths the variance overflowed or left "
                "its domain. They count as infinite, so quantiles hold but means do not. Shorten "
                "the horizon, or check that the model is stationary.",
                ReliabilityWarning,
            )


def filled(now: Moments, shape: tuple[int, ...]) -> Moments:
    """Give moments the whole of `shape`, whose last axis is the series."""
    matrix = None if now.matrix is None else np.broadcast_to(now.matrix, (*shape, shape[-1]))
    mean, variance = (np.broadcast_to(each, shape) for each in (now.mean, now.variance))
    return Moments(mean, variance, matrix, now.residual)


def usable(now: Moments) -> bool:
    """Say whether all the moments are finite, and the variances positive."""
    arrays = [now.mean, now.variance, *([] if now.matrix is None else [now.matrix])]
    return bool(now.variance.min() > 0) and all(np.isfinite(each).all() for each in arrays)


def _unusable(now: Moments) -> np.ndarray:
    good = np.isfinite(now.mean) & np.isfinite(now.variance) & (now.variance > 0)
    if now.matrix is not None:
        good &= np.isfinite(now.matrix).all(axis=-1) & (diagonal(now.matrix) > 0)
    return ~good.all(axis=-1)


def _infinite(now: Moments, lost: np.ndarray) -> Moments:
    """Give lost paths an infinite variance, so that they sort to the ends and spread no NaN."""
    mask, eye = lost[..., None], np.eye(now.mean.shape[-1])
    matrix = None if now.matrix is None else np.where(mask[..., None], eye, now.matrix)
    return Moments(
        np.where(mask, 0.0, now.mean), np.where(mask, np.inf, now.variance), matrix, now.residual
    )


def _returns(now: Moments, w: np.ndarray) -> tuple[Moments, np.ndarray]:
    try:
        return now, now.returns(w)
    except np.linalg.LinAlgError:
        assert now.matrix is not None
        # One huge shock can leave a matrix of rank one to within rounding.
        matrix = now.matrix * (1 + 1e-9 * np.eye(w.shape[-1]))
    now = replace(now, matrix=matrix)
    try:
        return now, now.returns(w)
    except np.linalg.LinAlgError:
        raise FitError(
            "On a simulated path the correlation matrix is not positive definite, so these "
            "parameters give no forecast so far ahead."
        ) from None


def scaled_covariance(now: Moments, among_errors: Any) -> np.ndarray:
    """Give L C L', the covariance of z_t, where C is that of the errors."""
    if now.matrix is None:
        return np.ones((*now.variance.shape, 1))
    if np.all(among_errors == np.eye(now.matrix.shape[-1])):
        return unit_diagonal(now.matrix)
    factor = now.factor()
    return factor @ among_errors @ factor.mT


def covariance(now: Moments, among_errors: Any) -> np.ndarray:
    """Give the conditional covariance of the returns, as `Fit.covariance` defines it."""
    return scaled_covariance(now, among_errors) * outer(np.sqrt(now.variance))
