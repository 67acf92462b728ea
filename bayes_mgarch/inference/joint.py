"""The joint posterior of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.density import Density, Draws
from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis, diagnose, pressure
from bayes_mgarch.inference.mcmc.sampling import run_sampler
from bayes_mgarch.inference.target_draws import with_sampling_error
from bayes_mgarch.model.identification import unidentified
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.simulation import explosive_share
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Context, Values


@dataclass(frozen=True)
class JointSample:
    """The `draws` of every entry of a density's table, with the `chains` joined."""

    density: Density
    chains: Chains
    draws: Draws


def density_of(model: ModelSpec, returns: Returns) -> Density:
    """Give a model's posterior density on returns that were checked already."""
    structure = Structure.of(model, returns)
    return Density(structure, returns, structure.context(returns))


def sample_joint(
    density: Density,
    settings: Settings,
    rng: np.random.Generator,
    *,
    once: bool = False,
    alone: bool = False,
) -> JointSample:
    """Sample until the diagnosis passes, or else only `once`.

    A fit that does not run `alone` is a step of a larger job. Ctrl-C then stops that job, and one
    series has the mixture sampler by default.
    """
    if settings.sampler == "auto" and density.n_series == 1 and not alone:
        settings = replace(settings, sampler="mixture")
    chains = run_sampler(density, settings, rng, once)
    if chains.interrupted and not alone:
        raise KeyboardInterrupt
    table = density.table
    returns = density.returns
    chains = replace(chains, problems=(*unidentified(table, returns), *chains.problems))
    draws = density.constrain(chains.flat)
    if "corr" in table.matrices:
        coefficients = {name: draws[name] for name in table.coefficients}
        draws |= with_sampling_error(density.structure, returns, density.context, coefficients, rng)
    return JointSample(density, chains, draws)


def diagnose_model(
    structure: Structure,
    context: Context,
    draws: Draws,
    persistence: pd.DataFrame,
    mixing: pd.DataFrame,
    statistics: Mapping[str, np.ndarray],
    problems: Sequence[str],
    notes: Sequence[str],
) -> Diagnosis:
    """Add to the diagnosis of the chains what their draws say of stationarity."""
    problems = list(problems)
    if not structure.variance.surely_stationary:
        few = {name: x[evenly(len(x), 100)] for name, x in draws.items()}
        share = explosive_share(structure, structure.with_constants(Values(NUMPY, context | few)))
        if share > 0.02:
            problems.append(
                f"{share:.0%} of the draws explode when simulated, although they meet the "
                "prior's approximate condition of stationarity. Do not trust long forecasts, "
                "or give firmer priors."
            )
    return diagnose(mixing, statistics, problems, [*notes, *filter(None, [pressure(persistence)])])
