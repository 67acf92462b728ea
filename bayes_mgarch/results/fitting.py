"""From a model and the user's returns to a fit: what the methods of `Model` do."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from bayes_mgarch.data.checks import check_estimable, check_size
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import (
    ConvergenceWarning,
    FitError,
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    warn,
)
from bayes_mgarch.graph.identification import unidentified
from bayes_mgarch.graph.process import Filtered
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table, given_values
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.diagnosis import (
    PRESSES_HARD,
    Diagnosis,
    pressure,
)
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.inference.nuts import Chains, Settings
from bayes_mgarch.inference.qml import Optimum, maximise
from bayes_mgarch.inference.runs import sample_well
from bayes_mgarch.inference.sampling import sample_posterior
from bayes_mgarch.kernels.cache import watch_compilation
from bayes_mgarch.parts.parameters import base_name
from bayes_mgarch.parts.protocols import Calibrated, acting_as
from bayes_mgarch.results.estimate import EstimateState
from bayes_mgarch.results.paths import packed_covariance
from bayes_mgarch.results.posterior import PosteriorState
from bayes_mgarch.results.regressor_signs import warn_of_signs
from bayes_mgarch.spec import ModelSpec, Seed
from bayes_mgarch.tasks import runs_alone

_MOST_CALIBRATIONS = 8
#: On two cores, a joint fit takes about this, times dates, transitions and series to the power 2.3.
_SECONDS = 2.1e-8
_LONG_WAIT = 120
_LEAST_NU = 2.2


def _check(model: ModelSpec, returns: Returns, bayesian: bool, n_draws: int = 0) -> None:
    check_size(*returns.frame.shape)
    structure = Structure.of(model, returns)
    check_estimable(structure.observation.like_returns(returns.frame))
    table = Table(structure, bayesian)
    check_size(len(returns.frame), table.structure.n, table.size, n_draws)
    if bayesian:
        table.warn_if_unconstrained()
    if not table.size:
        raise ModelError("Every parameter is fixed, so there is nothing to estimate. Use fix().")
    table.warn_if_unguarded(bayesian)


def sample(model: ModelSpec, returns: Returns, settings: Settings, seed: Seed) -> PosteriorState:
    """Implement `Model.sample`."""
    _check(model, returns, True, settings.chains * settings.draws)
    with watch_compilation(settings.progressbar) as compilation:
        _give_notice(Structure.of(model, returns), len(returns.frame), settings)
        posterior = draw_well(model, returns, settings, np.random.default_rng(seed), runs_alone())
        if compilation.happened:
            _compile_paths(posterior)
    warn_of_doubts(posterior)
    return posterior


def warn_of_doubts(posterior: PosteriorState) -> None:
    """Warn if the chains have not converged, or if the data press against stationarity."""
    diagnosis = posterior.diagnosis
    if not diagnosis.ok:
        warn(str(diagnosis), ConvergenceWarning)
    elif text := pressure(posterior.persistence, PRESSES_HARD):
        warn(text, ReliabilityWarning)
    warn_of_signs(posterior)


def _give_notice(structure: Structure, n_dates: int, settings: Settings) -> None:
    """Say so if a joint fit will take minutes, and a staged one would not."""
    transitions = settings.chains * (settings.draws + (settings.tune or structure.effort.tune))
    seconds = _SECONDS * n_dates * transitions * structure.n**2.3 * (2 if structure.copula else 1)
    if settings.progressbar and seconds > _LONG_WAIT and structure.obstacle is None:
        print(
            f"A joint posterior of {structure.n} series may take {seconds / 60:.0f} minutes. "
            'method="staged" samples each series alone and then the correlation, far faster.',
            file=sys.stderr,
        )


def draw_well(
    model: ModelSpec,
    returns: Returns,
    settings: Settings,
    rng: np.random.Generator,
    alone: bool = False,
) -> PosteriorState:
    """Do what `draw` does, and run again if the draws have fallen short.

    After Ctrl-C, a fit that runs `alone` keeps the draws that it has. Any other stops its caller.
    """
    model = calibrated(model, returns)
    density = _density(model, returns)
    # A posterior keeps its diagnosis, so the last one that was judged is the one to return.
    posterior_of = lru_cache(maxsize=1)(partial(_posterior, model, density))

    def judge(chains: Chains) -> tuple[Diagnosis, bool]:
        return posterior_of(chains).diagnosis, bool(posterior_of(chains).problems)

    chains = sample_well(density, settings, judge, rng)
    if chains.interrupted and not alone:
        raise KeyboardInterrupt
    return posterior_of(chains)


def _compile_paths(posterior: PosteriorState) -> None:
    """Compile the kernels of the usual paths now, so that the user waits for the compiler once."""

    def query(x: Filtered) -> list[Any]:
        matrices = [
            packed_covariance(posterior.structure, x, normalised) for normalised in (False, True)
        ]
        return [x.log_likelihood, x.values.xp.sqrt(x.variance), x.white, *matrices]

    posterior.thinned(1).covariance_filter.all(query)


def draw(
    model: ModelSpec, returns: Returns, settings: Settings, rng: np.random.Generator
) -> PosteriorState:
    """Sample on returns that were checked already, and leave the diagnosis to the caller."""
    return draw_again(calibrated(model, returns), returns, settings, rng)


def calibrated(model: ModelSpec, returns: Returns) -> ModelSpec:
    """Let a variance part set options from its own residuals, if it has such options."""
    return (
        _settled(model, returns).spec if acting_as(model.variance, Calibrated).calibrates else model
    )


def _settled(model: ModelSpec, returns: Returns, *options: Any) -> EstimateState:
    """Run QML, and again while the variance part changes its options on seeing the residuals."""
    fit = maximum(model, returns, *options)
    for _ in range(_MOST_CALIBRATIONS if acting_as(model.variance, Calibrated).calibrates else 0):
        assert isinstance(model.variance, Calibrated)
        z = fit.filter.all(lambda filtered: [filtered.z])[0][0]
        variance = model.variance.recalibrated(fit.take(0), z)
        if variance == model.variance:
            break
        model = replace(model, variance=variance)
        fit = maximum(model, returns, *options)
    return fit


def draw_again(
    model: ModelSpec, returns: Returns, settings: Settings, rng: np.random.Generator
) -> PosteriorState:
    """Do the same as `draw` for a model that is calibrated already."""
    density = _density(model, returns)
    chains = sample_posterior(density, settings, rng)
    if chains.interrupted:
        raise KeyboardInterrupt
    return _posterior(model, density, chains)


def _density(model: ModelSpec, returns: Returns) -> Density:
    structure = Structure.of(model, returns)
    return Density(structure, returns, structure.context(returns))


def _posterior(model: ModelSpec, density: Density, chains: Chains) -> PosteriorState:
    returns = density.returns
    problems = (*unidentified(density.table, returns), *chains.problems)
    draws = density.by_chain(chains.points)
    return PosteriorState(model, returns, draws, chains.statistics, problems, chains.notes)


def qml(
    model: ModelSpec, returns: Returns, method: str = "joint", max_iterations: int = 2000
) -> EstimateState:
    """Implement `Model.qml`."""
    check_choice("method", method, ("joint", "two-step", "equation-by-equation", "by-parts"))
    check_count("max_iterations", max_iterations)
    _check(model, returns, False)
    estimate = _settled(model, returns, method, max_iterations)
    _refuse_infinite_variance(estimate)
    if problems := estimate.optimum.problems:
        warn(" ".join(problems), ConvergenceWarning)
    warn_of_signs(estimate)
    return estimate


def _refuse_infinite_variance(fit: EstimateState) -> None:
    """Refuse a t whose estimated tails are at the edge of having a variance.

    The data fix the t's scale, and the variance is that squared times nu / (nu - 2). So near 2,
    the variance is an arbitrary multiple of what the data show.
    """
    for free in fit.table.parameters:
        if base_name(free.name) == "nu" and free.size:
            least = fit.optimum.values[free.name][free.mask].min()
            if least < _LEAST_NU:
                raise FitError(
                    f"QML takes nu to {least:.3g}, where the errors barely have a variance, so "
                    "its volatility would be many times too large. Jumps, a peg or many zero "
                    "returns do this. A posterior, from sample(), has no such fault. For QML, fix "
                    'the tails in the model, as with fixed={"nu": 4}.'
                )


def maximum(
    model: ModelSpec, returns: Returns, method: str = "joint", max_iterations: int = 2000
) -> EstimateState:
    """Run QML on returns that were checked already, and leave any warning to the caller."""
    structure = Structure.of(model, returns)
    optimum = maximise(structure, returns, method, max_iterations)
    if model.regressors:
        arbitrary = unidentified(Table(structure, False), returns)
        optimum = replace(optimum, problems=(*arbitrary, *optimum.problems))
    alone = method != "by-parts" and len(returns.frame.columns) == 1
    return EstimateState(model, returns, optimum, "joint" if alone else method)


def fix(model: ModelSpec, returns: Returns, params: Mapping[str, Any]) -> EstimateState:
    """Implement `Model.fix`."""
    check_size(*returns.frame.shape)
    structure = Structure.of(model, returns)
    context = structure.context(returns)
    table = Table(structure, False)
    values = given_values(structure, params, context, need_targets=False)
    targets = [target.name for target in table.targets if target.name not in values]
    if targets:
        given = {name: values[name][None] for name in table.coefficients if name in values}
        paths = Filter(structure, returns, given, context)
        found = paths.all(lambda filtered: [filtered.values[name] for name in targets])
        values.update({name: array[0] for name, array in zip(targets, found, strict=True)})
    fit = EstimateState(model, returns, Optimum(dict(values), {}, {}, True), "fixed")
    inside = structure.admissible(fit.values)
    if inside is not None and not inside.all():
        warn(
            "These values fail check_nonnegativity: some shocks would make a variance negative.",
            ReliabilityWarning,
        )
    elif not np.isfinite(fit.loglik):
        warn(
            "The returns are impossible at these values: a variance explodes or turns negative, "
            "a covariance is not positive definite, or a copula's score overflows. Check the "
            "values and the model's start.",
            ReliabilityWarning,
        )
    return fit
