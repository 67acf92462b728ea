"""The maximum of a likelihood over all its parameters at once."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.optimise import climb
from bayes_mgarch.inference.qml.search import SearchResult, beside, guess, search
from bayes_mgarch.inference.qml.solution import Inheritance, Solution
from bayes_mgarch.inference.qml.step import (
    QmlStep,
    by_parts,
    for_derivatives,
    maximise_step,
    maximise_unsmoothed,
)
from bayes_mgarch.inference.qml.surface import LogLikelihood
from bayes_mgarch.inference.qml.two_step import (
    corrected_point,
    fit_dependence,
    fit_margins,
    has_steps,
)
from bayes_mgarch.inference.staged.bias import is_biased
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.plan import Plan
from bayes_mgarch.inference.target_errors import Arrays, TargetErrors, gradient_changes
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.protocols import QmlHints

_STEP = 1e-5


def maximise_jointly(
    structure: Structure,
    returns: Returns,
    max_iterations: int,
    alternate: bool = False,
    correct_bias: bool = False,
) -> tuple[Solution, bool]:
    """Maximise, after doing so by parts if `alternate`. Also say whether a constraint binds."""
    surface = LogLikelihood(structure, returns, softness=structure.effort.softness)
    safe = _simpler(surface, max_iterations)
    summit = _from_steps(surface, max_iterations) or search(surface, max_iterations, safe)
    if surface.softness:
        x, step = _with_jumps(surface, summit, safe, max_iterations)
        return _solution(surface, x, step), surface.penalty(step.x) < -1e-6
    start = by_parts(surface, summit.x, max_iterations) if alternate else summit.x
    step = maximise_step(surface, start, max_iterations)
    solution = _solution(
        surface, step.x, replace(step, notes=summit.notes, problems=summit.problems)
    )
    if correct_bias and is_biased(structure):
        stage = SecondStage(structure, returns, returns.values, Plan())
        x, growth = corrected_point(stage, surface, step, surface.values(step.x)["corr"][None])
        solution = replace(solution, x=x, growth=growth)
    return solution, False


def _solution(surface: LogLikelihood, x: np.ndarray, step: QmlStep) -> Solution:
    def inheritance() -> Inheritance:
        if "corr" not in surface.table.matrices:
            return Inheritance()
        structure = surface.structure
        context = for_derivatives(surface, x).context

        def coefficients(point: np.ndarray) -> Arrays:
            values = surface.values(point)
            return {name: values[name] for name in surface.table.coefficients}

        errors = TargetErrors.of_model(structure, surface.returns, context, coefficients(x))
        influence = errors.influence()
        ends = (surface.box.neighbours(x, k, _STEP) for k in range(surface.size))
        sides = [(coefficients(below), coefficients(above), width) for below, above, width in ends]
        changes = gradient_changes(lambda y: Paths(structure, surface.returns, y, context), sides)
        effects = np.column_stack([errors.effect(change) for change in changes])
        return Inheritance((), influence @ effects, [influence])

    model = surface.structure, surface.table, surface.context
    rest = surface.positions(), inheritance
    return Solution(*model, x, surface.box, [step], lambda rows: map(surface.values, rows), *rest)


def _with_jumps(
    surface: LogLikelihood, summit: SearchResult, safe: list[np.ndarray], max_iterations: int
) -> tuple[np.ndarray, QmlStep]:
    """Sharpen each peak of a smoothed likelihood, and keep the best for the exact one."""
    starts = [summit.x, *summit.others]
    steps = [maximise_step(surface, start, max_iterations) for start in starts]
    peaks = [maximise_unsmoothed(surface, found.x, max_iterations, safe) for found in steps]
    best, *lower = sorted(range(len(starts)), key=lambda k: -peaks[k].value)
    found = steps[best]
    if lower:
        k = next((k for k in lower if starts[k] is summit.usual), lower[0])
        words = beside(surface, peaks[best], peaks[k], starts[k] is summit.usual)
        found = replace(found, notes=words.notes, problems=words.problems)
    return peaks[best].x, found


def _from_steps(surface: LogLikelihood, max_iterations: int) -> SearchResult | None:
    """Start from the two-step estimate, if the model has one."""
    steps = None
    # A second step has the textbook's parameters, which a constrained search cannot start from.
    if has_steps(surface.structure) and not any(x.constrains_qml for x in surface.structure.parts):
        with suppress(FitError):
            given = surface.structure, surface.returns
            margins = fit_margins(*given, max_iterations)
            steps = fit_dependence(*given, margins, Plan(), max_iterations, False)
    if steps is None:
        return None
    x = _restate(surface, Values(NUMPY, steps.context | steps.estimate))
    if not any(done.notes or done.problems for done in steps.steps[:-1]):
        return SearchResult(x)
    # The first step had several peaks, and the whole model may prefer one that it passed over.
    starts = [x, guess(surface)]
    program, box = surface.program, surface.box
    peaks = [climb(program, x, box, surface.units(x), max_iterations) for x in starts]
    best = max(peaks, key=lambda peak: np.nan_to_num(peak.value, nan=-np.inf))
    note = (
        "Taken alone, the variance equations have several local maxima. The joint estimate is the "
        "higher of those reached from their best one and from the usual starting values."
    )
    return SearchResult(best.x, notes=(note,))


def _simpler(surface: LogLikelihood, max_iterations: int) -> list[np.ndarray]:
    """Locate the estimate of a nested model, if the variance part names one."""
    structure = surface.structure
    original = structure.variance
    variance = original.simpler() if isinstance(original, QmlHints) else None
    if variance is None or structure.model.fixed:
        return []
    nested = Structure(replace(structure.model, variance=variance, priors={}), structure.layout)
    values = maximise_jointly(nested, surface.returns, max_iterations)[0].estimate
    return [surface.locate(Values(NUMPY, surface.context | values))]


def _restate(surface: LogLikelihood, p: Values) -> np.ndarray:
    """Locate values in which a matrix that this surface estimates was a target."""
    for part, _ in surface.table.rows:
        for name in (part.names() & p.keys()) - {free.name for free in surface.table.parameters}:
            p = Values(
                p.xp, (part.translate_pin(name, p[name], surface.structure.layout) or {}) | p
            )
    return surface.locate(p)
