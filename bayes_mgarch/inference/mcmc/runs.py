"""How long any sampler runs."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mgarch.inference.mcmc.chains import Chains, Sampler, Settings
from bayes_mgarch.inference.mcmc.diagnosis import (
    MAX_DIVERGENT,
    MAX_R_HAT,
    MIN_ESS,
    Diagnosis,
    mixing,
)
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.sample import Effort

#: Gives the quantities whose mixing is judged, with a row for each point.
type Monitor = Callable[[np.ndarray], pd.DataFrame]

#: A run with fewer draws than this was made short on purpose, and is not repeated.
_FEWEST_DRAWS = 2000
#: Chains that disagree by more than this have a problem that a longer run would not mend.
_HOPELESS_R_HAT = 1.2
#: By default, a run grows to at most this many times the length of the first.
_MOST_GROWTH = 4
#: With `Settings.ess`, the transitions for each draw that is kept rise up to this number.
MOST_THINNING = 64


def shortfall(found: Diagnosis, settings: Settings) -> float:
    """Give the factor by which the draws fall short of mixing, or at most 1 if they do not."""
    least = np.min([found.min_ess_bulk, found.min_ess_tail])
    # R-hat exceeds 1 by an amount that is inversely proportional to the effective size.
    factor = np.max([(settings.ess or MIN_ESS) / least, (found.max_r_hat - 1) / (MAX_R_HAT - 1)])
    return float(np.nan_to_num(factor, nan=np.inf))


def is_short(settings: Settings) -> bool:
    """Say whether the user has set a run's length, so that it is not repeated."""
    is_set = bool(settings.thin) or settings.draws * settings.chains < _FEWEST_DRAWS
    return is_set and settings.ess is None


def run_once(
    sampler: Sampler, monitor: Monitor, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Make one run, and measure its mixing."""
    with repeatable_numerics():
        return _measured(sampler.run(settings, rng), monitor)


def _measured(chains: Chains, monitor: Monitor) -> Chains:
    monitored = monitor(chains.flat)
    return replace(chains, monitored=monitored, mixing=mixing(monitored, len(chains.points)))


def run_until(
    sampler: Sampler, monitor: Monitor, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Run until the diagnosis passes and any `settings.ess` is reached, or up to a cap.

    The result is the last whole run. It is marked as interrupted if a later one was.
    """
    chains = run_once(sampler, monitor, settings, rng)
    if is_short(settings):
        return chains
    cap = MOST_THINNING if settings.ess else _MOST_GROWTH * sampler.effort.thin
    try:
        while not chains.interrupted:
            found = chains.diagnosis
            if shortfall(found, settings) > 1 and found.max_r_hat < _HOPELESS_R_HAT:
                with repeatable_numerics():
                    chains = _measured(sampler.remixed(chains, settings, rng), monitor)
            longer = longer_run(chains, settings, sampler.effort, cap)
            if longer is None:
                return _with_any_shortfall(chains, settings)
            if settings.progressbar:
                print("The chains mix poorly. Sampling again, more slowly.", file=sys.stderr)
            settings = longer
            later = run_once(sampler, monitor, settings, rng)
            chains = replace(chains, interrupted=True) if later.interrupted else later
    except KeyboardInterrupt:
        return replace(chains, interrupted=True)
    return chains


def longer_run(chains: Chains, settings: Settings, effort: Effort, cap: int) -> Settings | None:
    """Give the settings of the next run, or None if the draws serve or no run would mend them.

    A warm-up or an acceptance rate that the user has set stays as it is.
    """
    found = chains.diagnosis
    factor = shortfall(found, settings)
    is_hopeless = bool(chains.problems) or not found.max_r_hat < _HOPELESS_R_HAT
    if (factor <= 1 and (found.ok or is_hopeless)) or (is_hopeless and settings.ess is None):
        return None
    thin = settings.thin or chains.thin
    now = replace(settings, thin=thin)
    # Without `ess`, a run that is only a little longer is not worth its time.
    if factor > 1 and (settings.ess or 2 * thin <= cap):
        thin = max(thin, min(thin * int(np.clip(np.ceil(1.5 * factor), 2, 8)), cap))
    target_accept = settings.target_accept
    if target_accept is None and found.divergent > MAX_DIVERGENT / 2:
        target_accept = 1 - (1 - effort.target_accept) / 4
    tune = settings.tune or 2 * effort.tune
    longer = replace(settings, thin=thin, tune=tune, target_accept=target_accept)
    return None if longer == now else longer


def _with_any_shortfall(chains: Chains, settings: Settings) -> Chains:
    if settings.ess is None or shortfall(chains.diagnosis, settings) <= 1:
        return chains
    problem = (
        f"Sampling stopped at its cap of {MOST_THINNING} transitions for each draw, before "
        f"R-hat had passed and every effective sample size had reached {settings.ess}. Give firmer "
        "priors, or simplify the model."
    )
    return replace(chains, problems=(problem, *chains.problems))
