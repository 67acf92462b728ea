"""Reduce the autocorrelation of NUTS's draws with independence Metropolis steps.

NUTS finds all of an awkward posterior long before it has crossed it often. A mixture that is fitted
to its draws crosses in one step, and a step costs one density and no gradient. Each draw starts a
short chain of its own. Every step keeps the posterior invariant, and a draw in a region that the
mixture misses stays where NUTS left it, so R-hat and the effective size still show that.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bayes_mgarch.inference.mcmc.chains import Chains, Settings, available_cores
from bayes_mgarch.inference.mcmc.proposals import DRAWS_PER_ENTRY, Mixture, metropolis
from bayes_mgarch.inference.objective import Objective

#: The mixture is fitted again after this many steps, as the draws then show the posterior better.
_STEPS_PER_FIT = 3


def moved(
    log_density: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    steps: int,
    rng: np.random.Generator,
    allowed: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Take this many steps from each row. Give the new rows, and mark those that have moved.

    Each half of the rows takes its proposals from a mixture that is fitted to the other half. One
    that had seen a row would be too high there, and so would drive the rows out of the tails.

    The density is zero at rows that are not `allowed`. The steps with one mixture are reversible
    as a whole, so it is enough to undo them if they end at such a row.
    """
    points = points.copy()
    values = log_density(points)
    fresh = np.zeros(len(points), dtype=bool)
    halves = np.array_split(np.arange(len(points)), 2)
    for done in range(0, steps, _STEPS_PER_FIT):
        for own, other in (halves, halves[::-1]):
            mixture = Mixture.fitted(points[other], rng)
            proposed = mixture.draw(min(_STEPS_PER_FIT, steps - done) * len(own), rng)
            heights = log_density(proposed)
            weights = (heights - mixture.log_density(proposed)).reshape(-1, len(own))
            last = metropolis(values[own] - mixture.log_density(points[own]), weights, rng)[-1]
            movers = np.flatnonzero(last >= 0)
            taken = last[movers] * len(own) + movers
            if allowed is not None and len(movers):
                inside = allowed(proposed[taken])
                movers = movers[inside]
                taken = taken[inside]
            points[own[movers]] = proposed[taken]
            values[own[movers]] = heights[taken]
            fresh[own[movers]] = True
    return points, fresh


def refreshed(
    density: Objective, chains: Chains, steps: int, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Move each draw on by this many steps. The sampler's statistics are left as they are."""
    flat = chains.flat
    if not steps or chains.interrupted or len(flat) < DRAWS_PER_ENTRY * density.size:
        return chains
    coordinates = density.reparameterisation(np.median(flat, axis=0), flat.std(axis=0))
    cores = min(settings.cores or available_cores(), settings.chains)

    @np.errstate(all="ignore")
    def of_block(points: np.ndarray) -> np.ndarray:
        values = density.log_density(coordinates.undo(points), checked=False)
        return np.nan_to_num(values + coordinates.log_slopes(points).sum(axis=1), nan=-np.inf)

    @np.errstate(all="ignore")
    def admissible(points: np.ndarray) -> np.ndarray:
        return density.admissible(coordinates.undo(points))

    allowed = admissible if density.has_exact_conditions else None
    with ThreadPoolExecutor(cores) as pool:

        def log_density(points: np.ndarray) -> np.ndarray:
            return np.concatenate(list(pool.map(of_block, np.array_split(points, cores))))

        points, fresh = moved(log_density, coordinates.apply(flat), steps, rng, allowed)
    flat = np.where(fresh[:, None], coordinates.undo(points), flat)
    note = (
        f"After NUTS, each draw took {steps} Metropolis steps with independent proposals, which "
        f"replaced {fresh.mean():.0%} of them."
    )
    return replace(chains, points=flat.reshape(chains.points.shape), notes=(*chains.notes, note))
