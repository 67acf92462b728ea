"""From a density to a posterior sample: find the modes, run NUTS, and undo any smoothing."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.inference import retries
from bayes_mgarch.inference.importance import GOOD_K, effective_share, smooth, systematic
from bayes_mgarch.inference.modes import sample_modes
from bayes_mgarch.inference.nuts import Chains, Settings
from bayes_mgarch.inference.refreshing import refreshed
from bayes_mgarch.inference.starts import find_modes
from bayes_mgarch.inference.target import Target
from bayes_mgarch.numerics import repeatable_numerics


def sample_posterior(density: Target, settings: Settings, rng: np.random.Generator) -> Chains:
    """Sample the exact posterior. If it has jumps, sample a smoothed density and reweight."""
    effort = density.effort
    with repeatable_numerics():
        if effort.constrained:
            modes = find_modes(density.softened(effort.softness), rng)
            chains = sample_modes(density, modes, settings, rng)
            return refreshed(density, chains, effort.refresh, settings, rng)
        for width in retries.smoothing_widths(effort):
            seen = density.softened(width) if width else density
            chains = sample_modes(seen, find_modes(seen, rng), settings, rng)
            good = True
            if effort.softness:
                chains, good = _correct(chains, seen, density, rng)
            if good or chains.interrupted:
                break
        chains = chains.thinned(settings.thin or effort.thin)
        return refreshed(density, chains, effort.refresh, settings, rng)


def _correct(
    chains: Chains, smoothed: Target, exact: Target, rng: np.random.Generator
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
        return replace(chains, notes=(*chains.notes, text)), retries.is_good_correction(k, share)
    advice = f" Above {GOOD_K} that correction is unreliable. Raise draws, or simplify the model."
    return replace(chains, problems=(*chains.problems, text + advice)), False
