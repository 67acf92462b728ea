"""Quasi-maximum likelihood: jointly, in Engle's two steps, and by parts."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError, ModelError
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.inference import standard_errors
from bayes_mgarch.inference.optimise import curvature_rows
from bayes_mgarch.inference.stage import by_parts, exactly, guesses, search, stage
from bayes_mgarch.inference.standard_errors import Stage
from bayes_mgarch.inference.surface import Surface
from bayes_mgarch.model import label
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.correlation.ccc import CCC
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
    """Estimate a model by any method. One series has no second step."""
    variance, softness = structure.model.variance, structure.effort.softness
    in_steps = structure.correlation is not None and not (softness or variance.needs_correlation)
    if method == "by-parts" and not variance.slow_names():
        raise ModelError(
            f"{label(variance)} has no long-run part to maximise apart. Use joint QML."
        )
    if method not in ("joint", "by-parts") and structure.n > 1 and not in_steps:
        raise ModelError(
            f"{label(variance)} cannot be estimated in steps, because its variances are tied to "
            "its correlations or to each other. Use joint QML."
        )
    with threadpool_limits(1), np.errstate(all="ignore"):
        if in_steps:
            try:
                surface, x, stages = _two_steps(structure, returns, max_iterations)
            except FitError:
                if method not in ("joint", "by-parts"):
                    raise
                in_steps = False  # The steps were only to give a start.
        if not in_steps or method in ("joint", "by-parts"):
            rough = Values(NUMPY, {**surface.context, **surface.values(x)}) if in_steps else None
            surface = Surface(structure, returns, softness=softness)
            safe = _simpler(surface, returns, max_iterations)
            x = search(surface, max_iterations, safe) if rough is None else _restate(surface, rough)
            if method == "by-parts":
                x = by_parts(surface, x, max_iterations)
            stages = [stage(surface, x, max_iterations)]
            x = exactly(surface, stages[0].x, max_iterations, safe) if softness else stages[0].x
        errors, boundary = standard_errors.of_entries(surface, returns, x, stages)
        if softness and surface.penalty(stages[0].x) < -1e-6:
            for name, signed in variance.spillover_names().items():
                boundary[name] |= signed
        return Optimum(surface.values(x), errors, boundary, all(each.converged for each in stages))


def _simpler(surface: Surface, returns: Returns, max_iterations: int) -> list[np.ndarray]:
    """Locate the estimate of a nested model, if the variance part names one."""
    structure = surface.table.structure
    if (variance := structure.model.variance.simpler()) is None or structure.model.fixed:
        return []
    nested = Structure(replace(structure.model, variance=variance, priors={}), structure.layout)
    values = maximise(nested, returns, "joint", max_iterations).values
    return [surface.locate(Values(NUMPY, surface.context | values))]


def _restate(surface: Surface, p: Values) -> np.ndarray:
    """Locate values in which a matrix that this surface estimates was a target."""
    for part, _ in surface.table.rows:
        for name in (part.names() & p.keys()) - {each.name for each in surface.table.parameters}:
            p = Values(
                p.xp, (part.translate_pin(name, p[name], surface.table.structure.layout) or {}) | p
            )
    return surface.locate(p)


def _best(surface: Surface, max_iterations: int) -> Stage:
    return stage(surface, search(surface, max_iterations), max_iterations)


def _two_steps(
    structure: Structure, returns: Returns, max_iterations: int
) -> tuple[Surface, np.ndarray, list[Stage]]:
    model, correlation = structure.model, structure.correlation
    assert correlation is not None
    if not any(name.startswith("corr") for name in model.fixed):
        model = replace(model, correlation=correlation.targeted(), priors={})
    whole = Surface(Structure(model, structure.layout), returns)
    first = model.mean.names() | model.variance.names()
    if model.mean.separable and model.variance.separable:
        stages = [_margin(whole, returns, i, first, max_iterations) for i in range(structure.n)]
    else:
        stages = [_system(whole, returns, first, max_iterations)]
    x = guesses(whole)[0]
    for each in stages:
        x[each.place] = each.x
    held = {name: x[place] for name, place in whole.places.items() if name in first}
    rest = Surface(whole.table.structure, returns, held)
    try:
        second = _best(rest, max_iterations)
    except FitError as error:
        raise FitError(
            "The second step has no finite likelihood at the first step's estimates. Check any "
            "fixed values. The variances may also be overfitted, as on a short sample: simplify "
            "them, or use sample()."
        ) from error
    place = np.array([k for name in rest.places for k in whole.places[name]], dtype=int)
    x[place] = second.x
    # How the second step's equations move with the first's estimates (Engle and Sheppard, 2001).
    cross = curvature_rows(whole.program, x, whole.box, np.full(whole.size, 1e-6), place)
    return whole, x, [*stages, replace(second, place=place, cross=cross)]


def _system(whole: Surface, returns: Returns, names: set[str], max_iterations: int) -> Stage:
    """Maximise the sum of the equations' own Gaussian likelihoods, as if they were uncorrelated."""
    structure = whole.table.structure
    fixed = {name: each for name, each in structure.model.fixed.items() if name in names}
    apart = replace(
        structure.model,
        correlation=CCC(target="estimate"),
        errors=Normal(),
        priors={},
        fixed={**fixed, "corr": 0},
    )
    surface = Surface(Structure(apart, structure.layout), returns)
    place = np.array([k for name in surface.places for k in whole.places[name]], dtype=int)
    return replace(_best(surface, max_iterations), place=place)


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
    place = np.array([k for name in surface.places for k in own[name]], dtype=int)
    return replace(_best(surface, max_iterations), place=place)
