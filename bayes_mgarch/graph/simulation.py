"""Run a model forwards on NumPy arrays, with draws as leading axes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.exceptions import ModelError, check_count
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import given_values
from bayes_mgarch.model import Model, Seed, plain_numbers
from bayes_mgarch.parts.arrays import NUMPY, Context, Values, diagonal, matvec, unit_diagonal
from bayes_mgarch.parts.base import ELAPSED, Inputs, State
from bayes_mgarch.parts.parameters import SERIES, Layout

BURN_IN = 1000


@dataclass(frozen=True)
class Moments:
    """One date's conditional mean, variances, and correlation matrix up to its diagonal."""

    mean: np.ndarray
    variance: np.ndarray
    matrix: np.ndarray | None = None
    #: For positive series, what turns z and h into the residual.
    residual: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    def factor(self) -> np.ndarray:
        """Give L_t, the Cholesky factor of the correlation matrix."""
        if self.matrix is None:
            return np.ones((1, 1))
        matrix = unit_diagonal(self.matrix)
        # A path that has exploded goes on as NaN, and must not stop the others.
        sound = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
        if sound.all():
            return np.linalg.cholesky(matrix)
        factor = np.linalg.cholesky(np.where(sound, matrix, np.eye(matrix.shape[-1])))
        return np.where(sound, factor, np.nan)

    def returns(self, w: np.ndarray) -> np.ndarray:
        """Give the returns that the errors `w` cause."""
        z = w if self.matrix is None else matvec(self.factor(), w)
        if self.residual is not None:
            return self.mean + self.residual(z, self.variance)
        return self.mean + np.sqrt(self.variance) * z


def residual_map(model: Model, p: Values) -> Callable[..., np.ndarray] | None:
    """Give `Moments.residual`."""
    return partial(model.variance.residual, p) if model.variance.positive else None


class Stepper:
    """The state of a model, which dates move forwards one at a time."""

    def __init__(self, structure: Structure, p: Values, states: Sequence[State]) -> None:
        self.parts, self.p, self.states = structure.recursions, p, list(states)
        self._residual = residual_map(structure.model, p)
        self.variance, self.whole = structure.model.variance, structure.model.variance.whole

    @classmethod
    def fresh(cls, structure: Structure, p: Values, first_variance: np.ndarray) -> "Stepper":
        """Start from a given variance."""
        p = Values(NUMPY, {**p, "first_variance": first_variance})
        return cls(structure, p, [part.begin(p) for part in structure.recursions])

    def moments(self, x: Inputs) -> Moments:
        """Give the conditional moments of the coming date."""
        pairs = zip(self.parts, self.states, strict=True)
        mean, variance, *matrix = (part.current(self.p, state, x) for part, state in pairs)
        if self.whole:
            return Moments(mean, diagonal(variance), variance)
        return Moments(mean, variance, matrix[0] if matrix else None, self._residual)

    def observe(self, now: Moments, returns: np.ndarray, x: Inputs) -> None:
        """Move on, given the date's moments and its returns."""
        e = returns - now.mean
        seen = [(now.mean, returns), (now.matrix if self.whole else now.variance, e)]
        if now.matrix is not None and not self.whole:
            seen.append((now.matrix, self.variance.standardise(self.p, e, now.variance)[0]))
        self.states = [
            part.step(self.p, state, current, observed, x)
            for part, state, (current, observed) in zip(self.parts, self.states, seen, strict=True)
        ]

    def run(self, shocks: Any, inputs: Inputs) -> Iterator[tuple[Moments, np.ndarray]]:
        """Yield the moments and returns of each date, driven by an iterable of errors."""
        for t, w in enumerate(shocks):
            x = {name: path[t] for name, path in inputs.items()}
            now = self.moments(x)
            returns = now.returns(w)
            self.observe(now, returns, x)
            yield now, returns


def coin_signs(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw -1 and 1 with equal chances."""
    return rng.choice(np.array([-1, 1], dtype=np.int8), shape)


def steady_inputs(structure: Structure, context: Context) -> dict[str, np.ndarray]:
    """Give the inputs of a typical date after the sample.

    Regressors are at their means, and time stands still. A sign is 0, which counts as half a fall:
    that is right in an expected step, but a simulation must replace it by `coin_signs`.
    """
    known = {name: context.get(f"mean of {name}", np.array(1.0)) for name in structure.inputs}
    return known | dict.fromkeys(structure.sign_inputs, np.array(0.0))


def steady_paths(
    structure: Structure, context: Context, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Give `steady_inputs` with drawn signs. `shape` is the dates, and then the paths' axes."""
    paths = {name: np.full(shape[0], x) for name, x in steady_inputs(structure, context).items()}
    return paths | {name: coin_signs(rng, shape) for name in structure.sign_inputs}


def draw_paths(
    structure: Structure,
    p: Values,
    first_variance: np.ndarray,
    inputs: Inputs,
    n_dates: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Simulate one path for each draw in `p`: dates, then the draws' axes, then series."""
    shocks = structure.model.errors.draw(p, rng, (n_dates, *first_variance.shape))
    with np.errstate(over="ignore", invalid="ignore"):
        steps = Stepper.fresh(structure, p, first_variance).run(shocks, inputs)
        return np.array([returns for _, returns in steps])


def explosive_share(structure: Structure, p: Values, n_dates: int = 1500) -> float:
    """Give the share of draws whose simulated variance runs far above its supposed level."""
    level, rng = structure.model.variance.typical_variance(p), np.random.default_rng(0)
    inputs = steady_paths(structure, p, (n_dates, *level.shape[:-1]), rng)
    returns = draw_paths(structure, p, level, inputs, n_dates, rng)
    with np.errstate(all="ignore"):
        return float(1 - (np.median(returns[-100:] ** 2, axis=0) < 1e3 * level).all(axis=-1).mean())


def simulate(
    model: Model,
    params: Mapping[str, Any],
    n_dates: int,
    n_series: int | None,
    seed: Seed,
    regressors: Any,
) -> pd.DataFrame:
    """Implement `Model.simulate`."""
    check_count("n_dates", n_dates)
    structure = Structure(model, Layout(_series(model, params, n_series)))
    frame = aligned(regressors, model.regressors, n_dates)
    context = structure.context(regressors=frame)
    p = given_values(structure, params, context, need_targets=True)
    p = structure.with_constants(Values(NUMPY, {**context, **p}))
    burn_in = BURN_IN if isinstance(model.start, str) else 0
    first = model.variance.typical_variance(p) if burn_in else np.full(structure.n, model.start)
    inputs = {ELAPSED: np.maximum(np.arange(1 - burn_in, n_dates + 1), 1) / n_dates}
    if frame is not None:
        inputs |= {name: np.pad(frame[name], (burn_in, 0), "mean") for name in frame}
    rng = np.random.default_rng(seed)
    for name in structure.sign_inputs:
        inputs[name][:burn_in] = coin_signs(rng, (burn_in,))
    try:
        returns = draw_paths(structure, p, first, inputs, burn_in + n_dates, rng)
    except np.linalg.LinAlgError:
        returns = np.array(np.nan)
    if not np.isfinite(returns).all():
        raise ModelError("At these parameters the variance explodes or turns negative.")
    return pd.DataFrame(returns[burn_in:], columns=list(structure.layout.series))


def _series(model: Model, params: Mapping[str, Any], n_series: int | None) -> tuple[Any, ...]:
    """Name the series, or count them, from the values that have a series axis."""
    named = next(
        filter(None, (x.named_series() for x in (model.variance, model.correlation) if x)), ()
    )
    if named and n_series in (None, len(named)):
        return named
    example = Layout((0, 1))
    parts = Structure(replace(model, start="sample", scale=None), example).parts
    dims = {each.name: each.dims for part in parts for each in part.parameters(example)}
    implied = 2 if model.correlation or model.variance.whole or "corr" in params else 1
    for name, value in {**model.fixed, **params}.items():
        numbers, own = plain_numbers(name, value), dims.get(name, ())
        if SERIES in own and isinstance(numbers, dict):
            if name in params and len(numbers) == (n_series or len(numbers)):
                return tuple(numbers)
        elif SERIES in own and np.ndim(numbers) == len(own):
            implied = max(implied, np.shape(numbers)[own.index(SERIES)])
    check_count("n_series", n_series := implied if n_series is None else n_series)
    return tuple(range(n_series))
