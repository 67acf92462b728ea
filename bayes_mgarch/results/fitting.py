"""From a model and the user's returns to a fit: what the methods of `Model` do."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_mgarch.data.checks import check_estimable, check_size
from bayes_mgarch.data.returns import Returns, clean
from bayes_mgarch.exceptions import ConvergenceWarning, ModelError, check_choice, check_count, warn
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table, given_values
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.inference.nuts import Settings, run_chains
from bayes_mgarch.inference.qml import Optimum, maximise
from bayes_mgarch.kernels.native import announce_compilation
from bayes_mgarch.model import Model, Seed
from bayes_mgarch.results.estimate import Estimate
from bayes_mgarch.results.posterior import Posterior


def _prepare(model: Model, data: Any, bayesian: bool, n_draws: int = 0) -> Returns:
    returns = clean(data)
    check_estimable(returns.frame)
    table = Table(Structure.of(model, returns), bayesian)
    check_size(len(returns.frame), table.structure.n, table.size, n_draws)
    if not table.size:
        raise ModelError("Every parameter is fixed, so there is nothing to estimate. Use fix().")
    return returns


def sample(model: Model, data: Any, settings: Settings, seed: Seed) -> Posterior:
    """Implement `Model.sample`."""
    returns = _prepare(model, data, True, settings.chains * settings.draws)
    with announce_compilation(settings.progressbar):
        posterior = draw(model, returns, settings, np.random.default_rng(seed))
    if not (diagnosis := posterior.diagnose()).ok:
        warn(str(diagnosis), ConvergenceWarning)
    return posterior


def draw(model: Model, returns: Returns, settings: Settings, rng: np.random.Generator) -> Posterior:
    """Sample on returns that were checked already, and leave the diagnosis to the caller."""
    structure = Structure.of(model, returns)
    density = Density(structure, returns, structure.scale(returns))
    chains = run_chains(density, settings, rng)
    shape = chains.points.shape
    flat = density.constrain(chains.points.reshape(-1, shape[-1]))
    draws = {name: each.reshape(*shape[:2], *each.shape[1:]) for name, each in flat.items()}
    return Posterior(model, returns, draws, chains.statistics, chains.notes)


def qml(model: Model, data: Any, method: str, max_iterations: int) -> Estimate:
    """Implement `Model.qml`."""
    check_choice("method", method, ("joint", "two-step"))
    check_count("max_iterations", max_iterations)
    returns = _prepare(model, data, False)
    optimum = maximise(Structure.of(model, returns), returns, method, max_iterations)
    if not optimum.converged:
        warn(
            "QML did not converge: the likelihood could still rise, so the estimates and their "
            "errors are unreliable. Raise max_iterations, simplify the model, or sample it.",
            ConvergenceWarning,
        )
    return Estimate(model, returns, optimum, method if len(returns.frame.columns) > 1 else "joint")


def fix(model: Model, data: Any, params: Mapping[str, Any]) -> Estimate:
    """Implement `Model.fix`."""
    returns = clean(data)
    check_size(*returns.frame.shape)
    structure = Structure.of(model, returns)
    values, table = given_values(structure, params, need_targets=False), Table(structure, False)
    if targets := [each.name for each in table.targets if each.name not in values]:
        given = {name: values[name][None] for name in table.coefficients if name in values}
        paths = Filter(structure, returns, given, structure.scale(returns))
        found = paths.all(lambda filtered: [filtered.values[name] for name in targets])
        values.update({name: each[0] for name, each in zip(targets, found, strict=True)})
    return Estimate(model, returns, Optimum(dict(values), {}, {}, True), "fixed")
