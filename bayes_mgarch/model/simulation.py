"""Run a model forwards on NumPy arrays, with draws as leading axes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import bars, periods
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.data.returns import dated
from bayes_mgarch.data.timing import TERMS, Links, Pending
from bayes_mgarch.exceptions import FitError, ModelError, check_count
from bayes_mgarch.model import synchrony
from bayes_mgarch.model.filtered import States
from bayes_mgarch.model.margins import Margin
from bayes_mgarch.model.placeholders import on_date
from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.model.process import Process
from bayes_mgarch.model.spec import ModelSpec, measures_of, plain_numbers, slow_series
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import given_values
from bayes_mgarch.parts.arrays import (
    NUMPY,
    Context,
    ContextView,
    Values,
)
from bayes_mgarch.parts.base import ELAPSED, Inputs
from bayes_mgarch.parts.by_series import BySeries, members, of_series
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.parameters import EACH, SERIES, Layout
from bayes_mgarch.parts.protocols import Measured, Ranged, acting_as
from bayes_mgarch.parts.sample import NOISE, PENDING, PRESENT, RANGE
from bayes_mgarch.seeds import Seed

BURN_IN = 1000


class Stepper:
    """A process with its parameters and its current states, advanced one date at a time.

    With `links`, it supplies the input `PENDING` from the returns that it observes, starting from
    `pending`.
    """

    def __init__(
        self,
        structure: Structure,
        p: Values,
        states: States,
        links: Links | None = None,
        pending: Pending | None = None,
    ) -> None:
        self._structure = structure
        self._process = Process(structure)
        self.p = p
        self.states = states
        self.links = links
        self.pending = None if links is None else pending or links.start()

    @classmethod
    def fresh(
        cls, structure: Structure, p: Values, first_variance: np.ndarray, links: Links | None = None
    ) -> "Stepper":
        """Start from a given variance."""
        return cls(structure, p, Process(structure).start(p, first_variance), links)

    def _with_pending(self, x: Inputs) -> Inputs:
        return x if self.pending is None else {**x, PENDING: self.pending}

    def _pass(self, returns: np.ndarray, x: Inputs) -> None:
        if self.links is not None and self.pending is not None:
            self.pending = self.links.after(self.pending, returns, x.get(PRESENT))

    def predict(self, x: Inputs, margins_only: bool = False) -> Predictive:
        """Give the distribution of the coming date, with or without its correlation."""
        return self._process.predict(self.p, self.states, self._with_pending(x), margins_only)

    def observe(self, now: Predictive, returns: np.ndarray, x: Inputs) -> None:
        """Move on, given the date's prediction and its returns."""
        self.states = self._process.update(self.p, self.states, now, returns, self._with_pending(x))
        self._pass(returns, x)

    def observe_margins(self, now: Predictive, returns: np.ndarray, x: Inputs) -> None:
        """Move the means and the variances on, in a model whose margins stand apart."""
        given = self.p, self.states, now, returns, self._with_pending(x)
        self.states = self._process.update_margins(*given)
        self._pass(returns, x)

    def expect_variance(self, now: Predictive, x: Inputs) -> bool:
        """Move the variances on in expectation, and say whether they have such a closed form."""
        part = self._structure.variance
        current = self._process.of_one_date(self.p, now, self._with_pending(x))
        state = part.expected_step(self.p, self.states.variance, current, x)
        if state is not None:
            if PRESENT in x:
                state = part.resting(self.p, x[PRESENT], state, self.states.variance)
            self.states = self.states._replace(variance=state)
            self._pass(np.zeros(self._structure.n), x)
        return state is not None

    def expect_mean(self, residual: Any, x: Inputs) -> np.ndarray:
        """Move a mean that does not read the variance on by this residual, and give the returns."""
        part = self._structure.mean
        before = self.states.mean
        current = self._process.mean(self.p, before, self._with_pending(x))
        returns = current + residual
        state = part.step(self.p, before, current, returns, x)
        if PRESENT in x:
            state = part.resting(self.p, x[PRESENT], state, before)
        self.states = self.states._replace(mean=state)
        self._pass(returns, x)
        return returns * x.get(PRESENT, 1.0)

    def run(self, shocks: Any, inputs: Inputs) -> Iterator[tuple[Predictive, np.ndarray]]:
        """Yield the prediction and the returns of each date, driven by an iterable of errors."""
        for t, w in enumerate(shocks):
            x = on_date(inputs, t)
            now = self.predict(x)
            if PRESENT in x:
                returns = np.where(x[PRESENT], now.among(x[PRESENT]).returns(w), np.nan)
            else:
                returns = now.returns(w)
            self.observe(now, returns, x)
            yield now, returns


def coin_signs(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw -1 and 1 with equal chances."""
    return rng.choice(np.array([-1, 1], dtype=np.int8), shape)


def noise(
    structure: Structure, rng: np.random.Generator, shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Draw the input `NOISE` if the model needs it. `shape` lacks the series."""
    return {NOISE: rng.standard_normal((*shape, structure.n))} if structure.needs_noise else {}


def steady_inputs(structure: Structure, context: Context) -> dict[str, np.ndarray]:
    """Give the inputs of a typical date after the sample.

    Regressors are at their means, and time stands still. A sign is 0, which counts as half a fall:
    that is right in an expected step, but a simulation must replace it by `coin_signs`.
    """
    view = ContextView(context)
    names = (name for name in structure.inputs if name != RANGE)  # Paths draw their own ranges.
    known = {x: np.array(1.0) if x == ELAPSED else view.mean_of(x) for x in names}
    return known | dict.fromkeys(structure.sign_inputs, np.array(0.0))


def steady_paths(
    structure: Structure, context: Context, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Give `steady_inputs` with signs and noise. `shape` is the dates and the paths' axes."""
    paths = {name: np.full(shape[0], x) for name, x in steady_inputs(structure, context).items()}
    signs = {name: coin_signs(rng, shape) for name in structure.sign_inputs}
    return paths | signs | noise(structure, rng, shape)


def draw_paths(
    structure: Structure,
    p: Values,
    first_variance: np.ndarray,
    inputs: Inputs,
    n_dates: int,
    rng: np.random.Generator,
    links: Links | None = None,
) -> np.ndarray:
    """Simulate one path for each draw in `p`: dates, then the draws' axes, then series.

    Without `links`, a synchronised mean reads the observed news among the `inputs`.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        steps, _ = _drawn_steps(structure, p, first_variance, inputs, n_dates, rng, links)
        return np.array([returns for _, returns in steps])


def _drawn_steps(
    structure: Structure,
    p: Values,
    first_variance: np.ndarray,
    inputs: Inputs,
    n_dates: int,
    rng: np.random.Generator,
    links: Links | None,
) -> tuple[Iterator[tuple[Predictive, np.ndarray]], Inputs]:
    """Give the steps of `draw_paths`, and their inputs."""
    shocks = structure.errors.draw(p, rng, (n_dates, *first_variance.shape))
    inputs = {**inputs, **noise(structure, rng, shocks.shape[:-1])}
    return Stepper.fresh(structure, p, first_variance, links).run(shocks, inputs), inputs


def explosive_share(structure: Structure, p: Values, n_dates: int = 1500) -> float:
    """Give the share of draws whose simulated variance runs far above its supposed level."""
    level = structure.variance.typical_variance(p)
    rng = np.random.default_rng(0)
    inputs = steady_paths(structure, p, (n_dates, *level.shape[:-1]), rng)
    returns = draw_paths(structure, p, level, inputs, n_dates, rng)
    with np.errstate(all="ignore"):
        return float(1 - (np.median(returns[-100:] ** 2, axis=0) < 1e3 * level).all(axis=-1).mean())


def simulate(
    model: ModelSpec,
    params: Mapping[str, Any],
    n_dates: int,
    n_series: int | None,
    seed: Seed,
    regressors: Any,
) -> pd.DataFrame:
    """Implement `Model.simulate`."""
    check_count("n_dates", n_dates)
    layout = Layout(_series(model, params, n_series))
    links = synchrony.stated_links(model, layout, params)
    structure = Structure.linked(model, layout, links)
    params = synchrony.without_links(structure, params)
    index, frame = _simulated_dates(model, regressors, n_dates)
    context = structure.context(regressors=frame)
    p = given_values(structure, params, context, need_targets=True)
    p = structure.with_constants(Values(NUMPY, {**context, **p}))
    burn_in = 0
    if isinstance(model.start, str):
        burn_in = 0 if any(part.collapses for part in members(model.variance)) else BURN_IN
        first = structure.variance.typical_variance(p)
    else:
        first = np.full(structure.n, model.start)
    inputs = {ELAPSED: np.maximum(np.arange(1 - burn_in, n_dates + 1), 1) / n_dates}
    if frame is not None:
        inputs |= {name: np.pad(frame[name], (burn_in, 0), "mean") for name in frame}
    rng = np.random.default_rng(seed)
    for name in structure.sign_inputs:
        inputs[name][:burn_in] = coin_signs(rng, (burn_in,))
    try:
        with np.errstate(all="ignore"):
            steps, drawn = _drawn_steps(structure, p, first, inputs, burn_in + n_dates, rng, links)
            rows = np.array([(now.mean, now.variance, returns) for now, returns in steps])
    except FitError:
        rows = np.array(np.nan)
    if not np.isfinite(rows).all():
        raise ModelError("At these parameters the variance explodes or turns negative.")
    mean, h, returns = rows[burn_in:].swapaxes(0, 1)
    found = pd.DataFrame(returns, index, list(structure.layout.series))
    ranges = found * np.nan
    for i, series in enumerate(structure.layout.series if structure.needs_noise else ()):
        part = of_series(model.variance, series)
        own = Margin(structure, i).values(p)
        e, variance, normals = (x[:, i] for x in (returns - mean, h, drawn[NOISE][burn_in:]))
        if isinstance(part, Measured):
            logs = part.log_measure(own, e / np.sqrt(variance), variance, normals)
            found[part.measure_name] = np.exp(logs)
        elif (ranged := acting_as(part, Ranged)).needs_ranges:
            ranges[series] = ranged.drawn_range(own, variance, e, normals)
    return bars.joined(found, ranges) if any(structure.needs_ranges) else found


def _simulated_dates(
    model: ModelSpec, regressors: Any, n_dates: int
) -> tuple[pd.Index, pd.DataFrame | None]:
    """Give the labels of a simulation, and its regressors.

    With a weekly or monthly series, they are the weekdays from the first that has all its lags.
    """
    regressors = dated(regressors)
    slow = slow_series(model)
    given = periods.by_name(regressors, slow) if slow else {}
    firsts = [series.first_day(given[series.name]) for series in slow if series.name in given]
    index = pd.bdate_range(max(firsts), periods=n_dates) if firsts else pd.RangeIndex(n_dates)
    names = [name for name in model.regressors if name not in measures_of(model)]
    frame = periods.with_lags(regressors, names, slow, index, lambda x, y: aligned(x, y, n_dates))
    return index, frame


def _series(model: ModelSpec, params: Mapping[str, Any], n_series: int | None) -> tuple[Any, ...]:
    """Name the series, or count them, from the values that have a series axis."""
    margins = getattr(model.errors, "margins", None)
    stated = (model.variance, model.correlation, model.mean, margins)
    named = next(filter(None, (x.named_series() for x in stated if x)), ())
    values = {name: plain_numbers(name, x) for name, x in {**model.fixed, **params}.items()}
    example = Layout((0, 1))
    parts = (model.errors, model.mean, model.correlation or DCC(), model.variance)
    dims = {entry.name: entry.dims for part in parts for entry in part.parameters(example)}
    dims |= dict.fromkeys(TERMS, EACH) | synchrony.WEIGHTS
    by_name = [tuple(values[name]) for name in params if isinstance(values[name], dict)]
    # A coefficient that only some series have names only those.
    keys = max([(), *by_name], key=len)
    for names in (named, keys):
        if names and n_series in (None, len(names)):
            return names
    if any(isinstance(part, BySeries) and part.parts for part in stated):
        raise ModelError(
            "BySeries names its series, so give params by name: {'omega': {'A': 0.1}}."
        )
    several = model.correlation or getattr(model.variance, "whole", False) or "corr" in params
    implied = 2 if several else 1
    for name, numbers in values.items():
        own = dims.get(name, ())
        if SERIES in own and not isinstance(numbers, dict) and np.ndim(numbers) == len(own):
            implied = max(implied, np.shape(numbers)[own.index(SERIES)])
    if n_series is None:
        n_series = implied
    check_count("n_series", n_series)
    return tuple(range(n_series))
