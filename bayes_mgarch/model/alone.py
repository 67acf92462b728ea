"""Run the mean and the variance of one series over its dates.

Three kinds of model need more than one recursion after the other. A mean that reads the variance
shares a loop with it. Hidden regimes are filtered by the density of the errors. A realized measure
adds its own density.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add, mul, sub
from typing import NamedTuple

import pytensor.tensor as pt

from bayes_mgarch.model.filtered import States, run
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors, Inputs, Mean, Recursion, Sample, State, Variance
from bayes_mgarch.parts.protocols import Switching, Timed, acting_as
from bayes_mgarch.parts.sample import VARIANCE


class _Paths(NamedTuple):
    """One series' first states, and its paths, each with one row.

    If it has regimes, `moments` holds each one's probability and variance, and `log_density` is
    that of the residual under their mixture.
    """

    starts: States
    residual: Array
    variance: Array
    moments: tuple[tuple[Array, Array], ...] = ()
    log_density: Array | None = None


@dataclass(frozen=True)
class _Coupled(Recursion):
    """A mean and the variance that it reads, as one recursion that gives both."""

    mean: Mean
    variance: Variance
    #: The number of arrays of the state that are the mean's.
    split: int

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.mean.inputs(), *self.variance.inputs())))

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        h = self.variance.current(p, state[self.split :], x)
        mean = self.mean.current(p, state[: self.split], {**x, VARIANCE: h})
        return p.xp.concatenate([mean, h])

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        mean = current[:1]
        h = current[1:]
        return (
            *self.mean.step(p, state[: self.split], mean, observed, {**x, VARIANCE: h}),
            *self.variance.step(p, state[self.split :], h, observed - mean, x),
        )


def _coupled(parts: Structure, p: Values, returns: Array, sample: Sample) -> _Paths:
    mean = parts.mean
    # The residuals that start the variance cannot depend on it.
    inputs = {**sample.inputs, VARIANCE: mean.neutral_variance(sample.fitted(returns))}
    first, level = run(mean, p, returns, replace(sample, inputs=inputs))
    starts = States(first, parts.variance.start(p, returns - level, sample))
    both = _Coupled(mean, parts.variance, len(first))
    paths = both.path(p, (*starts.mean, *starts.variance), returns, sample)
    return _Paths(starts, returns - paths[0][None], paths[1][None])


def _switching(
    part: Switching, law: Errors, p: Values, start: State, e: Array, sample: Sample
) -> tuple[tuple[tuple[Array, Array], ...], Array]:
    """Give each regime's probability and variance, and the log density of the mixture."""
    xp = p.xp
    variances = part.regime_variances(p, start, e, sample)
    logs = [law.log_density(p, e / xp.sqrt(h), 1) - 0.5 * xp.log(h) for h in variances]
    highest = reduce(xp.maximum, logs)
    likelihoods = [xp.exp(own - highest) for own in logs]
    shares = part.regime_probabilities(p, start, likelihoods)
    mixture = reduce(add, map(mul, shares, likelihoods))
    return tuple(zip(shares, variances, strict=True)), highest + xp.log(mixture)


class Spans:
    """The factors on the variances of the returns that span closed dates. The others' are 1."""

    def __init__(self, mean: Mean, p: Values, sample: Sample) -> None:
        self._xp = p.xp
        self._factors = None
        if sample.pending is not None:
            self._places = series, _ = pt.nonzero(sample.pending[2] > 0)
            own = Values(p.xp, {x: p[x][series] for x in mean.optional & p.keys()})
            closed = sample.pending[2][self._places]
            self._factors = acting_as(mean, Timed).span_factor(own, closed)

    def scaled(self, path: Array, power: float) -> Array:
        """Multiply a path by this power of the factors."""
        if self._factors is None:
            return path
        factors = self._factors if abs(power) == 1 else self._xp.sqrt(self._factors)
        own = path[self._places]
        return own.set(own * factors if power > 0 else own / factors)

    def with_jacobian(self, terms: Array, total: Array) -> tuple[Array, Array]:
        """Allow for the factors in each date's log density, and in the sum of those."""
        if self._factors is None:
            return terms, total
        logs = -self._xp.log(self._factors) / 2
        return terms[self._places[1]].inc(logs), total + logs.sum()


def without_reactions(mean: Mean, p: Values, returns: Array, sample: Sample) -> Array:
    """Take off the returns what a synchronised mean expects from other markets' earlier news."""
    if sample.pending is None:
        return returns
    own = Values(p.xp, {name: p[name][:, None] for name in mean.optional & p.keys()})
    reactions = acting_as(mean, Timed).reactions(own, sample.pending[0], sample.pending[1])
    return reduce(sub, reactions, returns)


def paths_of(parts: Structure, p: Values, returns: Array, sample: Sample, spans: Spans) -> _Paths:
    """Run a model of one series over its `returns`, which have one row.

    The paths are those of a single date's span.
    """
    if parts.mean.reads_variance:
        return _coupled(parts, p, returns, sample)
    mean_start, mean = run(parts.mean, p, returns, sample)
    e = spans.scaled(without_reactions(parts.mean, p, returns, sample) - mean, -0.5)
    variance = parts.variance
    if not isinstance(variance, Switching):
        start, h = run(variance, p, e, sample)
        return _Paths(States(mean_start, start), e, h)
    start = variance.start(p, e, sample)
    moments, log_density = _switching(variance, parts.laws, p, start, e, sample)
    h = sum(share * own for share, own in moments)
    return _Paths(States(mean_start, start), e, h, moments, log_density)
