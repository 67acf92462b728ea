"""Quasi-maximum likelihood: the choice of method, joint maximisation, and the result."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError, ModelError
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference import standard_errors
from bayes_mgarch.inference.optimise import climb
from bayes_mgarch.inference.search import Summit, beside, guess, search
from bayes_mgarch.inference.stage import by_parts, exactly, stage
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.inference.two_step import Solution, has_steps, two_step
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.protocols import QmlHints, Spillovers, acting_as
from bayes_mgarch.spec import label

_NOT_CONVERGED = (
    "QML did not converge: the likelihood could still rise, so the estimates and their errors are "
    "unreliable."
)
_AT_AN_EDGE = (
    "The likelihood is not defined right beside the estimate, as happens where a matrix of the "
    "recursion is only just positive definite. So there are no standard errors, and the maximum "
    "may be spurious. Simplify the model, or sample it."
)
_FLAT = (
    "Some estimates have no standard error, because the likelihood is flat, or not concave, in a "
    "direction that involves them."
)


@dataclass(frozen=True)
class Optimum:
    """A QML estimate.

    Attributes
    ----------
    values, std_errors, on_boundary
        Arrays by name. The standard errors are by kind first.
    problems, notes
        The reasons for doubt, and what else is worth knowing, in sentences.
    covariances
        By kind, that of the free entries in the order of `Table.labels`. Files leave it out.
    """

    values: dict[str, np.ndarray]
    std_errors: dict[str, dict[str, np.ndarray]]
    on_boundary: dict[str, np.ndarray]
    converged: bool
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    covariances: dict[str, np.ndarray] = field(default_factory=dict)


def maximise(structure: Structure, returns: Returns, method: str, max_iterations: int) -> Optimum:
    """Estimate a model by any method. One series has no second step."""
    variance = structure.variance
    in_steps = method not in ("joint", "by-parts") and structure.n > 1
    if method == "by-parts" and not acting_as(variance, QmlHints).slow_names():
        raise ModelError(
            f"{label(variance)} has no long-run part to maximise apart. Use joint QML."
        )
    if in_steps and not has_steps(structure):
        raise ModelError(
            f"{label(variance)} cannot be estimated in steps, because its variances are tied to "
            "its correlations or to each other. Use joint QML."
        )
    with repeatable_numerics(), np.errstate(all="ignore"):
        if in_steps:
            return _optimum(two_step(structure, returns, max_iterations))
        return _optimum(joint(structure, returns, max_iterations, method == "by-parts"))


def joint(structure: Structure, returns: Returns, max_iterations: int, alternate: bool) -> Solution:
    """Maximise over all parameters at once, after maximising by parts if `alternate`."""
    surface = Surface(structure, returns, softness=structure.effort.softness)
    safe = _simpler(surface, max_iterations)
    summit = _from_steps(surface, max_iterations) or search(surface, max_iterations, safe)
    if surface.softness:
        return _with_jumps(surface, summit, safe, max_iterations)
    start = by_parts(surface, summit.x, max_iterations) if alternate else summit.x
    found = stage(surface, start, max_iterations)
    found = replace(found, notes=summit.notes, problems=summit.problems)
    return Solution(surface, found.x, [found])


def _with_jumps(
    surface: Surface, summit: Summit, safe: list[np.ndarray], max_iterations: int
) -> Solution:
    """Sharpen each peak of a smoothed likelihood, and keep the best for the exact one."""
    starts = [summit.x, *summit.others]
    stages = [stage(surface, start, max_iterations) for start in starts]
    peaks = [exactly(surface, found.x, max_iterations, safe) for found in stages]
    best, *lower = sorted(range(len(starts)), key=lambda k: -peaks[k].value)
    found = stages[best]
    if lower:
        k = next((k for k in lower if starts[k] is summit.usual), lower[0])
        words = beside(surface, peaks[best], peaks[k], starts[k] is summit.usual)
        found = replace(found, notes=words.notes, problems=words.problems)
    return Solution(surface, peaks[best].x, [found])


def _from_steps(surface: Surface, max_iterations: int) -> Summit | None:
    """Start from the two-step estimate, if the model has one."""
    steps = None
    # A second step has the textbook's parameters, which a constrained search cannot start from.
    if has_steps(surface.structure) and not any(x.constrains_qml for x in surface.structure.parts):
        with suppress(FitError):
            steps = two_step(surface.structure, surface.returns, max_iterations)
    if steps is None:
        return None
    x = _restate(surface, Values(NUMPY, steps.surface.context | steps.surface.values(steps.x)))
    if not any(done.notes or done.problems for done in steps.stages[:-1]):
        return Summit(x)
    # The first step had several peaks, and the whole model may prefer one that it passed over.
    starts = [x, guess(surface)]
    program, box = surface.program, surface.box
    peaks = [climb(program, x, box, surface.units(x), max_iterations) for x in starts]
    best = max(peaks, key=lambda peak: np.nan_to_num(peak.value, nan=-np.inf))
    note = (
        "Taken alone, the variance equations have several local maxima. The joint estimate is the "
        "higher of those reached from their best one and from the usual starting values."
    )
    return Summit(best.x, notes=(note,))


def _simpler(surface: Surface, max_iterations: int) -> list[np.ndarray]:
    """Locate the estimate of a nested model, if the variance part names one."""
    structure = surface.structure
    original = structure.variance
    variance = original.simpler() if isinstance(original, QmlHints) else None
    if variance is None or structure.model.fixed:
        return []
    nested = Structure(replace(structure.model, variance=variance, priors={}), structure.layout)
    values = maximise(nested, surface.returns, "joint", max_iterations).values
    return [surface.locate(Values(NUMPY, surface.context | values))]


def _restate(surface: Surface, p: Values) -> np.ndarray:
    """Locate values in which a matrix that this surface estimates was a target."""
    for part, _ in surface.table.rows:
        for name in (part.names() & p.keys()) - {free.name for free in surface.table.parameters}:
            p = Values(
                p.xp, (part.translate_pin(name, p[name], surface.structure.layout) or {}) | p
            )
    return surface.locate(p)


def _cusps_in_mean(surface: Surface, p: Values, converged: bool) -> str | None:
    """Say so if a small power of |e| spoils the estimate of the mean.

    Below a power of 1, a search can end on a cusp. At 1/2 or less, the score of the mean has no
    finite variance, so even a smooth maximum has no valid standard errors.
    """
    structure = surface.structure
    power = acting_as(structure.variance, QmlHints).smallest_power(p)
    spoils = power <= 0.5 or (power < 1 and not converged)
    if not spoils or not surface.coordinates_of(structure.mean.names()).size:
        return None
    return (
        f"At a power of {power:.3g}, the likelihood has a cusp wherever a residual is zero. So "
        "there are no standard errors: the usual ones can be a tenth of the truth. Use "
        "mean=Zero(), fix the power at 1 or more, or sample the model."
    )


def _optimum(solution: Solution) -> Optimum:
    """Add the standard errors, and put every doubt into words."""
    surface, x, stages = solution.surface, solution.x, solution.stages
    structure = surface.structure
    p = surface.parameters(x)
    errors, boundary, covariances = standard_errors.of_entries(surface, x, stages)
    if surface.softness and surface.penalty(stages[0].x) < -1e-6:
        for name, signed in acting_as(structure.variance, Spillovers).spillover_names().items():
            boundary[name] |= signed
    problems = [text for done in stages for text in done.problems]
    if cusp := structure.laws.cusp(p):
        problems.append(
            f"{cusp} So the likelihood has a small peak wherever a residual meets it, and the "
            "estimate is on one of those. The standard errors are approximate: they are those of "
            "a likelihood in which the cusp is rounded off. StudentT errors have no cusp."
        )
    ridge = acting_as(structure.variance, QmlHints).ridge(p, errors["robust"])
    converged = all(done.converged for done in stages) and not ridge
    if in_mean := _cusps_in_mean(surface, p, converged):
        problems.append(in_mean)
        errors = {kind: {k: x * np.nan for k, x in own.items()} for kind, own in errors.items()}
        covariances = {kind: matrix * np.nan for kind, matrix in covariances.items()}
    if not converged:
        advice = "Raise max_iterations, simplify the model, or sample it."
        reason = ridge or ("" if cusp or in_mean else advice)
        problems.insert(0, f"{_NOT_CONVERGED} {reason}".strip())
    notes = [text for done in stages for text in done.notes]
    if np.isnan(covariances["robust"]).any():
        problems += [] if in_mean else [_AT_AN_EDGE]
    elif any(
        (np.isnan(errors["robust"][free.name]) & ~boundary[free.name])[free.mask].any()
        for free in surface.free
    ):
        notes.append(_FLAT)
    values = surface.values(x)
    return Optimum(values, errors, boundary, converged, tuple(problems), tuple(notes), covariances)
