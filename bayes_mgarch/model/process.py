"""A model as a process in time: its margins, followed by their dependence."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import cast

import numpy as np

from bayes_mgarch.kernels.cholesky import whiten_among
from bayes_mgarch.model import scan
from bayes_mgarch.model.filtered import Filtered, States, run
from bayes_mgarch.model.marginwise import filter_margins
from bayes_mgarch.model.predictive import Predictive, predictive
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import KERNEL, NUMPY, Array, Values, diagonal
from bayes_mgarch.parts.base import Correlation
from bayes_mgarch.parts.correlation.news import rough_scores
from bayes_mgarch.parts.errors.mixed import Mixed, table_of
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.protocols import Factored, Switching, Timed, acting_as
from bayes_mgarch.parts.sample import (
    ELAPSED,
    LIKELIHOODS,
    NOISE,
    OWN_ELAPSED,
    PENDING,
    PRESENT,
    VARIANCE,
    VARIANCES,
    Inputs,
    Sample,
    State,
)


def on_own_calendars(x: Inputs) -> Inputs:
    """Give a date's inputs as the means and the variances take them."""
    return {**x, ELAPSED: x[OWN_ELAPSED]} if OWN_ELAPSED in x else x


class Process:
    """Runs a model. The mean gives residuals, the variance scores, and the correlation errors.

    `start`, `predict` and `update` move one date at a time, on NumPy arrays whose leading axes are
    draws or paths. `filter` covers all dates at once, as a PyTensor graph.
    """

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._observation = structure.observation
        self._timed = acting_as(structure.mean, Timed)

    def start(self, p: Values, first_variance: np.ndarray) -> States:
        """Give the states of a first date that has this variance."""
        p = Values(NUMPY, {**p, "first_variance": first_variance})
        return States(*(part.begin(p) for part in self._structure.recursions))

    def mean(self, p: Values, state: State, x: Inputs) -> np.ndarray:
        """Give the mean of the coming date's returns."""
        level = self._structure.mean.current(p, state, x)
        terms = self._timed.reactions(p, *x[PENDING][:2]) if PENDING in x else []
        return reduce(add, terms, level)

    def _span_factor(self, p: Values, x: Inputs) -> np.ndarray | None:
        if PENDING not in x or x[PENDING][2].max() <= 0:
            return None
        return self._timed.span_factor(p, x[PENDING][2])

    def of_one_date(self, p: Values, now: Predictive, x: Inputs) -> np.ndarray:
        """Give what the variance part gave, which does not depend on how many dates are spanned."""
        if self._structure.variance.whole:
            return cast(np.ndarray, now.matrix)
        factor = self._span_factor(p, x)
        return now.variance if factor is None else now.variance / factor

    def predict(
        self, p: Values, states: States, x: Inputs, margins_only: bool = False
    ) -> Predictive:
        """Give the distribution of the coming date's returns. A replay may know its variance."""
        structure = self._structure
        own = on_own_calendars(x)
        variance = x.get(VARIANCE)
        if variance is None:
            variance = structure.variance.current(p, states.variance, own)
        mean = self.mean(p, states.mean, {**own, VARIANCE: variance})
        matrix = None
        if structure.variance.whole:
            matrix = variance
            variance = diagonal(matrix)
        if VARIANCE not in x and (factor := self._span_factor(p, x)) is not None:
            variance = variance * factor
        if structure.correlation is not None and not margins_only:
            matrix = structure.correlation.current(
                p, states.correlation, {**x, VARIANCES: variance}
            )
        if not structure.has_regimes:
            return predictive(structure, p, mean, variance, matrix)
        moments = acting_as(structure.variance, Switching).regime_moments(p, states.variance)
        now = predictive(structure, p, mean, variance, matrix, table_of(p.xp, moments, axis=-2))
        return replace(now, noise=x.get(NOISE))

    def update_margins(
        self, p: Values, states: States, now: Predictive, returns: np.ndarray, x: Inputs
    ) -> States:
        """Do what `update` does for the means and the variances, and leave the correlation."""
        structure = self._structure
        own = {**on_own_calendars(x), VARIANCE: now.variance}
        e = returns - now.mean
        if now.regimes is not None and isinstance(law := now.laws, Mixed):
            logs = law.log_likelihoods(p, e / np.sqrt(now.variance))
            own[LIKELIHOODS] = np.exp(logs - logs.max(axis=-2, keepdims=True))
        mean = structure.mean.step(p, states.mean, now.mean, returns, own)
        if (factor := self._span_factor(p, x)) is not None:
            e = e / np.sqrt(factor)
        variance = structure.variance.step(p, states.variance, self.of_one_date(p, now, x), e, own)
        if PRESENT in x:
            mean = structure.mean.resting(p, x[PRESENT], mean, states.mean)
            variance = structure.variance.resting(p, x[PRESENT], variance, states.variance)
        return States(mean, variance, states.correlation)

    def update(
        self, p: Values, states: States, now: Predictive, returns: np.ndarray, x: Inputs
    ) -> States:
        """Give the next date's states, from this date's prediction and its returns."""
        structure = self._structure
        following = self.update_margins(p, states, now, returns, x)
        if structure.correlation is None or structure.correlation.memory == 0:
            return following
        scores = self._observation.standardise(p, returns - now.mean, now.variance)[0]
        if structure.copula is not None:
            scores = structure.copula.scores(p, now.unmixed(scores))
        if PRESENT in x:
            scores = np.where(x[PRESENT], scores, 0.0)
        x = {**x, VARIANCES: now.variance}
        state = structure.correlation.step(p, states.correlation, now.matrix, scores, x)
        return following._replace(correlation=state)

    def filter(self, p: Values, returns: Array, sample: Sample) -> Filtered:
        """Run over `returns`, series by dates. The namespace of `p` chooses kernels or scan."""
        structure = self._structure
        gaps = None
        if structure.layout.gaps:
            news = returns if sample.pending is None else returns - sample.pending[:2].sum(axis=0)
            gaps = Gaps(returns, structure.n, rough_scores(sample.fitted(news)))
        margins = filter_margins(structure, Values(p.xp, p), returns, sample, gaps)
        if structure.has_regimes and structure.n == 1:  # Its terms hold its whole density.
            return margins
        joined = self.join(margins, replace(sample, gaps=gaps))
        return joined if p.xp is KERNEL else replace(joined, total=joined.log_likelihood.sum())

    def join(self, margins: Filtered, sample: Sample) -> Filtered:
        """Run the correlation over the margins' scores, and add the joint density of those."""
        structure = self._structure
        p = margins.values
        starts = margins.starts
        matrix = margins.matrix
        w = margins.scores
        by_date = margins.log_likelihood
        total = margins.total
        if structure.correlation is not None:
            if structure.correlation.reads_variances:
                sample = replace(sample, inputs={**sample.inputs, VARIANCES: margins.variance})
            start, matrix = run(structure.correlation, p, w, sample)
            starts = starts._replace(correlation=start)
            if isinstance(structure.correlation, Factored) and p.xp is KERNEL:
                margins = replace(
                    margins, factor_states=structure.correlation.state_paths(p, w, sample)
                )
        if matrix is not None:
            w, log_root = self._whiten(p, matrix, w, sample)
            by_date = by_date - log_root
            total = total - (log_root.sum() if log_root.ndim else log_root * w.shape[-1])
        density, summed = self._joint_density(p, w, sample.gaps)
        return replace(
            margins,
            starts=starts,
            white=w,
            shocks=w if structure.copula is None else margins.z,
            matrix=matrix,
            log_likelihood=by_date + density,
            total=total + summed,
        )

    def _whiten(self, p: Values, matrix: Array, z: Array, sample: Sample) -> tuple[Array, Array]:
        if p.xp is not KERNEL:
            return scan.whiten(matrix, z, sample.gaps)
        if sample.gaps is not None:
            return whiten_among(matrix, z, sample.gaps.present)
        return (self._structure.correlation or Correlation()).whiten(p, matrix, z, sample)

    def _joint_density(self, p: Values, w: Array, gaps: Gaps | None) -> tuple[Array, Array]:
        """Give the log density of each date's whitened scores, and a fast way to their sum."""
        law, p = self._structure.joint_law(p)
        n = self._structure.n
        if gaps is None:
            return law.log_density(p, w, n), law.total_log_density(p, w, n)
        return law.log_density_among(p, w, gaps), law.total_log_density_among(p, w, gaps)
