"""The process of a model with gaps, a copula, parts by series, or a margin that `alone` must run.

Each series first runs through its own one-series model, on its own dates. The correlation part
then runs over all dates, on the standardised residuals or on the copula's scores.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.graph import scan
from bayes_mgarch.graph.alone import paths_of
from bayes_mgarch.graph.chain import Chain, run
from bayes_mgarch.graph.margins import Margin
from bayes_mgarch.graph.predictive import Predictive, predictive
from bayes_mgarch.graph.process import Filtered, States
from bayes_mgarch.kernels.cholesky import whiten_among
from bayes_mgarch.kernels.density import standardise
from bayes_mgarch.parts.arrays import KERNEL, WITH_MEASURES, Array, Values
from bayes_mgarch.parts.errors.mixed import Mixed, padded, table_of
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.protocols import Measured, Switching, acting_as
from bayes_mgarch.parts.sample import (
    ELAPSED,
    LIKELIHOODS,
    NOISE,
    OWN_ELAPSED,
    PRESENT,
    VARIANCE,
    Inputs,
    Sample,
    State,
)
from bayes_mgarch.spec import measures_of


class _Series(NamedTuple):
    """One series' first states, and its paths on its own dates, each with one row.

    `terms` is what each date adds to the log-likelihood, besides the joint density of the scores.
    `of_measure` is the share of those that is due to a realized measure.
    """

    starts: States
    residual: Array
    variance: Array
    z: Array
    scores: Array
    terms: Array
    total: Array
    of_measure: Array
    moments: tuple[tuple[Array, Array], ...]


def on_own_calendars(x: Inputs) -> Inputs:
    """Give a date's inputs as the means and the variances take them."""
    return {**x, ELAPSED: x[OWN_ELAPSED]} if OWN_ELAPSED in x else x


def _own_sample(sample: Sample, gaps: Gaps | None, i: int, start: object) -> Sample:
    if gaps is None:
        return replace(sample, n=1, start=start)
    dates = gaps.own_dates(i)
    n_fitted = sample.fitted(gaps.present[i]).sum().astype("int64")
    inputs = {name: path[dates] for name, path in sample.inputs.items()}
    if ELAPSED in inputs:
        inputs[ELAPSED] = pt.minimum((pt.arange(dates.shape[0]) + 1) / n_fitted, 1.0)
    return Sample(1, start, inputs, n_fitted)


def _panel(rows: list[Array], gaps: Gaps | None, filler: float) -> Array:
    return pt.concatenate(rows) if gaps is None else gaps.spread(rows, filler)


def _regimes(p: Values, series: list[_Series], gaps: Gaps | None) -> Array:
    """Give the table of the regimes of all the series. In a gap, the first regime is certain."""
    size = max(len(own.moments) for own in series)
    tables = [
        [[pt.zeros_like(own.z) + x for x in pair] for pair in padded(own.moments, size)]
        for own in series
    ]
    moments = [
        (_panel([x for x, _ in row], gaps, float(k == 0)), _panel([x for _, x in row], gaps, 1.0))
        for k, row in enumerate(zip(*tables, strict=True))
    ]
    return table_of(p.xp, moments, axis=-3)


class Marginwise(Chain):
    """A chain in which each series' mean and variance step only on that series' own dates."""

    def predict(self, p: Values, states: States, x: Inputs) -> Predictive:
        structure = self._structure
        mean, variance = self._margins(p, states, on_own_calendars(x))
        correlation = structure.correlation
        matrix = None if correlation is None else correlation.current(p, states.correlation, x)
        regimes = None
        if structure.has_regimes:
            moments = acting_as(structure.variance, Switching).regime_moments(p, states.variance)
            regimes = table_of(p.xp, moments, axis=-2)
        now = predictive(structure, p, mean, variance, matrix, regimes)
        return replace(now, noise=x[NOISE]) if regimes is not None and NOISE in x else now

    def update_margins(
        self, p: Values, states: States, now: Predictive, returns: np.ndarray, x: Inputs
    ) -> States:
        """Do what `update` does for the means and the variances, and leave the correlation."""
        structure = self._structure
        own = {**on_own_calendars(x), VARIANCE: now.variance}
        e = returns - now.mean
        if isinstance(law := now.laws, Mixed):
            logs = law.log_likelihoods(p, e / np.sqrt(now.variance))
            own[LIKELIHOODS] = np.exp(logs - logs.max(axis=-2, keepdims=True))
        mean = structure.mean.step(p, states.mean, now.mean, returns, own)
        variance = structure.variance.step(p, states.variance, now.variance, e, own)
        if PRESENT in x:
            mean = structure.mean.resting(p, x[PRESENT], mean, states.mean)
            variance = structure.variance.resting(p, x[PRESENT], variance, states.variance)
        return States(mean, variance, states.correlation)

    def update(
        self, p: Values, states: States, now: Predictive, returns: np.ndarray, x: Inputs
    ) -> States:
        structure = self._structure
        following = self.update_margins(p, states, now, returns, x)
        if structure.correlation is None or structure.correlation.memory == 0:
            return following
        scores = (returns - now.mean) / np.sqrt(now.variance)
        if structure.copula is not None:
            scores = structure.copula.scores(p, now.unmixed(scores))
        if PRESENT in x:
            scores = np.where(x[PRESENT], scores, 0.0)
        state = structure.correlation.step(p, states.correlation, now.matrix, scores, x)
        return following._replace(correlation=state)

    def _series(self, p: Values, i: int, path: Array, sample: Sample, gaps: Gaps | None) -> _Series:
        """Run series `i` through its own model."""
        xp = p.xp
        margin = Margin(self._structure, i)
        parts = margin.structure
        own = margin.values(p)
        sample = _own_sample(sample, gaps, i, parts.model.start)
        path = path[i] if gaps is None else path[i][gaps.own_dates(i)]
        starts, e, h, moments, mixture = paths_of(parts, own, path[None], sample)
        z = e / xp.sqrt(h)
        terms = -xp.log(h[0]) / 2
        total = terms.sum()
        if xp is KERNEL:
            z, log_scale, _ = standardise(e, h)
            total = -log_scale[0]
        law = parts.laws
        copula = self._structure.copula
        if mixture is not None:
            terms = mixture[0]
            total = terms.sum()
            law = Mixed(law, [x for x, _ in moments], [xp.sqrt(x / h) for _, x in moments])
        elif copula is not None:
            terms += law.log_density(own, z, 1)
            total += law.total_log_density(own, z, 1)
        scores = z
        if copula is not None:
            of_score = copula.law_values(Values(xp, {**p, "scale": own["scale"]}))
            scores = copula.law.at_surprisal(of_score, law.surprisal(own, z))
            terms -= copula.law.log_density(of_score, scores, 1)
            total -= copula.law.total_log_density(of_score, scores, 1)
        of_measure = xp.zeros_like(z)
        if isinstance(parts.variance, Measured):
            density = parts.variance.measure_density(own, z, h, sample)
            of_measure = xp.where(p[WITH_MEASURES] > 0, density, of_measure)
            terms += of_measure[0]
            total += of_measure.sum()
        return _Series(starts, e, h, z, scores, terms[None], total, of_measure, moments)

    def filter(self, p: Values, returns: Array, sample: Sample) -> Filtered:
        structure = self._structure
        p = Values(p.xp, p)
        gaps = Gaps(returns, structure.n) if structure.layout.gaps else None
        if not structure.mean.separable:
            joint_start, mean = run(structure.mean, p, returns, sample)
            returns = returns - mean
        series = [self._series(p, i, returns, sample, gaps) for i in range(structure.n)]
        means = [x.starts.mean for x in series]
        starts = States(
            structure.mean.side_by_side(pt, means) if structure.mean.separable else joint_start,
            structure.variance.side_by_side(pt, [x.starts.variance for x in series]),
        )

        def panel(name: str, filler: float = 0.0) -> Array:
            return _panel([getattr(own, name) for own in series], gaps, filler)

        z = panel("z")
        scores = z if structure.copula is None else panel("scores")
        by_date = panel("terms").sum(axis=0)
        total = sum(own.total for own in series)
        start, matrix, w, joint, joint_total = self.join(p, scores, replace(sample, gaps=gaps))
        starts = starts._replace(correlation=start)
        # One series with regimes has its whole density in its terms.
        if structure.copula is not None or not structure.has_regimes:
            by_date += joint
            total += joint_total
        total = total if p.xp is KERNEL else by_date.sum()
        shocks = w if structure.copula is None else z
        h = panel("variance", 1.0)
        of_measures = panel("of_measure").sum(axis=0) if measures_of(structure.model) else None
        regimes = _regimes(p, series, gaps) if structure.has_regimes else None
        paths = panel("residual"), h, z, scores, w, shocks, matrix
        return Filtered(p, starts, *paths, by_date, total, of_measures, regimes)

    def join(
        self, p: Values, scores: Array, sample: Sample
    ) -> tuple[State, Array | None, Array, Array, Array]:
        """Run the correlation over the scores.

        The results are its first state, its path, the whitened scores, the log density of each
        date's scores, and a fast way to the sum of that.
        """
        correlation = self._structure.correlation
        if correlation is None:
            return (), None, scores, *self._joint_density(p, scores, sample.gaps)
        start, matrix = run(correlation, p, scores, sample)
        w, log_root = self._whiten(p, matrix, scores, sample)
        by_date, total = self._joint_density(p, w, sample.gaps)
        total -= log_root.sum() if log_root.ndim else log_root * scores.shape[-1]
        return start, matrix, w, by_date - log_root, total

    def _whiten(self, p: Values, matrix: Array, z: Array, sample: Sample) -> tuple[Array, Array]:
        if sample.gaps is None:
            return super()._whiten(p, matrix, z, sample)
        if p.xp is KERNEL:
            return whiten_among(matrix, z, sample.gaps.present)
        return scan.whiten(matrix, z, sample.gaps)

    def _joint_density(self, p: Values, w: Array, gaps: Gaps | None) -> tuple[Array, Array]:
        """Give the log density of each date's whitened scores, and a fast way to their sum."""
        copula = self._structure.copula
        n = self._structure.n
        law = self._structure.laws if copula is None else copula.law
        p = p if copula is None else copula.law_values(p)
        if gaps is None:
            return law.log_density(p, w, n), law.total_log_density(p, w, n)
        return law.log_density_among(p, w, gaps), law.total_log_density_among(p, w, gaps)
