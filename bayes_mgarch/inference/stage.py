"""One maximisation of a likelihood: find its highest peak, and then its top."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.optimise import Box, climb, refine
from bayes_mgarch.inference.standard_errors import Stage
from bayes_mgarch.inference.starts import N_GUESSES, scatter
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.parts.arrays import NUMPY, Values


def guesses(surface: Surface) -> list[np.ndarray]:
    """Give the parts' own starting points."""
    return [surface.locate(surface.table.guess(surface.context, k)) for k in range(N_GUESSES)]


def search(surface: Surface, max_iterations: int, others: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Give the highest point that the starts lead to."""
    starts, rng = [*guesses(surface), *others], np.random.default_rng(0)
    if not surface.size:
        return starts[0]
    program, box, units = surface.program, surface.box, surface.units(starts[0])

    def best() -> np.ndarray:
        return max(peaks, key=lambda each: np.nan_to_num(each.value, nan=-np.inf)).x

    peaks = [climb(program, start, box, units, max_iterations) for start in starts]
    for start in scatter(surface.free, best, starts[0], lambda n: rng.uniform(0.02, 0.98, n)):
        peaks.append(climb(program, start, box, units, min(max_iterations, 300)))
    if not np.isfinite(program(best())[0]):
        raise FitError("The likelihood is zero at every starting point. Check the fixed values.")
    return best()


def stage(surface: Surface, x: np.ndarray, max_iterations: int) -> Stage:
    """Go from `x` to the top of its peak, and measure the curvature and the scores there."""
    if not surface.size:
        return Stage(x, np.zeros(0, int), np.zeros((0, 0)), np.zeros((surface.n_dates, 0)), True)
    program, box = surface.program, surface.box
    for _ in range(4):
        units = surface.units(x)
        peak = climb(program, x, box, units, max_iterations)
        peak = replace(peak, x=_canonical(surface, peak.x))
        peak = refine(program, peak, box, units, min(max_iterations - 1, 20))
        x = peak.x
        if peak.converged or max_iterations < 20:
            break
    assert peak.curvature is not None
    scores = surface.scores(x, 1e-3 * units)
    return Stage(x, np.arange(surface.size), peak.curvature, scores, peak.converged)


def _canonical(surface: Surface, x: np.ndarray) -> np.ndarray:
    """Put labels in order, unless pins make that a different model."""
    structure, p = surface.table.structure, Values(NUMPY, surface.context | surface.values(x))
    changes = {
        k: v for part in structure.parts for k, v in part.canonical(p, structure.layout).items()
    }
    if not changes:
        return x
    moved, before = surface.locate(Values(NUMPY, p | changes)), float(surface.program(x)[0])
    return moved if abs(surface.program(moved)[0] - before) < 1e-6 else x


def by_parts(surface: Surface, x: np.ndarray, max_iterations: int) -> np.ndarray:
    """Maximise over the long-run parameters and over the rest in turn (Song and others, 2005)."""
    names, box, value = surface.table.structure.model.variance.slow_names(), surface.box, -np.inf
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


def exactly(
    surface: Surface, x: np.ndarray, max_iterations: int, others: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """Sharpen a smoothed likelihood step by step, and give the best point for the exact one."""
    structure, exact, safe = surface.table.structure, surface.softened(0.0), guesses(surface)[0]

    def allowed(point: np.ndarray) -> bool:
        p = Values(NUMPY, exact.context | exact.values(point))
        inside = structure.admissible(structure.with_constants(p))
        return (inside is None or bool(inside)) and bool(np.isfinite(exact.program(point)[0]))

    def pulled_inside(point: np.ndarray) -> np.ndarray:
        trials = (point + share * (safe - point) for share in (0, *np.geomspace(1e-7, 1, 80)))
        return next((each for each in trials if allowed(each)), safe)

    found, units = [x], surface.units(x)
    for k in range(1, 5):
        sharper = surface.softened(structure.effort.softness / 3**k)
        found.append(climb(sharper.program, found[-1], surface.box, units, max_iterations).x)
    return max(
        map(pulled_inside, [*found, *others]), key=lambda each: float(exact.program(each)[0])
    )
