"""One maximisation of a likelihood, from a point near its top to the curvature and scores there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayes_mgarch.inference.optimise import (
    Box,
    LocalMaximum,
    climb,
    curvature,
    curvature_rows,
    refine,
)
from bayes_mgarch.inference.qml.search import guess, search
from bayes_mgarch.inference.qml.surface import LogLikelihood
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.errors.ged import SHAPE
from bayes_mgarch.parts.protocols import QmlHints, acting_as

#: Curvatures over a small and a wide step that differ by more than this share show a kink.
_KINK = 0.2


@dataclass(frozen=True)
class QmlStep:
    """One maximisation, over the coordinates `place` of the whole model.

    Attributes
    ----------
    x, curvature, scores
        The maximum, with the negative Hessian and each date's gradient there.
    quasi
        Whether what was maximised is not a likelihood of the data even if the model is right.
    notes, problems
        As for `SearchResult`.
    """

    x: np.ndarray
    place: np.ndarray
    curvature: np.ndarray
    scores: np.ndarray
    converged: bool
    quasi: bool = False
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()


def maximise_step(surface: LogLikelihood, x: np.ndarray, max_iterations: int) -> QmlStep:
    """Go from `x` to the top of its peak, and measure the curvature and the scores there."""
    if not surface.size:
        return QmlStep(x, np.zeros(0, int), np.zeros((0, 0)), np.zeros((surface.n_dates, 0)), True)
    peak, units = _top(surface, x, max_iterations)
    smooth = for_derivatives(surface, peak.x)
    if smooth is not surface:
        peak = _sharp_top(surface, smooth, peak, units, max_iterations)
    assert peak.curvature is not None
    scores = smooth.scores(peak.x, 1e-3 * units)
    hessian = _across_kinks(smooth, peak.x, peak.curvature, units)
    if smooth is not surface:
        hessian, scores = _with_exact_shape(surface, peak, hessian, scores, units)
    return QmlStep(peak.x, np.arange(surface.size), hessian, scores, peak.converged)


def highest_step(surface: LogLikelihood, max_iterations: int) -> QmlStep:
    """Search for the highest peak, and measure it."""
    best = search(surface, max_iterations)
    found = maximise_step(surface, best.x, max_iterations)
    return replace(found, notes=best.notes, problems=best.problems)


def _across_kinks(
    surface: LogLikelihood, x: np.ndarray, hessian: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Measure the curvature in the mean's parameters again, if the maximum sits on a kink.

    A variance that reads |e| gives the likelihood a kink wherever a residual is zero, and a maximum
    is often on one. A small step then finds a vast curvature. Over a step of one standard error,
    the kinks average out.
    """
    of_mean = surface.coordinates_of(surface.structure.mean.names())
    wide = curvature_rows(surface.program, x, surface.box, units, of_mean)
    wide_diagonal = wide[np.arange(len(of_mean)), of_mean]
    kinked = np.abs(hessian[of_mean, of_mean] - wide_diagonal) > _KINK * np.abs(wide_diagonal)
    if not kinked.any() or not np.isfinite(wide).all():
        return hessian
    mended = hessian.copy()
    mended[of_mean] = wide
    mended[:, of_mean] = wide.T
    return (mended + mended.T) / 2


def _with_exact_shape(
    exact: LogLikelihood,
    peak: LocalMaximum,
    hessian: np.ndarray,
    scores: np.ndarray,
    units: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take the score and the curvature of the errors' shape from the exact likelihood.

    Much of what the data say about the shape lies in the height of the peak, which rounding lowers.
    """
    shapes = exact.coordinates_of({SHAPE.name})
    hessian = hessian.copy()
    scores = scores.copy()
    scores[:, shapes] = exact.scores(peak.x, units)[:, shapes]
    for k in shapes.tolist():
        below, above, width = exact.box.neighbours(peak.x, k, units[k])
        fall = 2 * peak.value - exact.program(below)[0] - exact.program(above)[0]
        hessian[k, k] = fall / (width / 2) ** 2
    return hessian, scores


def _top(
    surface: LogLikelihood, x: np.ndarray, max_iterations: int
) -> tuple[LocalMaximum, np.ndarray]:
    """Give the top of the peak at `x`, and the units of the coordinates there."""
    for _ in range(4):
        units = surface.units(x)
        peak = climb(surface.program, x, surface.box, units, max_iterations)
        peak = replace(peak, x=_canonical(surface, peak.x))
        peak = refine(surface.program, peak, surface.box, units, min(max_iterations - 1, 20))
        x = peak.x
        if peak.converged or max_iterations < 20:
            break
    return peak, units


def _rounding(surface: LogLikelihood) -> float:
    """Give the smoothing bandwidth, T^(-1/3)."""
    return surface.n_dates ** (-1 / 3)


def for_derivatives(surface: LogLikelihood, x: np.ndarray) -> LogLikelihood:
    """Give the surface itself, or a rounded one if its second derivatives at `x` mean little."""
    rough = surface.structure.laws.is_rough(Values(NUMPY, surface.values(x)))
    return surface.rounded(_rounding(surface)) if rough else surface


def _sharp_top(
    exact: LogLikelihood,
    smooth: LogLikelihood,
    first: LocalMaximum,
    units: np.ndarray,
    max_iterations: int,
) -> LocalMaximum:
    """Find the top of a likelihood that has a kink at every return, by ever less rounding."""
    rounded = _top(smooth, first.x, max_iterations)[0]
    points = [rounded.x]
    if not first.converged or exact.structure.laws.cusp(exact.parameters(first.x)):
        for width in (*(_rounding(exact) / 4**k for k in range(1, 8)), 0.0):
            program = exact.rounded(width).program
            points.append(climb(program, points[-1], exact.box, units, max_iterations).x)
    x = max([first.x, *points], key=lambda point: float(exact.program(point)[0]))
    hessian = curvature(smooth.program, x, exact.box, 1e-4 * units)
    return LocalMaximum(
        x, float(exact.program(x)[0]), hessian, first.converged or rounded.converged
    )


def _canonical(surface: LogLikelihood, x: np.ndarray) -> np.ndarray:
    """Put labels in order, unless fixed values make that a different model."""
    structure = surface.structure
    p = structure.with_constants(Values(NUMPY, surface.context | surface.values(x)))
    changes = {
        k: v
        for part in structure.parts
        for k, v in acting_as(part, QmlHints).canonical(p, structure.layout).items()
    }
    if not changes:
        return x
    moved, before = surface.locate(Values(NUMPY, p | changes)), float(surface.program(x)[0])
    return moved if abs(surface.program(moved)[0] - before) < 1e-6 else x


def by_parts(surface: LogLikelihood, x: np.ndarray, max_iterations: int) -> np.ndarray:
    """Maximise over the long-run parameters and over the rest in turn (Song and others, 2005)."""
    names = acting_as(surface.structure.variance, QmlHints).slow_names()
    box, value = surface.box, -np.inf
    slow = surface.table.per_coordinate(lambda free: free.name in names)
    for _ in range(max_iterations):
        for held in (~slow, slow):
            narrow = Box(np.where(held, x, box.lower), np.where(held, x, box.upper))
            peak = climb(surface.program, x, narrow, surface.units(x), max_iterations)
            x = peak.x
        if peak.value - value < 1e-6:
            break
        value = peak.value
    return x


def maximise_unsmoothed(
    surface: LogLikelihood, x: np.ndarray, max_iterations: int, others: Sequence[np.ndarray] = ()
) -> LocalMaximum:
    """Sharpen a smoothed likelihood step by step, and give the best point for the exact one."""
    structure, exact, safe = surface.structure, surface.softened(0.0), guess(surface)

    def allowed(point: np.ndarray) -> bool:
        inside = structure.admissible(exact.parameters(point))
        return (inside is None or bool(inside)) and bool(np.isfinite(exact.program(point)[0]))

    def pulled_inside(point: np.ndarray) -> LocalMaximum:
        trials = (point + share * (safe - point) for share in (0, *np.geomspace(1e-7, 1, 80)))
        inside = next((trial for trial in trials if allowed(trial)), safe)
        return LocalMaximum(inside, float(exact.program(inside)[0]))

    found, units = [x], surface.units(x)
    for k in range(1, 5):
        sharper = surface.softened(structure.effort.softness / 3**k)
        found.append(climb(sharper.program, found[-1], surface.box, units, max_iterations).x)
    return max(map(pulled_inside, [*found, *others]), key=lambda peak: peak.value)
