"""Check a user's returns, run the inference, and make a fit of its result, with any warnings."""

import sys
from collections.abc import Mapping
from concurrent.futures import Executor
from os import PathLike
from typing import Any

import numpy as np

from bayes_mgarch.data.checks import check_estimable, check_size
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import (
    ConvergenceWarning,
    ModelError,
    ModelWarning,
    ReliabilityWarning,
    check_choice,
    check_count,
    warn,
)
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.regressor_signs import warn_of_signs
from bayes_mgarch.inference.density import Density, Draws
from bayes_mgarch.inference.joint import density_of, sample_joint
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.mcmc.diagnosis import PRESSES_HARD, pressure
from bayes_mgarch.inference.mcmc.runs import shortfall
from bayes_mgarch.inference.qml.estimation import (
    MAX_ITERATIONS,
    Optimum,
    calibrated,
    maximise,
    maximise_calibrated,
    maximise_in_stages,
    refuse_infinite_variance,
)
from bayes_mgarch.inference.staged.plan import Plan
from bayes_mgarch.inference.staged.sampling import sample_in_stages
from bayes_mgarch.kernels.cache import watch_compilation
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.predictive import packed_covariance
from bayes_mgarch.model.rows import persistences
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.synchrony import without_links
from bayes_mgarch.model.table import Table, given_values
from bayes_mgarch.seeds import Seed
from bayes_mgarch.tasks import runs_alone

#: On two cores, a joint fit takes about this, times dates, transitions and series to the power 2.3.
_SECONDS = 2.1e-8
_LONG_WAIT = 120


def _check(structure: Structure, returns: Returns, bayesian: bool, n_draws: int = 0) -> None:
    check_size(*returns.frame.shape)
    check_estimable(structure.observation.like_returns(returns.frame))
    table = Table(structure, bayesian)
    check_size(len(returns.frame), table.structure.n, table.size, n_draws)
    if bayesian:
        table.warn_if_unconstrained()
    if not table.size:
        raise ModelError("Every parameter is fixed, so there is nothing to estimate. Use fix().")
    table.warn_if_unguarded(bayesian)


def sample(
    structure: Structure,
    returns: Returns,
    plan: Plan | None,
    settings: Settings,
    seed: Seed,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> PosteriorState:
    """Implement `Model.sample`. Without a plan, the posterior is joint."""
    if plan is not None:
        posterior = staged_posterior(structure, returns, plan, settings, seed, executor, checkpoint)
    else:
        if executor is not None or checkpoint is not None:
            warn(
                'This fit is joint, so it uses no executor or checkpoint. Pass method="staged".',
                ModelWarning,
            )
        _check(structure, returns, True, settings.chains * settings.draws)
        with watch_compilation(settings.progressbar) as compilation:
            _give_notice(structure, len(returns.frame), settings)
            density = density_of(calibrated(structure.model, returns), returns)
            rng = np.random.default_rng(seed)
            posterior = joint_posterior(density, settings, rng, alone=runs_alone())
            if compilation.happened:
                _compile_paths(posterior)
    _warn_of_doubts(posterior, settings)
    return posterior


def _by_chain(draws: Draws, shape: tuple[int, ...]) -> Draws:
    return {name: x.reshape(*shape, *x.shape[1:]) for name, x in draws.items()}


def joint_posterior(
    density: Density, settings: Settings, rng: np.random.Generator, **options: bool
) -> PosteriorState:
    """Give `sample_joint` as a fit, and leave any warning to the caller."""
    found = sample_joint(density, settings, rng, **options)
    chains = found.chains
    draws = _by_chain(found.draws, chains.points.shape[:2])
    record = chains.statistics, chains.problems, chains.notes
    model = density.structure.model
    posterior = PosteriorState(model, density.returns, draws, *record, chains_mixing=chains.mixing)
    posterior.persistence = persistences(chains.monitored)
    return posterior


def draw(
    model: ModelSpec, returns: Returns, settings: Settings, rng: np.random.Generator
) -> PosteriorState:
    """Make one run of a joint posterior, on returns that were checked already."""
    density = density_of(calibrated(model, returns), returns)
    return joint_posterior(density, settings, rng, once=True)


def staged_posterior(
    structure: Structure, returns: Returns, plan: Plan, settings: Settings, *options: Any
) -> PosteriorState:
    """Give `sample_in_stages` as a fit, and leave the warning of its diagnosis to the caller."""
    found = sample_in_stages(structure, returns, plan, settings, *options)
    draws = _by_chain(found.draws, (settings.chains, settings.draws))
    return PosteriorState(found.model, found.data, draws, found.statistics, stages=found.stages)


def _warn_of_doubts(posterior: PosteriorState, settings: Settings) -> None:
    """Warn if the chains have not converged, or if the data press against stationarity."""
    diagnosis = posterior.diagnosis
    if not diagnosis.ok:
        warn(str(diagnosis), ConvergenceWarning)
    elif settings.ess is not None and shortfall(diagnosis, settings) > 1:
        warn(
            f"Each stage was sampled to an effective size of {settings.ess} or to its cap, but the "
            f"whole fit falls short. {diagnosis}",
            ConvergenceWarning,
        )
    elif text := pressure(posterior.persistence, PRESSES_HARD):
        warn(text, ReliabilityWarning)
    warn_of_signs(posterior)


def _give_notice(structure: Structure, n_dates: int, settings: Settings) -> None:
    """Say so if a joint fit will take minutes, and a staged one would not."""
    transitions = settings.chains * (settings.draws + (settings.tune or structure.effort.tune))
    seconds = _SECONDS * n_dates * transitions * structure.n**2.3 * (2 if structure.copula else 1)
    if settings.progressbar and seconds > _LONG_WAIT and structure.why_not_separable is None:
        print(
            f"A joint posterior of {structure.n} series may take {seconds / 60:.0f} minutes. "
            'method="staged" samples each series alone and then the correlation, far faster.',
            file=sys.stderr,
        )


def _compile_paths(posterior: PosteriorState) -> None:
    """Compile the kernels of the usual paths now, so that the user waits for the compiler once."""

    def query(x: Filtered) -> list[Any]:
        matrices = [
            packed_covariance(posterior.structure, x, normalised) for normalised in (False, True)
        ]
        return [x.log_likelihood, x.values.xp.sqrt(x.variance), x.white, *matrices]

    posterior.thinned(1).covariance_paths.all(query)


def qml(
    structure: Structure,
    returns: Returns,
    method: str = "joint",
    plan: Plan = Plan(),  # noqa: B008 - A plan is immutable.
    max_iterations: int = MAX_ITERATIONS,
    correct_bias: bool = True,
) -> EstimateState:
    """Implement `Model.qml`."""
    check_choice("method", method, ("joint", "two-step", "equation-by-equation", "by-parts"))
    check_count("max_iterations", max_iterations)
    check_choice("value of correct_bias", correct_bias, (False, True))
    stages = None
    if plan == Plan():
        _check(structure, returns, False)
        model, optimum = maximise_calibrated(
            structure, returns, method, max_iterations, correct_bias
        )
    else:
        found = maximise_in_stages(structure, returns, plan, max_iterations, correct_bias)
        model, returns, optimum, stages = found
    alone = method != "by-parts" and structure.n == 1
    estimate = EstimateState(model, returns, optimum, "joint" if alone else method, stages=stages)
    refuse_infinite_variance(estimate.table, optimum.values)
    if optimum.problems:
        warn(" ".join(optimum.problems), ConvergenceWarning)
    warn_of_signs(estimate)
    return estimate


def maximum(model: ModelSpec, returns: Returns) -> EstimateState:
    """Give the joint maximum on returns that were checked already, with no warning."""
    structure = Structure.of(model, returns)
    return EstimateState(structure.model, returns, maximise(structure, returns), "joint")


def fix(model: ModelSpec, returns: Returns, params: Mapping[str, Any]) -> EstimateState:
    """Implement `Model.fix`."""
    check_size(*returns.frame.shape)
    structure = Structure.of(model, returns)
    context = structure.context(returns)
    table = Table(structure, False)
    values = given_values(structure, without_links(structure, params), context, need_targets=False)
    targets = [target.name for target in table.targets if target.name not in values]
    if targets:
        given = {name: values[name][None] for name in table.coefficients if name in values}
        paths = Paths(structure, returns, given, context)
        found = paths.all(lambda filtered: [filtered.values[name] for name in targets])
        values.update({name: array[0] for name, array in zip(targets, found, strict=True)})
    fit = EstimateState(structure.model, returns, Optimum(dict(values), {}, {}, True), "fixed")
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
