"""Value at risk and expected shortfall at every step, and their posterior uncertainty.

Results have the value at risk and then the expected shortfall on their first axis, and steps and
columns on their last two.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mgarch.data.units import Units
from bayes_mgarch.exceptions import (
    ModelError,
    ReliabilityWarning,
    check_probability,
    listed,
    unknown,
    warn,
)
from bayes_mgarch.forecast.future import Future, Shocks
from bayes_mgarch.forecast.mixture import OneStep, draw_shocks, sample_risk
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.threads import in_threads

#: The figures of risk, in the order in which the first axis of a result holds them.
MEASURES = ("value_at_risk", "expected_shortfall")
#: The errors drawn for a first step whose distribution is not known, over all series.
_FIRST_STEP = 2_000_000
#: A tail that holds fewer simulated returns than this is noisy enough to need a warning.
_FEWEST_IN_TAIL = 20
#: In money, a price rises by at most this factor, unless more than a tenth of the tail goes beyond.
_LARGEST_RISE = 10
#: Simulated bands use this many draws, or fewer if their paths would hold more numbers than these.
_BAND_DRAWS = 200
_FEWEST_BAND_DRAWS = 50
_BAND_NUMBERS = 1e9
#: Each of those draws should have at least this many paths in the tail.
_BAND_TAIL = 40
#: Together they should have at least this many times the paths of the forecast.
_BAND_EFFORT = 5
#: Where the first axis of `_smoothed`'s result holds the two risks, and the interquartile range.
_RISKS = slice(2)
_SPREAD = 2
#: The levels at which one draw's errors are mapped to another's.
_GRID = special.ndtr(np.linspace(-5.5, 5.5, 111))


def probability(what: str, value: Any) -> float:
    """Give a probability as a float, and refuse anything else."""
    if not isinstance(value, Real):
        raise ModelError(f"{what} must be one number between 0 and 1, not {value!r}.")
    check_probability(what, float(value))
    return float(value)


def tail_level(level: Any) -> float:
    """Give the probability of a tail, and warn if it looks like a level of confidence."""
    level = probability("level", level)
    if level > 0.5:
        warn(
            f"level is the probability of the tail, so {level:g} gives a gain. For a "
            f"confidence of {level:g}, pass {1 - level:g}.",
            ReliabilityWarning,
        )
    return level


def order_statistic(values: np.ndarray, level: Any, axis: Any) -> np.ndarray:
    """Give a quantile without interpolation, which infinite values would turn into NaN."""
    values = np.where(np.isnan(values), np.inf, values)
    return np.quantile(values, level, axis=axis, method="inverted_cdf")


def portfolio_weights(
    weights: Any, series: pd.Index, left_out: Iterable[Hashable] = (), what: str = "weights"
) -> np.ndarray | None:
    """Give weights in the order of the series. A mapping may leave out those that are not held."""
    if weights is None:
        return None
    names = list(map(str, series))
    lost = list(map(str, left_out))
    hint = f" The fit has left out {listed(lost)}, as its notes explain." if lost else ""
    if isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        given = {str(name): weight for name, weight in weights.items()}
        if any(given.pop(name, 0) for name in lost):
            raise ModelError(f"The portfolio holds a series that has no forecast.{hint}")
        for name in given.keys() - set(names):
            raise ModelError(unknown(f"series in {what}:", name, names))
        weights = [given.get(name, 0.0) for name in names]
    try:
        array = np.atleast_1d(np.array(weights, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be numbers, not {weights!r}.") from None
    if array.shape != (len(names),):
        raise ModelError(
            f"{what} must be one number for each of {len(names)} series, and have shape "
            f"{array.shape}.{hint}"
        )
    if not np.isfinite(array).all() or not array.any():
        raise ModelError(f"{what} must be finite and not all zero, and are {array.tolist()}.")
    return array


@dataclass(frozen=True)
class Question:
    """Which risk is asked for. With `units`, the weights are money, and are revalued exactly."""

    level: float
    weights: tuple[float, ...] | None
    cumulative: bool
    units: Units | None = None

    def outcomes(self, steps: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield each step's returns of the columns, as columns by draws by paths."""
        if self.units is not None:
            yield from map(_total, self.gains(steps))
            return
        total: Any = 0.0
        for returns in steps:
            with np.errstate(all="ignore"):
                own = returns if self.weights is None else returns @ np.c_[list(self.weights)]
                total = total + own if self.cumulative else own
            # An infinite gain plus an infinite loss is NaN. The latest return then sets the sign.
            yield np.where(np.isnan(total), returns[..., :1], total).T

    def gains(
        self, steps: Iterable[np.ndarray], masses: Callable[[], Any] = lambda: 1.0
    ) -> Iterator[np.ndarray]:
        """Yield each position's gain up to each step, with the series as the last axis.

        `masses` gives the relative probabilities that the paths have so far.
        """
        held = np.array(self.weights)
        total: Any = 0.0
        for returns in steps:
            with np.errstate(all="ignore"):
                total = total + (returns if self.units is None else self.units.log_growth(returns))
                own = total if self.units is None else np.expm1(self._capped(total, masses()))
                gains = np.where(held, held * own, 0)
            yield gains

    def _capped(self, growth: np.ndarray, masses: Any) -> np.ndarray:
        """Limit the logarithm of each price's rise, by so little that no value at risk changes.

        The exponential of a heavy tail has no mean, so one path could decide any average of it.
        """
        rising = (growth > np.log(_LARGEST_RISE)).any(axis=tuple(range(growth.ndim - 1)))
        if not rising.any():
            return growth
        weights = np.broadcast_to(masses, growth.shape[:-1]).ravel()
        paths = np.nan_to_num(growth[..., rising], nan=np.inf).reshape(len(weights), -1)
        rare = np.zeros(len(rising))
        rare[rising] = np.quantile(
            paths, 1 - self.level / 10, 0, method="inverted_cdf", weights=weights
        )
        return np.minimum(growth, np.maximum(rare, np.log(_LARGEST_RISE)))

    def needs_paths(self, future: Future) -> bool:
        """Say whether even the first step is read from the simulated paths."""
        return self.units is not None or future.stated is not None


def _first_step(future: Future, question: Question, draws: np.ndarray) -> OneStep:
    now = replace(future.first.select((None, draws)), p=future.fit.take(draws))
    weights = None if question.weights is None else np.array(question.weights)
    return OneStep(now, weights, future.present[:1], resampled=future.pool is not None)


def check_tail(level: float, size: int, remedy: str) -> None:
    """Warn if the tail holds too few of the outcomes."""
    if level * size < _FEWEST_IN_TAIL:
        warn(
            f"Only {level * size:.3g} of {size} outcomes lie in the tail of {level:g}, so this "
            f"figure is noisy. {remedy}",
            ReliabilityWarning,
        )


def _first_risk(future: Future, question: Question, draws: np.ndarray) -> np.ndarray:
    level = question.level
    pool = future.pool
    n = future.n
    if pool is not None:
        # Every past date is used once, so resampling adds no noise to this step.
        draws = draws[evenly(len(draws), max(5 * _FIRST_STEP // pool.size, 1))]
        if level * len(pool) < 1:
            check_tail(level, len(pool), "A bootstrap sees nothing beyond the worst past date.")
    step = _first_step(future, question, draws)
    shocks = None if pool is None else pool.T
    if pool is None and not step.exact:
        size = max(_FIRST_STEP // n, min(100_000, 10 * _FIRST_STEP // n))
        rng = np.random.default_rng([future.seed, 1])
        check_tail(level, size, "Choose a higher level.")
        shocks = draw_shocks(future.fit.structure.errors, step.mixture.p, rng, len(draws), n, size)
    by_level, _ = step.evaluate([level], shocks)
    return by_level[0]


def pooled(question: Question, steps: Iterable[np.ndarray]) -> np.ndarray:
    """Give the risk of all the paths together."""
    samples = (outcome.reshape(len(outcome), -1) for outcome in question.outcomes(steps))
    return np.stack([sample_risk(sample, question.level) for sample in samples], axis=1)


def predictive_risk(future: Future, question: Question) -> np.ndarray:
    """Give the risk with the parameters and the shocks both integrated out."""
    if question.needs_paths(future):
        check_tail(question.level, future.n_paths, "Raise n_paths.")
        return pooled(question, future.returns())
    first = _first_risk(future, question, future.draws)
    if future.horizon == 1:
        return first
    check_tail(question.level, future.n_paths, "Raise n_paths.")
    return np.concatenate([first, pooled(question, future.returns())[:, 1:]], axis=1)


def risk_by_draw(future: Future, question: Question) -> list[np.ndarray]:
    """Give the risk under each draw alone: a block for the first step, and one for any others.

    The second axis of each block is the draw.
    """
    blocks = []
    if not question.needs_paths(future):
        step = _first_step(future, question, future.draws)
        blocks = [step.by_draw(question.level).swapaxes(1, 2)] if step.exact else []
    if future.horizon > len(blocks):
        blocks.append(_simulated_by_draw(future, question)[:, :, len(blocks) :])
    return blocks


class Band:
    """Draws that run on common shocks, so that they differ by their parameters and not by chance.

    The error that they then share is measured on the `typical` draw with many more paths.

    Attributes
    ----------
    figures
        The rough figures of the typical draw, and then of the others, by draw and step.
    worst
        For a book in money, each position's last losses on the worst paths of the same draws, as
        paths by draws by series, worst first.
    n_per_draw
        The number of paths that those were chosen from.
    """

    def __init__(self, future: Future, question: Question) -> None:
        if future.stated is not None:
            raise ModelError("A stress test has no posterior bands. Leave quantile out.")
        self._future = future
        self._question = question
        level = question.level
        width = future.n * (future.horizon if future.low_rank else future.n)
        affordable = _BAND_NUMBERS / (_BAND_TAIL / level * future.horizon * width)
        draws = evenly(len(future.draws), int(np.clip(affordable, _FEWEST_BAND_DRAWS, _BAND_DRAWS)))
        size = (future.first.variance / future.fit.context["scale"] ** 2)[draws].sum(axis=1)
        self.typical = draws[np.argsort(size)[[len(draws) // 2]]]
        wanted = max(_BAND_TAIL / level, _BAND_EFFORT * future.n_paths / len(draws))
        self.n_per_draw = int(min(wanted, future.n_paths))
        n_blocks = min(math.ceil(len(draws) * self.n_per_draw / future.n_paths), len(draws))
        self._shocks = _CommonShocks(future, self.typical)
        # The first run draws the shocks, which the others then only read.
        first = self._rough(self.typical)
        rest = in_threads(self._rough, np.array_split(draws, n_blocks))
        self.figures, self.worst = (
            np.concatenate(x, axis=1) for x in zip(first, *rest, strict=True)
        )

    @classmethod
    def of(cls, future: Future, question: Question) -> "Band":
        """Give the band, which a book's risk and its contributions share."""
        if question not in future.bands:
            future.bands[question] = cls(future, question)
        return future.bands[question]

    def _rough(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        question = self._question
        steps = self._future.returns_of([block], self.n_per_draw, [self._shocks.of(block)], True)
        worst = np.empty((0, len(block), self._future.n))
        if question.units is None:
            outcomes = question.outcomes(steps)
        else:
            gains = list(question.gains(steps))
            outcomes = map(_total, gains)
            order = worst_first(-gains[-1])[: math.ceil(2 * question.level * self.n_per_draw)]
            worst = -np.take_along_axis(gains[-1], order[..., None], axis=0)
        figures = [_smoothed(x.swapaxes(0, 1), question.level) for x in outcomes]
        return np.stack(figures, axis=2), worst

    def precise(self, repeat: int = 0) -> Iterator[np.ndarray]:
        """Yield the returns of the typical draw, on many paths. Each `repeat` has its own."""
        future = replace(self._future, seed=self._future.seed + repeat) if repeat else self._future
        return future.returns_of([self.typical], future.n_paths, [None])


def _total(gains: np.ndarray) -> np.ndarray:
    """Give a book's gain as an outcome. A path that is lost counts as the worst."""
    total = gains.sum(axis=-1, keepdims=True)
    return np.where(np.isnan(total), -np.inf, total).T


def worst_first(losses: np.ndarray) -> np.ndarray:
    """Give the order of the paths by the book's loss."""
    total = losses.sum(axis=-1)
    return np.argsort(np.where(np.isnan(total), -np.inf, -total), axis=0)


def _simulated_by_draw(future: Future, question: Question) -> np.ndarray:
    """Give each draw's risk on common shocks, less the error that the draws share."""
    band = Band.of(future, question)
    if question.needs_paths(future):
        precise = pooled(question, band.precise())
    else:
        precise = _first_risk(future, question, band.typical)
        if future.horizon > 1:
            precise = np.concatenate([precise, pooled(question, band.precise())[:, 1:]], axis=1)
    own, figures = np.split(band.figures, [1], axis=1)
    shared = (own[_RISKS] - precise[:, None]) * figures[_SPREAD] / own[_SPREAD]
    return figures[_RISKS] - np.where(np.isfinite(shared), shared, 0.0)


def _smoothed(returns: np.ndarray, level: float) -> np.ndarray:
    """Give rough figures of both risks, and the interquartile range.

    The returns around the quantile are averaged. A single order statistic would vary between draws
    with the accidents of the one path that it comes from.
    """
    size = returns.shape[-1] * level
    reach = returns.shape[-1] * min(level, 1 - level) / 2
    ordered = np.sort(returns, axis=-1)
    near = ordered[..., int(size - reach) : int(size + reach) + 1]
    worst = ordered[..., : max(round(size), 1)]
    quarter = returns.shape[-1] // 4
    spread = ordered[..., -1 - quarter] - ordered[..., quarter]
    return np.array([-near.mean(axis=-1), -worst.mean(axis=-1), spread])


class _CommonShocks:
    """Errors that are drawn under one draw. Any other has its own errors of the same ranks."""

    def __init__(self, future: Future, typical: np.ndarray) -> None:
        self._future = future
        self._source = future.shocks(future.fit.take(typical))
        self._known = None if future.pool is not None else self._table(typical)[..., 0]
        self._rng = np.random.default_rng([future.seed, 4])
        #: For each step, the errors as series by paths, and their places in the table.
        self._steps: list[tuple[np.ndarray, np.ndarray]] = []

    def _table(self, draws: np.ndarray) -> np.ndarray:
        """Give the errors' quantiles, as series by levels by draws."""
        fit = self._future.fit
        levels = _GRID[:, None, None] + np.zeros((len(draws), self._future.n))
        return fit.structure.errors.quantile(fit.take(draws), levels).transpose(2, 0, 1)

    def _step(self, step: int, n_paths: int) -> tuple[np.ndarray, np.ndarray]:
        if step == len(self._steps):
            w = self._source(self._rng, (n_paths, 1, self._future.n))[:, 0].T
            pairs = () if self._known is None else zip(self._known, w, strict=True)
            self._steps.append((w, np.array([np.searchsorted(x[1:-1], y) for x, y in pairs])))
        return self._steps[step]

    def of(self, draws: np.ndarray) -> Shocks:
        """Give the source of these draws' errors."""
        known = self._known
        steps = count()
        if known is None:
            return lambda _, shape: np.broadcast_to(
                self._step(next(steps), shape[0])[0].T[:, None], shape
            )
        table = self._table(draws)
        slopes = np.diff(table, axis=1) / np.diff(known, axis=1)[..., None]
        levels = table[:, :-1] - slopes * known[:, :-1, None]
        series = np.arange(self._future.n)[:, None] * slopes.shape[1]
        lines = [x.reshape(-1, len(draws)).T.copy() for x in (levels, slopes)]

        def shocks(_: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
            w, places = self._step(next(steps), shape[0])
            level, slope = (x.take(places + series, axis=1) for x in lines)
            return (level + slope * w).transpose(2, 0, 1)

        return shocks
