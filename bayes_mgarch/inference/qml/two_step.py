"""Engle's two steps: the variances by Gaussian QML, and then the correlations and the errors.

Under a copula, the first step maximises each margin's own likelihood instead (Patton, 2006).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.optimise import Box
from bayes_mgarch.inference.qml.solution import Inheritance, Solution
from bayes_mgarch.inference.qml.standard_errors import curvature_inverse
from bayes_mgarch.inference.qml.step import QmlStep, for_derivatives, highest_step
from bayes_mgarch.inference.qml.surface import LogLikelihood
from bayes_mgarch.inference.staged.bias import is_biased, without_bias
from bayes_mgarch.inference.staged.dependence import SecondStage, errors_of, passed_on
from bayes_mgarch.inference.staged.merging import Piece, merged, restated
from bayes_mgarch.inference.staged.plan import Plan, staged_model
from bayes_mgarch.inference.target_errors import Arrays
from bayes_mgarch.kernels.tape import Program
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.correlation.ccc import CCC
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.errors.normal import Normal

_STEP = 1e-5


def has_steps(structure: Structure) -> bool:
    """Say whether the variances can be estimated before the correlations."""
    tied = structure.effort.softness or structure.variance.needs_correlation
    return structure.correlation is not None and not tied


@dataclass(frozen=True)
class FirstStep:
    """The estimate of one series' margin, or of all the series' if they are tied together.

    `dates` marks the dates that it has, and `as_scores` says whether it passes on normal scores.
    """

    surface: LogLikelihood
    step: QmlStep
    dates: np.ndarray
    as_scores: bool

    @cached_property
    def _residuals(self) -> Program:
        return self.surface.path(lambda x: passed_on(self.surface.structure, x, self.as_scores))

    def _spread(self, values: np.ndarray, filler: float) -> np.ndarray:
        """Lay an array whose second axis is the step's own dates out on all the dates."""
        spread = np.full((len(values), len(self.dates), *values.shape[2:]), filler)
        spread[:, self.dates] = values
        return spread

    def residuals(self) -> np.ndarray:
        """Give what the step passes on, as series by dates."""
        return self._spread(self._residuals(self.step.x)[0], np.nan)

    def variances(self) -> np.ndarray:
        """Give the variances, likewise."""
        return self._spread(self.surface.path(lambda x: x.variance)(self.step.x)[0], np.nan)

    def slopes(self) -> np.ndarray:
        """Give the slopes of the `residuals`, with the coordinates as a third axis."""
        surface = self.surface
        slopes = np.empty((surface.structure.n, surface.n_dates, surface.size))
        for k in range(surface.size):
            *both, width = surface.box.neighbours(self.step.x, k, _STEP)
            below, above = self._residuals.map(np.array(both))[0]
            slopes[..., k] = (above - below) / width
        return self._spread(slopes, 0.0)

    def placed(self, first: int) -> QmlStep:
        """Give the step on all the dates, with its coordinates numbered from `first`."""
        scores = self._spread(self.step.scores[None], 0.0)[0]
        return replace(self.step, place=first + self.step.place, scores=scores)


def _without_errors(model: ModelSpec) -> ModelSpec:
    fixed = {name: x for name, x in model.fixed.items() if name not in model.errors.names()}
    return replace(model, errors=Normal(), fixed=fixed, priors={})


def fit_margin(
    structure: Structure, returns: Returns, i: int, plan: Plan, max_iterations: int
) -> FirstStep:
    """Estimate one series alone. It has its own errors if the second step lacks them."""
    model = replace(on_series(structure, [i]), priors={})
    keeps_errors = errors_of(structure, plan) != structure.model.errors or structure.copula
    own = model if keeps_errors else _without_errors(model)
    alone = returns.alone(i)
    surface = LogLikelihood(Structure.of(own, alone), alone)
    step = replace(highest_step(surface, max_iterations), quasi=own.errors != model.errors)
    return FirstStep(surface, step, returns.present[:, i], structure.copula is not None)


def _fit_system(structure: Structure, returns: Returns, max_iterations: int) -> FirstStep:
    """Maximise the sum of the equations' own likelihoods, as if they were uncorrelated."""
    model = structure.model
    names = structure.mean.names() | structure.variance.names()
    errors: Copula | Normal = Normal()
    if isinstance(model.errors, Copula):
        errors = replace(model.errors, kind="normal")
        names |= errors.names()
    fixed = {name: value for name, value in model.fixed.items() if name in names} | {"corr": 0}
    apart = replace(
        model, correlation=CCC(target="estimate"), errors=errors, priors={}, fixed=fixed
    )
    surface = LogLikelihood(Structure(apart, structure.layout), returns)
    step = replace(highest_step(surface, max_iterations), quasi=True)
    return FirstStep(surface, step, np.ones(surface.n_dates, dtype=bool), False)


def fit_margins(structure: Structure, returns: Returns, max_iterations: int) -> list[FirstStep]:
    """Take the first step of a model that `has_steps`, for the full likelihood."""
    if not (structure.mean.separable and structure.variance.separable):
        return [_fit_system(structure, returns, max_iterations)]
    return [fit_margin(structure, returns, i, Plan(), max_iterations) for i in range(structure.n)]


class _Merger:
    """Puts the values of the steps' own tables into the whole model's."""

    def __init__(self, whole: Structure, margins: Sequence[FirstStep]) -> None:
        self.table = Table(whole, False)
        self._whole = whole
        self._surfaces = [margin.surface for margin in margins]
        each = [[i] for i in range(whole.n)]
        #: The positions of each first step's series.
        self.series = each if len(margins) > 1 else [list(range(whole.n))]

    def joined(self, own: Sequence[Arrays], shared: Arrays, off: float = 0.0) -> Arrays:
        """Join arrays whose first axis is the point. An entry that no step has is left out."""
        if len(own) == 1:
            return {name: x for name, x in (own[0] | shared).items() if name in self.table.entries}
        pieces = {
            name: Piece(
                x.structure, arrays, {k: entry.dims for k, entry in x.table.entries.items()}
            )
            for name, x, arrays in zip(self._whole.layout.series, self._surfaces, own, strict=True)
        }
        found = {
            name: shared[name]
            if name in shared
            else merged(self._whole, name, entry.dims, pieces, off)
            for name, entry in self.table.entries.items()
        }
        return {name: x for name, x in found.items() if x is not None}

    def values(self, points: Sequence[np.ndarray], shared: Arrays) -> Arrays:
        """Join the first steps' values at their `points` with those of the second step."""
        own = [
            restated(self._whole, series, x.structure, x.context, x.many_values(rows), shared)
            for series, x, rows in zip(self.series, self._surfaces, points, strict=True)
        ]
        return self.joined(own, shared)


def fit_dependence(
    structure: Structure,
    returns: Returns,
    margins: Sequence[FirstStep],
    plan: Plan,
    max_iterations: int,
    correct_bias: bool,
) -> Solution:
    """Take the second step, and give the solution of the whole model."""
    whole = Structure(staged_model(structure, plan, False), structure.layout)
    residuals = np.where(returns.present.T, np.vstack([x.residuals() for x in margins]), np.nan)
    variances = np.ones_like(residuals)
    if whole.correlation is not None and whole.correlation.reads_variances:
        variances = np.vstack([x.variances() for x in margins])
    stage = SecondStage(whole, returns, residuals, plan, variances=variances)
    surface = LogLikelihood(stage.structure, stage.data, kind=stage.kind, context=stage.context)
    try:
        if not np.isfinite(residuals[returns.present.T]).all():
            raise FitError("The residuals are not finite.")
        second = highest_step(surface, max_iterations)
    except FitError as error:
        raise FitError(
            "The second step has no finite likelihood at the first step's estimates. Check any "
            "fixed values. The variances may also be overfitted, as on a short sample: simplify "
            "them, or use sample()."
        ) from error
    corrected = second.x
    growth = None
    if correct_bias and is_biased(whole) and plan.likelihood != "pairs":
        corr = stage.group_targets(surface.values(second.x))["corr"]
        corrected, growth = corrected_point(stage, surface, second, corr)
    targets = stage.targets(surface.values(corrected))
    firsts = np.cumsum([0, *(margin.surface.size for margin in margins)])
    steps = [margin.placed(first) for margin, first in zip(margins, firsts, strict=False)]
    merger = _Merger(whole, margins)

    def values(points: np.ndarray) -> Iterator[Arrays]:
        *own, last = np.split(points, firsts[1:], axis=1)
        found = merger.values(own, surface.many_values(last))
        matrices = {name: targets[name] for name in merger.table.matrices}
        return ({name: x[k] for name, x in found.items()} | matrices for k in range(len(points)))

    def inheritance() -> Inheritance:
        ends = [surface.box.neighbours(second.x, k, _STEP) for k in range(surface.size)]
        sides = [(surface.values(below), surface.values(above), x) for below, above, x in ends]
        slopes = list(zip(merger.series, (margin.slopes() for margin in margins), strict=True))
        smooth = replace(stage, rounding=for_derivatives(surface, second.x).rounding)
        responses, from_target = smooth.inheritance(surface.values(second.x), sides, slopes)
        pieces = stage.whole_influence(surface.values(corrected))
        terms = [
            step.scores @ curvature_inverse(step, margin.surface.box)
            for step, margin in zip(steps, margins, strict=True)
        ]
        return Inheritance(responses, from_target, _with_margins(pieces, residuals, slopes, terms))

    surfaces = [*(margin.surface for margin in margins), surface]
    *numbers, last = (
        {name: x[None] for name, x in own.positions(first).items()}
        for own, first in zip(surfaces, firsts, strict=True)
    )
    positions = {name: x[0] for name, x in merger.joined(numbers, last, np.nan).items()}
    boxes = [own.box for own in surfaces]
    box = Box(np.concatenate([x.lower for x in boxes]), np.concatenate([x.upper for x in boxes]))
    x = np.concatenate([*(step.x for step in steps), corrected])
    placed = replace(second, place=firsts[-1] + second.place, quasi=plan.is_composite)
    context = whole.context(returns) | {"scale": returns.deviations}
    growth = None if growth is None else np.r_[np.ones(firsts[-1]), growth]
    rest = values, positions, inheritance, growth, targets
    return Solution(whole, merger.table, context, x, box, [*steps, placed], *rest)


def _with_margins(
    pieces: Iterable[tuple[np.ndarray, tuple]],
    residuals: np.ndarray,
    slopes: Sequence[tuple[Sequence[int], np.ndarray]],
    terms: Sequence[np.ndarray],
) -> Iterator[np.ndarray]:
    """Add to the influence on each pair's target what comes through the two margins.

    Each first step has the `slopes` of its series' residuals, and each date's term in its error.
    """
    marks = (~np.isnan(residuals)).astype(float)
    deviations = np.nanstd(residuals, axis=1)
    z = np.nan_to_num(residuals - np.nanmean(residuals, axis=1)[:, None]) / deviations[:, None]
    counts = np.maximum(marks @ marks.T, 1.0)
    corr = z @ z.T / counts
    through = {}
    for (series, of_series), own in zip(slopes, terms, strict=True):
        for i, slope in zip(series, of_series, strict=True):
            moves = (z - corr[i][:, None] * z[i] * marks) @ slope
            through[i] = own, moves / (counts[i] * deviations[i])[:, None]
    for influence, pairs in pieces:
        for one, other in (pairs, pairs[::-1]):
            for i in np.unique(one):
                own, moves = through[i]
                influence[:, one == i] += own @ moves[other[one == i]].T
        yield influence


def corrected_point(
    stage: SecondStage, surface: LogLikelihood, step: QmlStep, corr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give `without_bias` of a step, in which only the scalars of the second stage move."""
    names = {free.name for free in stage.table.free if not free.parameter.dims}
    shared = np.isin(np.arange(surface.size), surface.coordinates_of(names))
    covariance = curvature_inverse(step, surface.box) * np.outer(shared, shared)
    return without_bias(stage, surface.values, step.x, covariance, surface.box, corr)


def disagreement(solution: Solution) -> list[str]:
    """Say so if a fixed intercept makes the variances depend on what the second step estimates."""
    whole = solution.structure
    model = whole.model
    if len(solution.steps) == 1 or whole.copula is not None or "omega" not in model.fixed:
        return []
    reads_errors = whole.variance.shock_moments(solution.parameters(solution.estimate), whole.laws)
    if not reads_errors or model.errors == Normal() or not solution.steps[0].place.size:
        return []
    return [
        "The variance reads a moment of the errors, which the first step takes to be normal. With "
        "omega fixed, that biases the estimates. Use joint QML."
    ]
