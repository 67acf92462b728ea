"""Simulated futures. They are replayed from a seed, step by step, and stored only if small."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import calendar
from bayes_mgarch.data.timing import Pending
from bayes_mgarch.exceptions import ReliabilityWarning, warn
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.forecast.stress import errors_given
from bayes_mgarch.model.filtered import States
from bayes_mgarch.model.low_rank import low_rank_stepper
from bayes_mgarch.model.margins import has_expectation
from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.simulation import Stepper, coin_signs, noise
from bayes_mgarch.parts.arrays import Values, diagonal
from bayes_mgarch.parts.base import Inputs
from bayes_mgarch.parts.by_series import of_series
from bayes_mgarch.parts.sample import PRESENT

#: Draws errors of the shape (paths, draws, series).
Shocks = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]
Steps = Iterator[tuple[Predictive, np.ndarray]]
#: Paths with up to this many numbers are kept, so that a second question needs no simulation.
_MOST_KEPT = 10_000_000
#: The returns of one step of a block of draws.
_BLOCK = 60_000


@dataclass(frozen=True, eq=False)
class Future:
    """Everything that determines the paths of a forecast.

    Attributes
    ----------
    fit : FitState
        The fit that the forecast starts from.
    states : States
        Each recursion's state on the first step, with the draw as the first axis.
    inputs : sequence of mapping
        The inputs of each step.
    n_paths : int
        The number of paths behind figures of the returns.
    n_for_moments : int
        The number of paths behind conditional moments, which need fewer.
    seed : int
        The seed from which the paths are simulated each time.
    pool : numpy.ndarray or None
        The errors that a bootstrap resamples, dates by series.
    unknown_signs : tuple of str
        The inputs that each path draws for itself.
    counts_are_default : bool
        Whether the user has left the number of paths to the package.
    dates : pandas.Index or None
        The date of each step, if the returns have dates.
    stated : numpy.ndarray or None
        In a stress test, the returns of the first step, with NaN for those that are simulated.
    """

    fit: FitState
    states: States
    inputs: Sequence[Inputs]
    n_paths: int
    n_for_moments: int
    seed: int
    pool: np.ndarray | None
    unknown_signs: tuple[str, ...] = ()
    counts_are_default: bool = False
    dates: pd.Index | None = None
    stated: np.ndarray | None = None

    @property
    def n(self) -> int:
        """The number of series."""
        return self.fit.structure.n

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.inputs)

    @cached_property
    def draws(self) -> np.ndarray:
        """Every draw's number."""
        return np.arange(self.fit.n_draws)

    @cached_property
    def trading(self) -> np.ndarray:
        """Which series have not ended."""
        return ~calendar.ended(self.fit.data.present)

    @cached_property
    def present(self) -> np.ndarray:
        """Which series trade, as steps by series."""
        return np.array([x.get(PRESENT, self.trading) for x in self.inputs], dtype=bool)

    def opened(self, n_steps: int = 1) -> "Future":
        """Give the future in which every series that has not ended trades on the first steps."""
        if (self.present[:n_steps] == self.trading).all():
            return self
        first = [{**x, PRESENT: self.trading * 1.0} for x in self.inputs[:n_steps]]
        return replace(self, inputs=[*first, *self.inputs[n_steps:]])

    def brought_forward(self) -> "Future":
        """Give the future in which each series has its next session on the first step."""
        present = self.present.copy()
        present[present.argmax(axis=0), np.arange(self.n)] = False
        present[0] = self.trading
        pairs = zip(self.inputs, present, strict=True)
        return replace(self, inputs=[{**x, PRESENT: marks * 1.0} for x, marks in pairs])

    @cached_property
    def pending(self) -> Pending | None:
        """The news that each series has yet to react to, under a synchronised mean."""
        data = self.fit.data
        return None if data.timing is None else data.timing.following(data.frame.to_numpy()[-1])

    @cached_property
    def finite(self) -> np.ndarray:
        """Which series' variances have a finite mean at every step."""
        if self.horizon == 1 or self.pool is not None:
            return np.ones(self.n, dtype=bool)
        return has_expectation(self.fit.structure, self.fit.values) | ~self.trading

    @cached_property
    def finite_variance(self) -> np.ndarray:
        """Which series' returns have a finite variance. A premium on h needs that of h."""
        fit = self.fit
        if self.horizon == 1 or self.pool is not None or not fit.structure.mean.reads_variance:
            return self.finite
        means = (of_series(fit.spec.mean, name) for name in fit.data.frame)
        reads_h = np.array([getattr(mean, "premium", None) == "variance" for mean in means])
        limits = fit.structure.laws.moment_limit(fit.values) + np.zeros((fit.n_draws, self.n))
        return self.finite & ~(reads_h & (limits.min(axis=0) <= 4) & self.trading)

    @cached_property
    def infinite_shortfall(self) -> np.ndarray:
        """Mark, as steps by series, the returns whose tails have no mean."""
        if self.finite.all():
            return np.zeros((self.horizon, self.n), dtype=bool)
        lacking = ~has_expectation(self.fit.structure, self.fit.values, of_volatility=True)
        known_steps = 1 if self.stated is None else 1 + ~np.isnan(self.stated)
        return (np.arange(self.horizon)[:, None] >= known_steps) & lacking & self.trading

    @cached_property
    def simulated(self) -> np.ndarray:
        """The draws that have paths: all of them, unless there are fewer paths than draws."""
        return evenly(len(self.draws), self.n_paths)

    @cached_property
    def first(self) -> Predictive:
        """The moments of the first step by draw, as if every series traded on it."""
        with np.errstate(all="ignore"):
            now = self.stepper(self.draws).predict(self.inputs[0])
        return now.broadcast_to((len(self.draws), self.n)).among(self.trading)

    @property
    def first_step(self) -> Predictive:
        """The same, with a return of 0 for the series that are closed."""
        return self.first.still(self.present[0])

    def stepper(self, draws: np.ndarray, *copies: int) -> Stepper:
        """Start these draws. `copies` are further leading axes, such as one for the paths."""
        states = self.states.map(
            lambda array: np.broadcast_to(array[draws], (*copies, len(draws), *array.shape[1:]))
        )
        # The values of all the draws keep what is costly to compute, such as a copula's moments.
        p = self.fit.values if np.array_equal(draws, self.draws) else self.fit.take(draws)
        return Stepper(self.fit.structure, p, states, self.fit.data.links, self.pending)

    def shocks(self, p: Values) -> Shocks:
        """Give the source of errors at the parameters `p`."""
        errors = self.fit.structure.errors
        pool = self.pool
        if pool is None:
            return lambda rng, shape: errors.draw(p, rng, shape)
        return lambda rng, shape: pool[rng.integers(len(pool), size=shape[:-1])]

    def returns(self) -> Iterator[np.ndarray]:
        """Yield each step's returns, as paths by draws by series."""
        small = self.n_paths * self.horizon * self.n <= _MOST_KEPT
        return iter(self._kept) if small else self._simulate()

    def _simulate(self) -> Iterator[np.ndarray]:
        n_per_draw = math.ceil(self.n_paths / len(self.simulated))
        blocks = self.blocks(self.simulated, n_per_draw)
        return self.returns_of(blocks, n_per_draw, [None] * len(blocks))

    def blocks(self, draws: np.ndarray, n_per_draw: int) -> list[np.ndarray]:
        """Cut draws into blocks whose paths fit the processor's cache."""
        return np.array_split(
            draws, min(len(draws), 1 + len(draws) * n_per_draw * self.n // _BLOCK)
        )

    @cached_property
    def _kept(self) -> list[np.ndarray]:
        return list(self._simulate())

    def returns_of(
        self,
        blocks: Sequence[np.ndarray],
        n_per_draw: int,
        shocks: Sequence[Shocks | None],
        common: bool = False,
    ) -> Iterator[np.ndarray]:
        """Yield the returns of blocks of draws, side by side. Each block has its own errors.

        Draws whose `shocks` are `common` get common signs too.
        """
        lost = [np.zeros((n_per_draw, len(block)), dtype=bool) for block in blocks]
        runs = [
            self._run(*own, self.low_rank, common, [k] if k else [])
            for k, own in enumerate(zip(blocks, lost, shocks, strict=True))
        ]
        for _ in self.inputs:
            # The paths stay adjacent in memory, which is the order that their users sort in.
            found = [next(run)[1].T for run in runs]
            yield (np.concatenate(found, axis=1) if len(found) > 1 else found[0]).T
        _warn_of(np.hstack(lost))

    @cached_property
    def bands(self) -> dict[Any, Any]:
        """The runs by draw that have been made, by their question."""
        return {}

    @cached_property
    def low_rank(self) -> bool:
        """Whether returns are simulated without a matrix for each path."""
        return self.fit.filter.has_low_rank(self.horizon, self.pool is None)

    @cached_property
    def for_bands(self) -> "Future":
        """The same future, with all the uncertainty that a figure by draw needs."""
        if len(self.draws) == 1:
            return self
        states = self.fit.filter.for_bands(self.states)
        return self if states is self.states else replace(self, states=states)

    def steps(self) -> Steps:
        """Yield each step's moments and returns, on the paths for moments."""
        n_per_draw = math.ceil(self.n_for_moments / len(self.simulated))
        if self.fit.structure.mean.reads_variance:  # The spread of the mean takes two paths.
            n_per_draw = max(n_per_draw, 2)
        lost = np.zeros((n_per_draw, len(self.simulated)), dtype=bool)
        yield from self._run(self.simulated, lost, None, False, False, [])
        _warn_of(lost)

    def moments(self) -> Iterator[Predictive]:
        """Yield each step's moments alone."""
        return (now for now, _ in self.steps())

    def _run(
        self,
        draws: np.ndarray,
        lost: np.ndarray,
        shocks: Shocks | None,
        low_rank: bool,
        common: bool,
        stream: list[int],
    ) -> Steps:
        """Yield each step's moments and returns, and mark in `lost` the paths that overflow."""
        n_per_draw = len(lost)
        stepper = self.stepper(draws, n_per_draw)
        if low_rank or self.fit.filter.has_low_rank(self.horizon, False):
            options = (
                self.trading,
                np.random.default_rng([self.seed, 2, *stream]),
                self.pool is not None,
            )
            stepper = low_rank_stepper(self.fit.structure, stepper, *options)
        rng = np.random.default_rng([self.seed, 0, *stream])
        of_signs = n_per_draw, 1 if common else len(draws)
        shocks = shocks or self.shocks(stepper.p)
        shape = (n_per_draw, len(draws), self.n)
        for step, (known, present) in enumerate(zip(self.inputs, self.present, strict=True)):
            x = {**known, **{name: coin_signs(rng, of_signs) for name in self.unknown_signs}}
            x |= noise(self.fit.structure, rng, of_signs)
            with np.errstate(all="ignore"):
                now = stepper.predict(x).broadcast_to(shape).among(self.trading)
                if step or self.stated is None:
                    w = shocks(rng, shape)
                else:
                    first = replace(self.first.select(draws), p=stepper.p).among(present)
                    w = errors_given(self.fit.structure, first, self.stated, n_per_draw, rng)
                    now = replace(now, noise=None)
                if not now.is_usable():
                    lost |= _unusable(now)
                if lost.any():
                    now = _infinite(now, lost)
                # The resampled errors of one series have the spread of its regimes in them.
                as_drawn = self.pool is not None and self.n == 1
                returns = now.returns_at(w) if as_drawn else now.among(present).returns(w)
                stepper.observe(now, returns, x)
            yield now.still(present), returns if present.all() else np.where(present, returns, 0.0)


def _warn_of(lost: np.ndarray) -> None:
    if lost.any():
        warn(
            f"On {lost.sum()} of {lost.size} simulated paths the variance overflowed or left "
            "its domain. They count as infinite, so quantiles hold but means do not. Shorten "
            "the horizon, or check that the model is stationary.",
            ReliabilityWarning,
        )


def _unusable(now: Predictive) -> np.ndarray:
    good = np.isfinite(now.mean) & np.isfinite(now.variance) & (now.variance > 0)
    if now.matrix is not None:
        good &= np.isfinite(now.matrix).all(axis=-1) & (diagonal(now.matrix) > 0)
    return ~good.all(axis=-1)


def _infinite(now: Predictive, lost: np.ndarray) -> Predictive:
    """Give lost paths an infinite variance, so that they sort to the ends and spread no NaN."""
    mask = lost[..., None]
    eye = np.eye(now.mean.shape[-1])
    matrix = None if now.matrix is None else np.where(mask[..., None], eye, now.matrix)
    mean = np.where(mask, 0.0, now.mean)
    variance = np.where(mask, np.inf, now.variance)
    regimes = None if now.regimes is None else np.where(mask[..., None, None], 1.0, now.regimes)
    return replace(now, mean=mean, variance=variance, matrix=matrix, regimes=regimes)
