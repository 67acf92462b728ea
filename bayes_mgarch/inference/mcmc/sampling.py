"""From a density to a posterior sample: the two samplers, and how each helps the other."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.inference.importance import GOOD_K, effective_share, smooth, systematic
from bayes_mgarch.inference.mcmc.chains import Chains, Sampler, Settings
from bayes_mgarch.inference.mcmc.mixture import MixtureSampler, Target, moved
from bayes_mgarch.inference.mcmc.modes import sample_modes, with_rivals
from bayes_mgarch.inference.mcmc.proposals import Proposal
from bayes_mgarch.inference.mcmc.runs import is_short, run_once, run_until
from bayes_mgarch.inference.mcmc.starts import find_modes
from bayes_mgarch.inference.objective import Objective
from bayes_mgarch.tasks import runs_alone

#: If the correction of a smoothed density is poor, the smoothing is narrowed by these factors.
_NARROWINGS = (1.0, 2.5, 6.25)
#: A correction that keeps less than this share of the draws is poor.
_LEAST_SHARE = 0.1
#: With more parameters than this, hardly any independent proposal would count.
_MOST_PARAMETERS = 40
#: A mixture can be fitted to this many draws for each parameter.
_DRAWS_PER_PARAMETER = 25
#: Where NUTS only explores, its run and its warm-up have this length.
_EXPLORING = 75
#: NUTS's draws are moved this many times, by mixtures of at least this many components.
_SWEEPS = 3
_LEAST_COMPONENTS = 8
_PRIOR_DRAWS = 500
_REMIXED = "NUTS crosses this posterior slowly, so the mixture sampler went on from its draws."
TAKEN_OVER = "The mixture sampler fell short, so NUTS took over."


def run_sampler(
    density: Objective, settings: Settings, rng: np.random.Generator, once: bool = False
) -> Chains:
    """Sample until the diagnosis passes, or only `once`. NUTS takes over if the mixture fails."""
    if settings.sampler != "mixture":
        return (run_once if once else run_until)(Nuts(density), density.monitored, settings, rng)
    if density.size <= _MOST_PARAMETERS:
        chains = run_until(
            mixture_sampler(density, settings, rng), density.monitored, settings, rng
        )
        if _serves(chains, settings):
            return chains
    chains = run_sampler(density, replace(settings, sampler="nuts"), rng, once)
    return replace(chains, notes=(TAKEN_OVER, *chains.notes))


def _serves(chains: Chains, settings: Settings) -> bool:
    return chains.interrupted or (
        not chains.problems if is_short(settings) else chains.diagnosis.ok
    )


def _target(density: Objective, settings: Settings) -> Target:
    return Target(
        density.log_density,
        density.reparameterisation,
        settings.n_cores if runs_alone() or density.n_series > 1 else 1,
    )


def mixture_sampler(
    density: Objective, settings: Settings, rng: np.random.Generator
) -> MixtureSampler:
    """Give the mixture sampler. For one series, its own trials find the posterior and its modes."""
    if density.n_series > 1:
        modes = find_modes(density.softened(density.effort.softness), rng)
        start = Proposal.around(
            *map(np.array, zip(*((x.point, x.basis) for x in modes), strict=True))
        )
    else:
        start = Proposal.around(density.guess()[None], np.diag(density.units()))
        if density.effort.awkward or density.has_walls:
            with suppress(ModelError):  # An improper prior has no draws.
                points = np.nan_to_num(
                    density.scattered_points(_PRIOR_DRAWS, rng), posinf=40, neginf=-40
                )
                start = Proposal.around(points.mean(axis=0)[None], np.diag(points.std(axis=0)))
    return MixtureSampler(_target(density, settings), start, density.effort.components).adapt(rng)


class Nuts(Sampler):
    """NUTS around each mode. Under constraints, its paths are reflected.

    NUTS finds all of an awkward posterior long before it has crossed it often. Its run is then
    short, and the mixture sampler goes on from its draws.
    """

    def __init__(self, density: Objective) -> None:
        self._density = density
        self.effort = density.effort
        self._may_hand_over = density.n_series == 1
        if self.effort.constrained:  # Those chains choose their own thinning, and need about this.
            self.effort = replace(self.effort, thin=max(self.effort.thin, 4))

    def run(self, settings: Settings, rng: np.random.Generator) -> Chains:
        density = self._density
        if not (self.effort.awkward and self._can_remix(settings)):
            return sample_posterior(density, settings, rng)
        if self._may_hand_over and not is_short(settings):
            self._may_hand_over = False
            if (found := self._handed_over(settings, rng)) is not None:
                return found
        return self.remixed(sample_posterior(density, settings, rng), settings, rng)

    def _handed_over(self, settings: Settings, rng: np.random.Generator) -> Chains | None:
        """Explore the best mode, and leave the rest to the mixture sampler, if that serves."""
        density = self._density
        modes = find_modes(density.softened(self.effort.softness), rng)
        brief = replace(
            settings, draws=_EXPLORING, tune=settings.tune or _EXPLORING, thin=1, ess=None
        )
        explored = sample_modes(density, modes[:1], brief, rng)
        if explored.interrupted:
            return explored
        sampler = mixture_sampler(density, settings, rng).covering(explored.flat)
        found = run_until(sampler, density.monitored, settings, rng)
        if not _serves(found, settings):
            return None
        return with_rivals(density, modes, replace(found, notes=(_REMIXED,), thin=1))

    def _can_remix(self, settings: Settings) -> bool:
        most = min(_MOST_PARAMETERS, settings.chains * settings.draws // _DRAWS_PER_PARAMETER)
        return self._density.size <= most

    def remixed(self, chains: Chains, settings: Settings, rng: np.random.Generator) -> Chains:
        if chains.interrupted or not self._can_remix(settings):
            return chains
        target = _target(self._density, settings)
        points = chains.points
        for _ in range(_SWEEPS):
            points = moved(target, points, max(self.effort.components, _LEAST_COMPONENTS), rng)
        notes = tuple(dict.fromkeys([*chains.notes, _REMIXED]))
        return replace(chains, points=points, notes=notes)


def sample_posterior(density: Objective, settings: Settings, rng: np.random.Generator) -> Chains:
    """Sample the exact posterior by NUTS. If it has jumps, sample a smoothed one and reweight."""
    effort = density.effort
    if effort.constrained:
        modes = find_modes(density.softened(effort.softness), rng)
        return sample_modes(density, modes, settings, rng)
    for narrowing in _NARROWINGS:
        seen = density.softened(effort.softness / narrowing) if effort.softness else density
        chains = sample_modes(seen, find_modes(seen, rng), settings, rng)
        good = True
        if effort.softness:
            chains, good = _correct(chains, seen, density, rng)
        if good or chains.interrupted:
            break
    return chains.thinned(settings.thin or effort.thin)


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
