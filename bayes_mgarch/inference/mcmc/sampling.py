"""From a density to a posterior sample: the two samplers, and how each helps the other."""

from collections.abc import Sequence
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
from bayes_mgarch.inference.mcmc.starts import Mode, find_modes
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
_REMIXED = "NUTS crosses this posterior slowly, so its draws were remixed with new proposals."
_HANDED_OVER = "NUTS crosses this posterior slowly, so it left the draws to the mixture sampler."
TAKEN_OVER = "The mixture sampler fell short, so NUTS took over."


def run_sampler(
    density: Objective, settings: Settings, rng: np.random.Generator, once: bool = False
) -> Chains:
    """Sample until the diagnosis passes. NUTS, which may run only `once`, is the last resort."""
    run = run_once if once else run_until
    if settings.sampler != "mixture":
        return run(Nuts(density), density.monitored, settings, rng)
    if density.size <= _MOST_PARAMETERS and (found := _by_mixture(density, settings, rng)):
        return found
    chains = run(Nuts(density, may_hand_over=False), density.monitored, settings, rng)
    return replace(chains, notes=(TAKEN_OVER, *chains.notes))


def _modes(density: Objective, rng: np.random.Generator) -> list[Mode]:
    return find_modes(density.softened(density.effort.softness), rng)


def _around(modes: Sequence[Mode]) -> Proposal:
    return Proposal.around(np.array([x.point for x in modes]), np.array([x.basis for x in modes]))


def _by_mixture(
    density: Objective, settings: Settings, rng: np.random.Generator, explores: bool = False
) -> Chains | None:
    """Give the mixture sampler's draws, unless they fall short.

    Its weights cannot show a mode that it never proposes, so in an awkward posterior it covers each
    that a search finds. If NUTS `explores` the best one, it covers all that NUTS reaches too.
    """
    modes = _modes(density, rng) if density.effort.awkward or density.n_series > 1 else []
    sampler = mixture_sampler(density, settings, rng, modes)
    if explores:
        tune = settings.tune or _EXPLORING
        brief = replace(settings, draws=_EXPLORING, tune=tune, thin=1, ess=None)
        explored = sample_modes(density, modes[:1], brief, rng)
        if explored.interrupted:
            return explored
        reached = Proposal.fitted(explored.flat.T, density.effort.components)
        sampler.covering(_around(modes).joined(1 / (1 + len(modes)), reached))
    elif modes:
        sampler.covering(_around(modes))
    chains = run_until(sampler, density.monitored, settings, rng)
    serves = not chains.problems if is_short(settings) else chains.diagnosis.ok
    return with_rivals(density, modes, chains) if serves or chains.interrupted else None


def _target(density: Objective, settings: Settings) -> Target:
    # The fits of one series in a larger job run side by side, and so have a core each.
    cores = settings.n_cores if runs_alone() or density.n_series > 1 else 1
    return Target(density.log_density, density.reparameterisation, cores)


def mixture_sampler(
    density: Objective, settings: Settings, rng: np.random.Generator, modes: Sequence[Mode] = ()
) -> MixtureSampler:
    """Give the adapted mixture sampler. For one series, its own trials find the posterior."""
    if density.n_series > 1:
        start = _around(modes or _modes(density, rng))
    else:
        start = Proposal.around(density.guess()[None], np.diag(density.units()))
        if density.effort.awkward or density.has_walls:
            with suppress(ModelError):  # An improper prior has no draws.
                points = density.scattered_points(_PRIOR_DRAWS, rng)
                points = np.nan_to_num(points, posinf=40, neginf=-40)
                start = Proposal.around(points.mean(axis=0)[None], np.diag(points.std(axis=0)))
    return MixtureSampler(_target(density, settings), start, density.effort.components).adapt(rng)


class Nuts(Sampler):
    """NUTS around each mode. Under constraints, its paths are reflected.

    NUTS finds all of an awkward posterior long before it has crossed it often. Its run is then
    short, and the mixture sampler goes on from its draws.
    """

    def __init__(self, density: Objective, may_hand_over: bool = True) -> None:
        self._density = density
        self.effort = density.effort
        self._may_hand_over = may_hand_over and density.n_series == 1
        if self.effort.constrained:  # Those chains choose their own thinning, and need about this.
            self.effort = replace(self.effort, thin=max(self.effort.thin, 4))

    def run(self, settings: Settings, rng: np.random.Generator) -> Chains:
        density = self._density
        if not (self.effort.awkward and self._can_remix(settings)):
            return sample_posterior(density, settings, rng)
        if self._may_hand_over and not is_short(settings):
            self._may_hand_over = False
            if found := _by_mixture(density, settings, rng, explores=True):
                return replace(found, notes=(*found.notes, _HANDED_OVER), thin=1)
        return self.remixed(sample_posterior(density, settings, rng), settings, rng)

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
        return sample_modes(density, _modes(density, rng), settings, rng)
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
