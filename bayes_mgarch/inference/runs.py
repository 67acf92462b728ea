"""Sample, judge the draws, and sample again as `retries` decides."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_mgarch.inference import retries
from bayes_mgarch.inference.diagnosis import Diagnosis
from bayes_mgarch.inference.nuts import Chains, Settings
from bayes_mgarch.inference.refreshing import refreshed
from bayes_mgarch.inference.sampling import sample_posterior
from bayes_mgarch.inference.target import Target
from bayes_mgarch.numerics import repeatable_numerics

#: Diagnoses some draws, and says whether they have a problem that a longer run would not mend.
type Judge = Callable[[Chains], tuple[Diagnosis, bool]]


def _mended(
    density: Target, chains: Chains, settings: Settings, judge: Judge, rng: np.random.Generator
) -> Chains:
    steps = retries.refreshing_steps(judge(chains)[0], settings, density.size)
    with repeatable_numerics():
        return refreshed(density, chains, steps, settings, rng)


def sample_well(
    density: Target, settings: Settings, judge: Judge, rng: np.random.Generator
) -> Chains:
    """Give the draws of the last whole run. They are marked if a later run was interrupted."""
    chains = sample_posterior(density, settings, rng)
    asked = settings
    first = True
    try:
        while not chains.interrupted:
            chains = _mended(density, chains, asked, judge, rng)
            found, troubled = judge(chains)
            longer = None
            if settings.ess is not None:
                longer = retries.further_run(found, settings, density.effort)
            elif first:
                longer = retries.second_run(found, troubled, settings, density.effort)
            if longer is None:
                return _with_any_shortfall(chains, found, settings)
            if settings.progressbar:
                print("The chains mix poorly. Sampling again, more slowly.", file=sys.stderr)
            first = False
            settings = longer
            later = sample_posterior(density, settings, rng)
            chains = replace(chains, interrupted=True) if later.interrupted else later
    except KeyboardInterrupt:
        return replace(chains, interrupted=True)
    return chains


def _with_any_shortfall(chains: Chains, found: Diagnosis, settings: Settings) -> Chains:
    if settings.ess is None or retries.shortfall(found, settings) <= 1:
        return chains
    problem = (
        f"Sampling stopped at its cap of {retries.MOST_THINNING} transitions for each draw, before "
        f"R-hat had passed and every effective sample size had reached {settings.ess}. Give firmer "
        "priors, or simplify the model."
    )
    return replace(chains, problems=(problem, *chains.problems))
