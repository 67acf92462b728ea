"""Engle's two steps: the variances by Gaussian QML, and then the correlations and the errors.

Under a copula, the first step maximises each margin's own likelihood instead (Patton, 2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError
from bayes_mgarch.graph.margins import Margin
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference.optimise import curvature_rows
from bayes_mgarch.inference.search import guess, search
from bayes_mgarch.inference.stage import Stage, for_derivatives, stage
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.parts.correlation.ccc import CCC
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.parameters import base_name
from bayes_mgarch.parts.protocols import targeted


@dataclass(frozen=True)
class Solution:
    """The point `x` of the whole model's surface, and the maximisations that led to it."""

    surface: Surface
    x: np.ndarray
    stages: list[Stage]


def has_steps(structure: Structure) -> bool:
    """Say whether the variances can be estimated before the correlations."""
    tied = structure.effort.softness or structure.variance.needs_correlation
    return structure.correlation is not None and not tied


def two_step(structure: Structure, returns: Returns, max_iterations: int) -> Solution:
    """Estimate a model that `has_steps`."""
    model, correlation = structure.model, structure.correlation
    assert correlation is not None
    if not any(name.startswith("corr") for name in model.fixed):
        model = replace(model, correlation=targeted(correlation), priors={})
    whole = Surface(Structure(model, structure.layout), returns)
    first = structure.mean.names() | structure.variance.names()
    if structure.mean.separable and structure.variance.separable:
        first |= set() if structure.copula is None else structure.laws.names()
        stages = [_margin(whole, i, first, max_iterations) for i in range(structure.n)]
    else:
        stages = [_system(whole, first, max_iterations)]
    x = guess(whole)
    for done in stages:
        x[done.place] = done.x
    held = {name: x[place] for name, place in whole.places.items() if base_name(name) in first}
    rest = Surface(whole.structure, returns, held)
    try:
        second = _maximised(rest, max_iterations)
    except FitError as error:
        raise FitError(
            "The second step has no finite likelihood at the first step's estimates. Check any "
            "fixed values. The variances may also be overfitted, as on a short sample: simplify "
            "them, or use sample()."
        ) from error
    place = np.array([k for name in rest.places for k in whole.places[name]], dtype=int)
    x[place] = second.x
    # How the second step's equations move with the first's estimates (Engle and Sheppard, 2001).
    program = for_derivatives(whole, x).program
    cross = curvature_rows(program, x, whole.box, np.full(whole.size, 1e-6), place)
    problems = (*second.problems, *_disagreement(whole, x, held))
    return Solution(
        whole, x, [*stages, replace(second, place=place, cross=cross, problems=problems)]
    )


def _disagreement(whole: Surface, x: np.ndarray, held: dict[str, np.ndarray]) -> list[str]:
    """Say so if a fixed intercept makes the variances depend on what the second step estimates."""
    model = whole.structure.model
    if whole.structure.copula is not None and whole.structure.mean.separable:
        return []
    reads_errors = whole.structure.variance.shock_moments(whole.parameters(x), whole.structure.laws)
    if not (reads_errors and held and "omega" in model.fixed) or model.errors == Normal():
        return []
    return [
        "The variance reads a moment of the errors, which the first step takes to be normal. With "
        "omega fixed, that biases the estimates. Use joint QML."
    ]


def _maximised(surface: Surface, max_iterations: int) -> Stage:
    summit = search(surface, max_iterations)
    found = stage(surface, summit.x, max_iterations)
    return replace(found, notes=summit.notes, problems=summit.problems)


def _system(whole: Surface, names: set[str], max_iterations: int) -> Stage:
    """Maximise the sum of the equations' own Gaussian likelihoods, as if they were uncorrelated."""
    structure = whole.structure
    fixed = {name: value for name, value in structure.model.fixed.items() if name in names}
    apart = replace(
        structure.model,
        correlation=CCC(target="estimate"),
        errors=Normal(),
        priors={},
        fixed={**fixed, "corr": 0},
    )
    surface = Surface(Structure(apart, structure.layout), whole.returns)
    place = np.array([k for name in surface.places for k in whole.places[name]], dtype=int)
    return replace(_maximised(surface, max_iterations), place=place, quasi=True)


def _margin(whole: Surface, i: int, names: set[str], max_iterations: int) -> Stage:
    """Estimate the parameters `names` of one series alone, and place them in the whole."""
    structure = whole.structure
    margin = Margin(structure, i).structure
    fixed = {}
    own = {}
    for free in whole.table.parameters:
        name = base_name(free.name)
        mine = free.owners == i
        if name in names and mine.any():
            if not free.mask[mine].all():
                fixed[name] = free.fixed[mine].reshape(margin.shape(margin.dims[name]))
            own[name] = whole.places[free.name][mine[free.mask]] if free.size else []
    errors = Normal() if structure.copula is None else margin.laws
    alone = replace(margin.model, errors=errors, fixed=fixed, scale=None)
    returns = whole.returns.columns([i])
    dates = returns.present[:, 0]
    surface = Surface(Structure(alone, margin.layout), returns.rows(dates))
    place = np.array([k for name in surface.places for k in own[name]], dtype=int)
    found = _maximised(surface, max_iterations)
    scores = np.zeros((whole.n_dates, len(place)))
    scores[dates] = found.scores
    return replace(found, place=place, scores=scores, quasi=errors != margin.laws)
