"""Quasi-maximum likelihood: the choice of method, and the result with its doubts in words."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError, ModelError, listed
from bayes_mgarch.inference.qml.joint import maximise_jointly
from bayes_mgarch.inference.qml.solution import Solution
from bayes_mgarch.inference.qml.standard_errors import standard_errors
from bayes_mgarch.inference.qml.two_step import (
    FirstStep,
    disagreement,
    fit_dependence,
    fit_margin,
    fit_margins,
    has_steps,
)
from bayes_mgarch.inference.staged.data import StagedData
from bayes_mgarch.inference.staged.plan import Plan, Stages
from bayes_mgarch.model.identification import unidentified
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.spec import ModelSpec, label
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.parameters import base_name
from bayes_mgarch.parts.protocols import Calibrated, QmlHints, Spillovers, acting_as

MAX_ITERATIONS = 2000
_MOST_CALIBRATIONS = 8
_LEAST_NU = 2.2
#: The first steps' doubts are given in full for this many series.
_MOST_TOLD = 3
_CORRECTED = (
    "The dynamics of the correlation are corrected for the bias that so many series bring, so the "
    "estimate is not quite the likelihood's maximum. correct_bias=False gives that."
)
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
        By kind, that of a joint estimate's free entries, in the order of `Table.labels`. Files
        leave it out.
    """

    values: dict[str, np.ndarray]
    std_errors: dict[str, dict[str, np.ndarray]]
    on_boundary: dict[str, np.ndarray]
    converged: bool
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    covariances: dict[str, np.ndarray] = field(default_factory=dict)


def maximise(
    structure: Structure,
    returns: Returns,
    method: str = "joint",
    max_iterations: int = MAX_ITERATIONS,
    correct_bias: bool = False,
) -> Optimum:
    """Estimate a model by any method, with the full likelihood. One series has no second step."""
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
            margins = fit_margins(structure, returns, max_iterations)
            options = Plan(), max_iterations, correct_bias
            return _optimum(fit_dependence(structure, returns, margins, *options), returns)
        alternate = method == "by-parts"
        solution, binds = maximise_jointly(
            structure, returns, max_iterations, alternate, correct_bias
        )
        return _optimum(solution, returns, binds)


def maximise_in_stages(
    structure: Structure, returns: Returns, plan: Plan, max_iterations: int, correct_bias: bool
) -> tuple[ModelSpec, Returns, Optimum, Stages]:
    """Take two steps by a plan. The model and the returns lack any series that has failed."""
    staged = StagedData(structure, returns, plan, 1)
    margins: dict[Hashable, FirstStep] = {}
    failures = {}
    with repeatable_numerics(), np.errstate(all="ignore"):
        for i, name in enumerate(staged.data.frame):
            try:
                margin = fit_margin(staged.structure, staged.data, i, plan, max_iterations)
                if staged.structure.copula is not None:
                    refuse_infinite_variance(
                        margin.surface.table, margin.surface.values(margin.step.x)
                    )
                margins[name] = margin
            except FitError as error:
                failures[name] = str(error)
        staged.drop(failures)
        options = list(margins.values()), plan, max_iterations, correct_bias
        solution = fit_dependence(staged.structure, staged.data, *options)
        optimum = _optimum(solution, staged.data)
    stages = Stages(plan, solution.targets, staged.left_out)
    return staged.structure.model, staged.data, optimum, stages


def maximise_calibrated(
    structure: Structure,
    returns: Returns,
    method: str = "joint",
    max_iterations: int = MAX_ITERATIONS,
    correct_bias: bool = False,
) -> tuple[ModelSpec, Optimum]:
    """Maximise, and again while the variance part changes its options on seeing the residuals."""
    optimum = maximise(structure, returns, method, max_iterations, correct_bias)
    is_open = acting_as(structure.model.variance, Calibrated).calibrates
    for _ in range(_MOST_CALIBRATIONS if is_open else 0):
        model = structure.model
        context = structure.context(returns)
        given = {name: optimum.values[name][None] for name in Table(structure, False).coefficients}
        z = Paths(structure, returns, given, context).all(lambda filtered: [filtered.z])[0][0]
        p = structure.with_constants(Values(NUMPY, context | optimum.values))
        assert isinstance(model.variance, Calibrated)
        variance = model.variance.recalibrated(p, z)
        if variance == model.variance:
            break
        structure = Structure.of(replace(model, variance=variance), returns)
        optimum = maximise(structure, returns, method, max_iterations, correct_bias)
    return structure.model, optimum


def calibrated(model: ModelSpec, returns: Returns) -> ModelSpec:
    """Let a variance part set options from its own QML residuals, if it has such options."""
    if not acting_as(model.variance, Calibrated).calibrates:
        return model
    return maximise_calibrated(Structure.of(model, returns), returns)[0]


def refuse_infinite_variance(table: Table, values: dict[str, np.ndarray]) -> None:
    """Refuse a t whose estimated tails are at the edge of having a variance.

    The data fix the t's scale, and the variance is that squared times nu / (nu - 2). So near 2,
    the variance is an arbitrary multiple of what the data show.
    """
    for free in table.parameters:
        if base_name(free.name) == "nu" and free.size:
            least = values[free.name][free.mask].min()
            if least < _LEAST_NU:
                raise FitError(
                    f"QML takes nu to {least:.3g}, where the errors barely have a variance, so "
                    "its volatility would be many times too large. Jumps, a peg or many zero "
                    "returns do this. A posterior, from sample(), has no such fault. For QML, fix "
                    'the tails in the model, as with fixed={"nu": 4}.'
                )


def _cusps_in_mean(solution: Solution, p: Values, converged: bool) -> str | None:
    """Say so if a small power of |e| spoils the estimate of the mean.

    Below a power of 1, a search can end on a cusp. At 1/2 or less, the score of the mean has no
    finite variance, so even a smooth maximum has no valid standard errors.
    """
    structure = solution.structure
    power = acting_as(structure.variance, QmlHints).smallest_power(p)
    spoils = power <= 0.5 or (power < 1 and not converged)
    estimated = {base_name(free.name) for free in solution.table.free}
    if not spoils or not estimated & structure.mean.names():
        return None
    return (
        f"At a power of {power:.3g}, the likelihood has a cusp wherever a residual is zero. So "
        "there are no standard errors: the usual ones can be a tenth of the truth. Use "
        "mean=Zero(), fix the power at 1 or more, or sample the model."
    )


def _of_steps(solution: Solution, texts: Sequence[Sequence[str]]) -> list[str]:
    """Gather what each step has to say. Of many series, only the first few are told in full."""
    *first, last = texts
    doubted = [i for i, own in enumerate(first) if own]
    told = [text for i in doubted[:_MOST_TOLD] for text in first[i]]
    if rest := [solution.structure.layout.series[i] for i in doubted[_MOST_TOLD:]]:
        told.append(f"The estimates of {listed(rest, 10)} are in similar doubt.")
    return [*told, *last]


def _optimum(solution: Solution, returns: Returns, binds: bool = False) -> Optimum:
    """Add the standard errors, and put every doubt into words. A constraint may be what `binds`."""
    structure = solution.structure
    steps = solution.steps
    values = solution.estimate
    p = solution.parameters(values)
    found = standard_errors(solution)
    errors = found.by_kind
    boundary = found.on_boundary
    covariances = found.covariances
    if binds:
        for name, signed in acting_as(structure.variance, Spillovers).spillover_names().items():
            boundary[name] |= signed
    problems = [*_of_steps(solution, [step.problems for step in steps]), *disagreement(solution)]
    if cusp := structure.laws.cusp(p):
        problems.append(
            f"{cusp} So the likelihood has a small peak wherever a residual meets it, and the "
            "estimate is on one of those. The standard errors are approximate: they are those of "
            "a likelihood in which the cusp is rounded off. StudentT errors have no cusp."
        )
    ridge = acting_as(structure.variance, QmlHints).ridge(p, errors["robust"])
    converged = all(step.converged for step in steps) and not ridge
    if in_mean := _cusps_in_mean(solution, p, converged):
        problems.append(in_mean)
        errors = {kind: {k: x * np.nan for k, x in own.items()} for kind, own in errors.items()}
        covariances = {kind: matrix * np.nan for kind, matrix in covariances.items()}
    if not converged:
        advice = "Raise max_iterations, simplify the model, or sample it."
        reason = ridge or ("" if cusp or in_mean else advice)
        problems.insert(0, f"{_NOT_CONVERGED} {reason}".strip())
        if len(steps) > 2 and (failed := [i for i, x in enumerate(steps[:-1]) if not x.converged]):
            names = listed([structure.layout.series[i] for i in failed], 10)
            problems.insert(1, f"The first step has not converged for {names}.")
    notes = _of_steps(solution, [step.notes for step in steps])
    if solution.growth is not None:
        notes.append(_CORRECTED)
    if in_mean or not found.are_defined:
        problems += [] if in_mean else [_AT_AN_EDGE]
    elif any(
        (np.isnan(errors["robust"][free.name]) & ~boundary[free.name])[free.mask].any()
        for free in solution.table.free
    ):
        notes.append(_FLAT)
    doubts = (*unidentified(solution.table, returns), *problems)
    return Optimum(values, errors, boundary, converged, doubts, tuple(notes), covariances)
