"""The means and the variances of all the series, over all dates.

With gaps, a copula or parts by series, each series runs through its own one-series model, on its
own dates. Otherwise one call of each kernel serves them all, which is faster.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.kernels.density import standardise
from bayes_mgarch.model.alone import Spans, paths_of
from bayes_mgarch.model.filtered import Filtered, States, run
from bayes_mgarch.model.margins import Margin
from bayes_mgarch.model.spec import measures_of
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import KERNEL, WITH_MEASURES, Array, Values, packed_index
from bayes_mgarch.parts.errors.mixed import Mixed, padded, table_of
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.protocols import Measured, Observation
from bayes_mgarch.parts.sample import (
    ELAPSED,
    Sample,
)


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


def _own_sample(sample: Sample, gaps: Gaps | None, i: int, start: object) -> Sample:
    pending = None if sample.pending is None else sample.pending[:, i : i + 1]
    inputs = {name: x if x.ndim == 1 else x[i : i + 1] for name, x in sample.inputs.items()}
    if gaps is None:
        return replace(sample, n=1, start=start, inputs=inputs, pending=pending)
    dates = gaps.own_dates(i)
    n_fitted = sample.fitted(gaps.present[i]).sum().astype("int64")
    inputs = {name: path[..., dates] for name, path in inputs.items()}
    if ELAPSED in inputs:
        inputs[ELAPSED] = pt.minimum((pt.arange(dates.shape[0]) + 1) / n_fitted, 1.0)
    return Sample(
        1, start, inputs, n_fitted, None, None if pending is None else pending[..., dates]
    )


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


def _series(
    structure: Structure, p: Values, i: int, path: Array, sample: Sample, gaps: Gaps | None
) -> _Series:
    """Run series `i` through its own model."""
    xp = p.xp
    margin = Margin(structure, i)
    parts = margin.structure
    own = margin.values(p)
    sample = _own_sample(sample, gaps, i, parts.model.start)
    path = path[i] if gaps is None else path[i][gaps.own_dates(i)]
    spans = Spans(parts.mean, own, sample)
    starts, e, h, moments, mixture = paths_of(parts, own, path[None], sample, spans)
    z, terms, total = _standardised(parts, own, e, h)
    law = parts.laws
    if mixture is not None:
        terms = mixture[0]
        total = terms.sum()
        law = Mixed(law, [x for x, _ in moments], [xp.sqrt(x / h) for _, x in moments])
    elif structure.copula is not None:
        terms += law.log_density(own, z, 1)
        total += law.total_log_density(own, z, 1)
    scores = z
    if structure.copula is not None:
        scores, of_scores, summed = structure.copula.score_path(p, law.surprisal(own, z))
        terms -= of_scores
        total -= summed
    of_measure = xp.zeros_like(z)
    if isinstance(parts.variance, Measured):
        density = parts.variance.measure_density(own, z, h, sample)
        of_measure = xp.where(p[WITH_MEASURES] > 0, density, of_measure)
        terms += of_measure[0]
        total += of_measure.sum()
    e, h, terms, total = spans.restored(e, h, terms, total)
    return _Series(starts, e, h, z, scores, terms[None], total, of_measure, moments)


def _standardised(
    structure: Structure, p: Values, e: Array, h: Array
) -> tuple[Array, Array, Array]:
    """Give z, each date's sum of ln dz/de, and a fast way to the sum of that over the dates."""
    z, log_scales = structure.observation.standardise(p, e, h, along=True)
    totals = log_scales.sum(axis=-1)
    if p.xp is KERNEL and not isinstance(structure.variance, Observation):
        z, totals, _ = standardise(e, h)
    return z, -log_scales.sum(axis=0), -totals.sum()


def _together(structure: Structure, p: Values, returns: Array, sample: Sample) -> Filtered:
    mean_start, mean = run(structure.mean, p, returns, sample)
    spans = Spans(structure.mean, p, sample)
    e = spans.of_one_date(returns - mean)
    variance_start, h = run(structure.variance, p, e, sample)
    matrix = None
    if structure.variance.whole:
        matrix = h
        each = np.arange(structure.n)
        h = matrix[np.diag(packed_index(structure.n))] if p.xp is KERNEL else matrix[each, each]
    z, terms, total = _standardised(structure, p, e, h)
    e, h, terms, total = spans.restored(e, h, terms, total)
    return Filtered(p, States(mean_start, variance_start), e, h, z, z, z, z, matrix, terms, total)


def filter_margins(
    structure: Structure, p: Values, returns: Array, sample: Sample, gaps: Gaps | None
) -> Filtered:
    """Give the paths before `Process.join`. Their likelihood lacks the scores' joint density."""
    if not structure.marginwise:
        return _together(structure, p, returns, sample)
    if not structure.mean.separable:
        joint_start, mean = run(structure.mean, p, returns, sample)
        returns = returns - mean
    series = [_series(structure, p, i, returns, sample, gaps) for i in range(structure.n)]
    means = [x.starts.mean for x in series]
    starts = States(
        structure.mean.side_by_side(pt, means) if structure.mean.separable else joint_start,
        structure.variance.side_by_side(pt, [x.starts.variance for x in series]),
    )

    def panel(name: str, filler: float = 0.0) -> Array:
        return _panel([getattr(own, name) for own in series], gaps, filler)

    z = panel("z")
    scores = z if structure.copula is None else panel("scores")
    paths = panel("residual"), panel("variance", 1.0), z, scores, scores, z, None
    likelihood = panel("terms").sum(axis=0), sum(own.total for own in series)
    of_measures = panel("of_measure").sum(axis=0) if measures_of(structure.model) else None
    regimes = _regimes(p, series, gaps) if structure.has_regimes else None
    return Filtered(p, starts, *paths, *likelihood, of_measures, regimes)
