"""The process in which the mean, the variance and the correlation follow one another."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bayes_mgarch.graph import scan
from bayes_mgarch.graph.predictive import Predictive
from bayes_mgarch.graph.process import Filtered, Process, States
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.kernels.density import standardise
from bayes_mgarch.parts.arrays import KERNEL, NUMPY, Array, Values, diagonal, packed_index
from bayes_mgarch.parts.base import Correlation, Inputs, Recursion, Sample, State
from bayes_mgarch.parts.protocols import Observation, Targeted, acting_as
from bayes_mgarch.parts.sample import VARIANCE


class _Outputs(NamedTuple):
    """The outputs of the recursions. `correlation` is None without a correlation part."""

    residual: Array
    variance: Array
    correlation: Array | None


def run(part: Recursion, p: Values, observed: Array, sample: Sample) -> tuple[State, Array]:
    """Give a recursion's first state and its path, and add its targets to `p`."""
    # A target that was given stays as it is.
    p.update({**acting_as(part, Targeted).targets(p, observed, sample), **p})
    start = part.start(p, observed, sample)
    method = part.path if p.xp is KERNEL else partial(scan.path, part)
    return start, method(p, start, observed, sample)


class Chain(Process):
    """A process whose recursions run in sequence.

    The mean observes the returns, the variance observes the residuals, and the correlation
    observes the standardised residuals z.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._observation = structure.observation

    def _pass_down(
        self,
        returns: Array,
        output: Callable[[Recursion, Array], Array],
        standardised: Callable[[Array, Array], Array],
    ) -> _Outputs:
        """Hand each recursion what it observes. This serves one date and a whole path alike."""
        residual = returns - output(self._structure.mean, returns)
        variance = output(self._structure.variance, residual)
        if self._structure.correlation is None:
            return _Outputs(residual, variance, None)
        z = standardised(residual, variance)
        return _Outputs(residual, variance, output(self._structure.correlation, z))

    def start(self, p: Values, first_variance: np.ndarray) -> States:
        p = Values(NUMPY, {**p, "first_variance": first_variance})
        return States(*(part.begin(p) for part in self._structure.recursions))

    def _margins(self, p: Values, states: States, x: Inputs) -> tuple[Array, Array]:
        """Give the coming date's mean and variance. A replay may know the variance already."""
        variance = x.get(VARIANCE)
        if variance is None:
            variance = self._structure.variance.current(p, states.variance, x)
        return self._structure.mean.current(p, states.mean, {**x, VARIANCE: variance}), variance

    def predict(self, p: Values, states: States, x: Inputs) -> Predictive:
        structure = self._structure
        correlation = structure.correlation
        mean, variance = self._margins(p, states, x)
        matrix = None if correlation is None else correlation.current(p, states.correlation, x)
        if structure.variance.whole:
            matrix = variance
            variance = diagonal(matrix)
        return Predictive(mean, variance, matrix, structure.errors, structure.variance, p)

    def update(
        self, p: Values, states: States, now: Predictive, returns: np.ndarray, x: Inputs
    ) -> States:
        of_variance = now.matrix if self._structure.variance.whole else now.variance
        pending = zip(states, (now.mean, of_variance, now.matrix), strict=True)
        following: list[State] = []

        def step(part: Recursion, observed: Array) -> Array:
            state, current = next(pending)
            following.append(part.step(p, state, current, observed, x))
            return current

        self._pass_down(returns, step, lambda e, h: self._observation.standardise(p, e, h)[0])
        return States(*following)

    def filter(self, p: Values, returns: Array, sample: Sample) -> Filtered:
        p = Values(p.xp, p)
        starts: list[State] = []

        def path(part: Recursion, observed: Array) -> Array:
            start, found = run(part, p, observed, sample)
            starts.append(start)
            return found

        standardised = cache(partial(self._standardise_path, p))
        e, h, matrix = self._pass_down(returns, path, lambda e, h: standardised(e, h)[0])
        if self._structure.variance.whole:
            matrix = h
            h = self._diagonal_path(p, matrix)
        z, log_scale, total_log_scale = standardised(e, h)
        w = z
        if matrix is not None:
            w, log_root = self._whiten(p, matrix, z, sample)
            log_scale = log_scale + log_root
            total_log_scale += log_root.sum() if log_root.ndim else log_root * z.shape[-1]
        errors = self._structure.errors
        n = self._structure.n
        by_date = errors.log_density(p, w, n) - log_scale
        if p.xp is KERNEL:
            total = errors.total_log_density(p, w, n) - total_log_scale
        else:
            total = by_date.sum()
        return Filtered(p, States(*starts), e, h, z, z, w, w, matrix, by_date, total)

    def _diagonal_path(self, p: Values, matrices: Array) -> Array:
        n = self._structure.n
        if p.xp is KERNEL:
            return matrices[np.diag(packed_index(n))]
        return matrices[np.arange(n), np.arange(n)]

    def _standardise_path(self, p: Values, e: Array, h: Array) -> tuple[Array, Array, Array]:
        """Give z, each date's ln de/dz, and a fast way to the sum of that over the dates."""
        z, log_scales = self._observation.standardise(p, e, h, along=True)
        totals = log_scales.sum(axis=-1)
        if p.xp is KERNEL and not isinstance(self._structure.variance, Observation):
            z, totals, _ = standardise(e, h)
        return z, log_scales.sum(axis=0), totals.sum()

    def _whiten(self, p: Values, matrix: Array, z: Array, sample: Sample) -> tuple[Array, Array]:
        if p.xp is not KERNEL:
            return scan.whiten(matrix, z)
        return (self._structure.correlation or Correlation()).whiten(p, matrix, z, sample)
