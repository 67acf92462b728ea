"""Run the mean and the variance of one series over its dates.

Three kinds of model need more than one recursion after the other. A mean that reads the variance
shares a loop with it. Hidden regimes are filtered by the density of the errors. A realized measure
adds its own density.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add, mul, sub
from typing import NamedTuple

from bayes_mgarch.model.filtered import States, run
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import KERNEL, Array, Values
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
    inverses = [1 / xp.sqrt(h) for h in variances]
    logs = [law.log_density(p, e * inverse, 1) for inverse in inverses]
    highest = reduce(xp.maximum, logs)
    likelihoods = [xp.exp(own - highest) * x for own, x in zip(logs, inverses, strict=True)]
    shares = part.regime_probabilities(p, start, likelihoods)
    mixture = reduce(add, map(mul, shares, likelihoods))
    return tuple(zip(shares, variances, strict=True)), highest + xp.log(mixture)


class Spans:
    """What a synchronised mean does to paths that are series by dates. Any other does nothing."""

    def __init__(self, mean: Mean, p: Values, sample: Sample) -> None:
        self._part = acting_as(mean, Timed)
        self._p = Values(p.xp, {name: p[name][:, None] for name in mean.optional & p.keys()})
        self._pending = sample.pending if self._p else None
        self._factors = None
        self._log_scale: Array = 0.0
        if self._pending is not None:
            self._factors = self._part.span_factor(self._p, self._pending[2])

    def of_one_date(self, e: Array) -> Array:
        """Take the reactions to earlier news off residuals, and scale them to one date's span."""
        p = self._p
        if self._pending is None:
            return e
        if p.xp is KERNEL:
            e, self._log_scale = self._part.unspanned(p, e, self._pending)
            return e
        e = reduce(sub, self._part.reactions(p, self._pending[0], self._pending[1]), e)
        return e if self._factors is None else e / p.xp.sqrt(self._factors)

    def restored(self, e: Array, h: Array, terms: Array, total: Array) -> tuple[Array, ...]:
        """Give residuals, variances, log densities and the sum of those their whole spans again."""
        if self._factors is None:
            return e, h, terms, total
        xp = self._p.xp
        logs = xp.log(self._factors).sum(axis=0) / 2
        summed = self._log_scale if xp is KERNEL else logs
        return e * xp.sqrt(self._factors), h * self._factors, terms - logs, total - summed.sum()


def paths_of(parts: Structure, p: Values, returns: Array, sample: Sample, spans: Spans) -> _Paths:
    """Run a model of one series over its `returns`, which have one row.

    The paths are those of a single date's span.
    """
    if parts.mean.reads_variance:
        return _coupled(parts, p, returns, sample)
    mean_start, mean = run(parts.mean, p, returns, sample)
    e = spans.of_one_date(returns - mean)
    variance = parts.variance
    if not isinstance(variance, Switching):
        start, h = run(variance, p, e, sample)
        return _Paths(States(mean_start, start), e, h)
    start = variance.start(p, e, sample)
    moments, log_density = _switching(variance, parts.laws, p, start, e, sample)
    h = sum(share * own for share, own in moments)
    return _Paths(States(mean_start, start), e, h, moments, log_density)
