"""From a density to a posterior sample: find the modes, run NUTS, and undo any smoothing."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.inference.importance import GOOD_K, effective_share, smooth, systematic
from bayes_mgarch.inference.mcmc.chains import Chains, Sampler, Settings
from bayes_mgarch.inference.mcmc.modes import sample_modes
from bayes_mgarch.inference.mcmc.refreshing import refreshed
from bayes_mgarch.inference.mcmc.starts import find_modes
from bayes_mgarch.inference.objective import Objective

#: If the correction of a smoothed density is poor, the smoothing is narrowed by these factors.
_NARROWINGS = (1.0, 2.5, 6.25)
#: A correction that keeps less than this share of the draws is poor.
_LEAST_SHARE = 0.1
_REFRESHING_STEPS = 6
#: With more parameters than this, few independent proposals would be accepted.
_MOST_REFRESHED = 40


class Nuts(Sampler):
    """NUTS around each mode. Under constraints, its paths are reflected."""

    def __init__(self, density: Objective) -> None:
        self._density = density
        self.effort = density.effort
        if self.effort.constrained:  # Those chains choose their own thinning, and need about this.
            self.effort = replace(self.effort, thin=max(self.effort.thin, 4))

    def run(self, settings: Settings, rng: np.random.Generator) -> Chains:
        return sample_posterior(self._density, settings, rng)

    def refreshed(self, chains: Chains, settings: Settings, rng: np.random.Generator) -> Chains:
        steps = _REFRESHING_STEPS if self._density.size <= _MOST_REFRESHED else 0
        return refreshed(self._density, chains, steps, settings, rng)


def sample_posterior(density: Objective, settings: Settings, rng: np.random.Generator) -> Chains:
    """Sample the exact posterior. If it has jumps, sample a smoothed density and reweight."""
    effort = density.effort
    if effort.constrained:
        modes = find_modes(density.softened(effort.softness), rng)
        chains = sample_modes(density, modes, settings, rng)
        return refreshed(density, chains, effort.refresh, settings, rng)
    for narrowing in _NARROWINGS:
        seen = density.softened(effort.softness / narrowing) if effort.softness else density
        chains = sample_modes(seen, find_modes(seen, rng), settings, rng)
        good = True
        if effort.softness:
            chains, good = _correct(chains, seen, density, rng)
        if good or chains.interrupted:
            break
    chains = chains.thinned(settings.thin or effort.thin)
    return refreshed(density, chains, effort.refresh, settings, rng)


def _correct(
    chains: Chains, smoothed: Objective, exact: Objective, rng: np.random.Generator
) -> tuple[Chains, bool]:
    """Resample each chain from the smoothed density to the exact one, and say if that went well.

    The order of the draws is kept, and the sampler's statistics are left as they are.
    """
    log_ratios = exact.log_density(chains.flat) - smoothed.log_density(chains.flat)
    log_weights, k = smooth(log_ratios)
    by_chain = log_weights.reshape(chains.points.shape[:2])
    share = effective_share(log_weights)
    text = (
        f"NUTS ran on a density smoothed to width {smoothed.softness:.2g}, and its "
        f"draws were reweighted to the exact posterior: Pareto k {k:.2f}, {share:.0%} of them kept."
    )
    if not np.isfinite(by_chain.max(axis=1)).all():
        problem = (
            "The exact posterior is zero at every draw of a chain on the smoothed density, so "
            "these draws are not from it. Simplify the model."
        )
        return replace(chains, problems=(*chains.problems, problem)), False
    pairs = zip(chains.points, by_chain, strict=True)
    chains = replace(chains, points=np.stack([x[systematic(w, rng)] for x, w in pairs]))
    if k <= GOOD_K:  # If few draws are kept, their effective number says so.
        return replace(chains, notes=(*chains.notes, text)), share > _LEAST_SHARE
    advice = f" Above {GOOD_K} that correction is unreliable. Raise draws, or simplify the model."
    return replace(chains, problems=(*chains.problems, text + advice)), False
