"""Quasi-maximum likelihood: joint, and Engle's two steps."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference import standard_errors
from bayes_mgarch.inference.optimise import Peak, climb, curvature_rows, refine
from bayes_mgarch.inference.standard_errors import Stage
from bayes_mgarch.inference.starts import N_GUESSES
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.parameters import SERIES, Layout


@dataclass(frozen=True)
class Optimum:
    """A QML estimate: values, standard errors by kind, and which entries are on a boundary."""

    values: dict[str, np.ndarray]
    std_errors: dict[str, dict[str, np.ndarray]]
    on_boundary: dict[str, np.ndarray]
    converged: bool


def maximise(structure: Structure, returns: Returns, method: str, max_iterations: int) -> Optimum:
    """Estimate a model by either method. For one series, joint QML is the only step."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        if structure.correlation is None:
            surface = Surface(structure, returns)
            stages = [_stage(surface, _guesses(surface), max_iterations)]
            x = stages[0].x
        else:
            surface, x, stages = _two_steps(structure, returns, max_iterations)
            if method == "joint":
                rough = Values(NUMPY, {**surface.context, **surface.values(x)})
                surface = Surface(structure, returns)
                stages = [_stage(surface, [_restate(surface, rough)], max_iterations)]
                x = stages[0].x
        errors, boundary = standard_errors.of_entries(surface, returns, x, stages)
        return Optimum(surface.values(x), errors, boundary, all(each.converged for each in stages))


def _guesses(surface: Surface) -> list[np.ndarray]:
    return [surface.locate(surface.table.guess(surface.context, k)) for k in range(N_GUESSES)]


def _restate(surface: Surface, p: Values) -> np.ndarray:
    """Locate values in which a matrix that this surface estimates was a target."""
    for part, _ in surface.table.rows:
        for name in part.names() & p.keys():
            if any(each.name not in p for each in surface.free):
                for key, value in (part.translate_pin(name, p[name]) or {}).items():
                    p.setdefault(key, value)
    return surface.locate(p)


def _stage(surface: Surface, starts: list[np.ndarray], max_iterations: int) -> Stage:
    """Find the highest peak that the starts lead to."""
    program, box = surface.program, surface.box
    if not surface.size:
        return Stage(
            np.zeros(0), np.zeros(0, int), np.zeros((0, 0)), np.zeros((surface.n_dates, 0)), True
        )
    units = surface.units(starts[0])
    peaks = [climb(program, start, box, units, max_iterations) for start in starts]
    peak: Peak = max(peaks, key=lambda each: np.nan_to_num(each.value, nan=-np.inf))
    if not np.isfinite(peak.value):
        raise FitError("The likelihood is zero at every starting point. Check the fixed values.")
    for _ in range(3):
        units = surface.units(peak.x)
        peak = refine(program, peak, box, units, min(max_iterations - 1, 20))
        if peak.converged or max_iterations < 20:
            break
        peak = replace(climb(program, peak.x, box, units, max_iterations), curvature=peak.curvature)
    assert peak.curvature is not None
    scores = surface.scores(peak.x, 1e-3 * units)
    return Stage(peak.x, np.arange(surface.size), peak.curvature, scores, peak.converged)


def _two_steps(
    structure: Structure, returns: Returns, max_iterations: int
) -> tuple[Surface, np.ndarray, list[Stage]]:
    model, correlation = structure.model, structure.correlation
    assert correlation is not None
    if not any(name.startswith("corr") for name in model.fixed):
        model = replace(model, correlation=correlation.targeted(), priors={})
    whole = Surface(Structure(model, structure.layout), returns)
    first = model.mean.names() | model.variance.names()
    x, stages = _guesses(whole)[0], []
    for i in range(structure.n):
        stage = _margin(whole, returns, i, first, max_iterations)
        x[stage.place] = stage.x
        stages.append(stage)
    held = {name: x[place] for name, place in whole.places.items() if name in first}
    rest = Surface(whole.table.structure, returns, held)
    stage = _stage(rest, _guesses(rest), max_iterations)
    place = np.array([k for name in rest.places for k in whole.places[name]], dtype=int)
    x[place] = stage.x
    # How the second step's equations move with the first's estimates (Engle and Sheppard, 2001).
    cross = curvature_rows(whole.program, x, whole.box, np.full(whole.size, 1e-6), place)
    return whole, x, [*stages, replace(stage, place=place, cross=cross)]


def _margin(
    whole: Surface, returns: Returns, i: int, names: set[str], max_iterations: int
) -> Stage:
    """Estimate one series' mean and variance by Gaussian QML, and place them in the whole."""
    structure = whole.table.structure
    model, fixed, own = structure.model, {}, {}
    for free in whole.table.parameters:
        if free.name in names:
            axis = free.parameter.dims.index(SERIES)
            if not free.mask.all():
                fixed[free.name] = free.pinned.take([i], axis)
            series = np.indices(free.pinned.shape)[axis][free.mask]
            own[free.name] = whole.places[free.name][series == i] if free.size else []
    start = model.start if np.ndim(model.start) == 0 else model.start[i]
    alone = replace(
        model, correlation=None, errors=Normal(), priors={}, fixed=fixed, start=start, scale=None
    )
    layout = Layout(structure.layout.series[i : i + 1])
    surface = Surface(Structure(alone, layout), replace(returns, frame=returns.frame.iloc[:, [i]]))
    stage = _stage(surface, _guesses(surface), max_iterations)
    return replace(
        stage, place=np.array([k for name in surface.places for k in own[name]], dtype=int)
    )
