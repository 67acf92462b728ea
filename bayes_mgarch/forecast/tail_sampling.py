"""A book's risk, its contributions and MES by importance sampling, to a stated Monte Carlo error.

Plain paths waste 99 in 100 on a tail of 1%. Here each step draws a pool of errors from the model,
and its paths pick from the pool with a preference for those that hurt the book. A path's mass is
divided by that preference, so every average stays unbiased, whatever the model and its errors.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mgarch.exceptions import ReliabilityWarning, warn
from bayes_mgarch.forecast.contributions import allocated
from bayes_mgarch.forecast.future import Future
from bayes_mgarch.forecast.risk import Question

#: Batches are added until the error of the book's risk is this share of it,
_ERROR_OF_RISK = 0.015
#: and that of the contributions is this share of their mean size,
_ERROR_OF_CONTRIBUTIONS = 0.023
#: or until they have simulated this many returns. An error above the second share is then named.
_MOST_RETURNS = 4e8
_MOST_ERROR = 0.03
_LARGEST_BATCH = 40_000
#: A batch has this many draws. They form groups, whose differences measure the error.
_DRAWS = 100
_GROUPS = 10
#: Over all its steps, a path has about this many errors to pick from, and at least this many each.
_POOL_OVER_STEPS = 12
_LEAST_POOL = 2
#: The preference stops changing at these losses, in standard deviations beyond the tail's edge and
#: below zero, which bounds the masses under heavy tails.
_BEYOND_EDGE = 1.5
_BELOW_ZERO = 1.5


class _HarmfulShocks:
    """Errors that lean toward a book's losses. `masses` undoes that, by path and draw."""

    def __init__(self, future: Future, question: Question, draws: np.ndarray) -> None:
        now = future.first.select(0)
        direction = -(np.array(question.weights) * np.sqrt(now.variance)) @ now.factor()
        self._direction = direction / np.linalg.norm(direction)
        self._source = future.shocks(future.fit.take(draws))
        self._edge = max(-special.ndtri(question.level), 0.0)
        # Under normal errors, this slope would centre the sum of the steps on the tail's edge.
        self._slope = self._edge / math.sqrt(future.horizon)
        self._pool = max(_POOL_OVER_STEPS // future.horizon, _LEAST_POOL)
        self.masses = np.ones((1, len(draws)))

    def __call__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        n_paths, n_draws, n = shape
        size = self._pool * n_paths
        pool = self._source(rng, (size, n_draws, n))
        harm = np.clip(pool @ self._direction, -_BELOW_ZERO, self._edge + _BEYOND_EDGE)
        chances = special.softmax(self._slope * harm, axis=0)
        # Each draw's chances add up to 1, so one running sum serves them all.
        columns = np.arange(n_draws)
        strata = rng.permuted(np.broadcast_to(np.arange(n_paths)[:, None], shape[:2]), axis=0)
        points = columns + (strata + rng.random(n_draws)) / n_paths
        rows = np.searchsorted(np.cumsum(chances.T), points) - size * columns
        rows = np.clip(rows, 0, size - 1)
        self.masses = self.masses / (size * chances[rows, columns])
        return pool[rows, columns]


@dataclass(frozen=True)
class _Batch:
    """The book's losses and the masses, by step, path and draw, and the positions' last losses."""

    totals: np.ndarray
    masses: np.ndarray
    losses: np.ndarray


def _harmful_paths(
    future: Future, book: Question, question: Question, share: float, number: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the `question`'s gains on paths that hurt the `book`, with masses of about `share`."""
    rng = np.random.default_rng([future.seed, 3, number])
    future = replace(future, seed=int(rng.integers(2**63)))
    draws = np.resize(rng.permutation(future.draws), _DRAWS)
    n_per_draw = math.ceil(share * min(future.n_paths, _LARGEST_BATCH) / _DRAWS)
    blocks = future.blocks(draws, n_per_draw)
    shocks = [_HarmfulShocks(future, book, block) for block in blocks]

    def masses() -> np.ndarray:
        return np.hstack([own.masses for own in shocks])

    for gains in question.gains(future.returns_of(blocks, n_per_draw, shocks), masses):
        yield gains, np.broadcast_to(masses() * share / gains[..., 0].size, gains.shape[:2])


def _batch(future: Future, question: Question, share: float, number: int) -> _Batch:
    totals, masses = [], []
    for gains, own in _harmful_paths(future, question, question, share, number):
        totals.append(-gains.sum(axis=-1))
        masses.append(own)
    return _Batch(np.array(totals), np.array(masses), -gains)


def most_batches(future: Future) -> int:
    """Give the number of batches that can be afforded. A path costs about ten series besides."""
    size = min(future.n_paths, _LARGEST_BATCH) * future.horizon * (future.n + 10)
    return max(int(_MOST_RETURNS / size), 1)


def _error(losses: np.ndarray, masses: np.ndarray, level: float) -> float:
    """Estimate the standard error of the columns' contributions, as a share of their mean size."""
    by_group = np.array(
        [
            allocated(losses[:, k::_GROUPS], level, _GROUPS * masses[:, k::_GROUPS])
            for k in range(_GROUPS)
        ]
    )
    if not by_group.any():  # Every holding is closed.
        return 0.0
    by_group = by_group[..., by_group.any(axis=(0, 1))]
    errors = np.sqrt(by_group.var(axis=0, ddof=1).mean(axis=-1) / _GROUPS)
    shares = errors / np.abs(by_group.mean(axis=0)).mean(axis=-1)
    return float(np.nan_to_num(shares.max(), posinf=0.0))


class Book:
    """A book under a mixture of futures. Its contributions need more paths than its risk does."""

    def __init__(self, shares: Sequence[tuple[Future, float]], question: Question) -> None:
        self._shares = shares
        self._question = question
        self._batches: list[_Batch] = []

    def _masses(self, steps: int | slice) -> np.ndarray:
        masses = np.concatenate([x.masses[steps] for x in self._batches], axis=-2)
        return masses * len(self._shares) / len(self._batches)

    def _simulate(
        self, pick: Callable[[_Batch], np.ndarray], target: float
    ) -> tuple[np.ndarray, float]:
        """Add batches until the losses that `pick` takes have this error. Give them, and it."""
        width = len(self._shares)
        wanted = 1
        while True:
            for number in range(len(self._batches), wanted * width):
                future, share = self._shares[number % width]
                self._batches.append(_batch(future, self._question, share, number))
            rounds = len(self._batches) // width
            losses = np.concatenate([pick(batch) for batch in self._batches])
            error = _error(losses, self._masses(-1), self._question.level)
            # The error of few batches is itself rough, so their number at most doubles.
            needed = math.ceil(rounds * min((error / target) ** 2, 2))
            wanted = min(needed, most_batches(self._shares[0][0]))
            if wanted <= rounds:
                return losses, error

    @cached_property
    def risk(self) -> np.ndarray:
        """Both risks, by step."""
        with np.errstate(all="ignore"):
            self._simulate(lambda batch: batch.totals[-1, ..., None], _ERROR_OF_RISK)
            totals = np.concatenate([x.totals for x in self._batches], axis=1)
            steps = zip(totals[..., None], self._masses(slice(None)), strict=True)
            return np.hstack([allocated(own, self._question.level, mass) for own, mass in steps])

    @cached_property
    @np.errstate(invalid="ignore")
    def contributions(self) -> np.ndarray:
        """Both risks of the last step, by series."""
        whole = self.risk[:, -1:]
        losses, error = self._simulate(lambda batch: batch.losses, _ERROR_OF_CONTRIBUTIONS)
        if error > _MOST_ERROR:
            warn(
                f"After {losses[..., 0].size:,} paths, the contributions still have a Monte Carlo "
                f"error of {error:.0%} of their mean size. Add up those of similar positions.",
                ReliabilityWarning,
            )
        found = allocated(losses, self._question.level, self._masses(-1))
        self._batches.clear()
        # The further paths move the sum a little, and it must stay the book's own figure.
        shares = np.abs(found) / np.abs(found).sum(axis=1, keepdims=True)
        return found + np.nan_to_num(shares * (whole - found.sum(axis=1, keepdims=True)))


def _lean_for(future: Future, system: np.ndarray, threshold: float) -> float:
    """Give the chance that the system ends below the threshold, roughly, as if it were normal."""
    variance = system @ future.first.select(slice(1)).covariance()[0] @ system
    return float(np.clip(special.ndtr(threshold / np.sqrt(future.horizon * variance)), 1e-3, 0.5))


def system_paths(
    shares: Sequence[tuple[Future, float]],
    question: Question,
    system: np.ndarray,
    threshold: float | None,
    number: int,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each step's gains, as paths by series, and their masses, in one batch of crises."""
    level = question.level if threshold is None else _lean_for(shares[0][0], system, threshold)
    book = Question(level, tuple(system), True)
    parts = (
        _harmful_paths(future, book, question, share, number * len(shares) + k)
        for k, (future, share) in enumerate(shares)
    )
    for step in zip(*parts, strict=True):
        gains = np.concatenate([own.reshape(-1, len(system)) for own, _ in step])
        yield gains, np.concatenate([masses.ravel() for _, masses in step])
