"""When the sampler runs again, or runs on. Every such decision is made here.

1. A likelihood with jumps is sampled through a smoothed density. If the correction to the exact
   one is poor, the smoothing is narrowed and the chains run again: `smoothing_widths`.
2. Under constraints, the chains run on until they have mixed: `constrained_rounds`, `have_mixed`.
3. Draws that have not mixed are first refreshed, which is cheap: `refreshing_steps`.
4. If default settings still leave the diagnosis a little short, there is one longer run:
   `second_run`. With `Settings.ess`, there are as many as it takes, up to a cap: `further_run`.
5. Independent proposals have longer runs in the same cases: `more_thinning`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayes_mgarch.inference.diagnosis import MAX_DIVERGENT, MAX_R_HAT, MIN_ESS, Diagnosis, tail_ess
from bayes_mgarch.inference.importance import GOOD_K
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.parts.base import Effort

_ATTEMPTS = 3
_NARROWING = 2.5
#: A correction that keeps less than this share of the draws is poor.
_LEAST_SHARE = 0.1
#: Constrained chains run until they agree and this share of the kept draws is effective. That
#: shows the posterior well enough for the draws to be refreshed.
_EFFECTIVE = 0.04
#: With more parameters than this, refreshing accepts few proposals, so the chains have to reach a
#: larger effective share by themselves.
_MOST_AIDED = 24
_EFFECTIVE_UNAIDED = 0.125
_MOST_ROUNDS = 16
#: A run with fewer draws than this was made short on purpose, and is not repeated.
_FEWEST_DRAWS = 2000
#: Chains that disagree by more than this have a problem that a longer run would not mend.
_HOPELESS_R_HAT = 1.2
_MOST_EXTRA_THINNING = 4
#: With `Settings.ess`, the transitions for each draw that is kept rise up to this number.
MOST_THINNING = 64
_REFRESHING_STEPS = 6
#: With more parameters than this, few independent proposals would be accepted.
_MOST_REFRESHED = 40


def smoothing_widths(effort: Effort) -> list[float]:
    """Give the widths to which jumps are smoothed, in the order in which they are tried."""
    return [effort.softness / _NARROWING**attempt for attempt in range(_ATTEMPTS)]


def is_good_correction(pareto_k: float, share_kept: float) -> bool:
    """Say whether reweighting to the exact posterior went well enough to stop."""
    return pareto_k <= GOOD_K and share_kept > _LEAST_SHARE


def constrained_rounds(settings: Settings) -> int:
    """Give the most rounds of `settings.draws` transitions that constrained chains run."""
    return settings.thin or _MOST_ROUNDS


def have_mixed(points: np.ndarray, n_rounds: int, settings: Settings, effort: Effort) -> bool:
    """Say whether constrained chains may stop early, from chains by transitions by entries."""
    if settings.thin or n_rounds < effort.thin:
        return False
    draws = np.moveaxis(points[:, ::n_rounds], -1, 0)
    size, n_chains, n_draws = draws.shape
    if n_draws < 8:
        return True
    with np.errstate(all="ignore"):
        sizes = [array_stats.ess(draws), tail_ess(draws)]
        r_hat = np.max(array_stats.rhat(draws)) if n_chains > 1 else 1.0
    # Chains that have mixed give an R-hat of about 1 + chains / effective size.
    wanted = (_EFFECTIVE if size <= _MOST_AIDED else _EFFECTIVE_UNAIDED) * n_chains * n_draws
    return bool(np.min(sizes) >= wanted and r_hat <= 1 + 1.5 * n_chains / wanted)


def _is_chosen(settings: Settings) -> bool:
    """Say whether the user has set the length of the run."""
    short = settings.draws * settings.chains < _FEWEST_DRAWS
    return bool(settings.thin or settings.tune or settings.target_accept or short)


def _cautious(effort: Effort) -> float:
    """Give the acceptance rate for a run that follows one with divergences."""
    return 1 - (1 - effort.target_accept) / 4


def shortfall(found: Diagnosis, settings: Settings) -> float:
    """Give the factor by which the draws fall short of mixing, or at most 1 if they do not."""
    least = np.min([found.min_ess_bulk, found.min_ess_tail])
    # R-hat exceeds 1 by an amount that is inversely proportional to the effective size.
    factor = np.max([(settings.ess or MIN_ESS) / least, (found.max_r_hat - 1) / (MAX_R_HAT - 1)])
    return float(np.nan_to_num(factor, nan=np.inf))


def refreshing_steps(found: Diagnosis, settings: Settings, size: int) -> int:
    """Give the Metropolis steps that draws of this many parameters take before any longer run."""
    free = settings.ess is not None or not _is_chosen(settings)
    hopeful = size <= _MOST_REFRESHED and found.max_r_hat < _HOPELESS_R_HAT
    return _REFRESHING_STEPS if free and hopeful and shortfall(found, settings) > 1 else 0


def further_run(found: Diagnosis, settings: Settings, effort: Effort) -> Settings | None:
    """Give the settings of the next run towards `settings.ess`, or None if there is none."""
    thin = settings.thin or (_MOST_ROUNDS // 4 if effort.constrained else effort.thin)
    factor = shortfall(found, settings)
    if factor <= 1 or thin >= MOST_THINNING:
        return None
    longer = min(thin * int(np.clip(np.ceil(1.3 * factor), 2, 8)), MOST_THINNING)
    target_accept = settings.target_accept
    if target_accept is None and found.divergent > MAX_DIVERGENT / 2:
        target_accept = _cautious(effort)
    tune = settings.tune or 2 * effort.tune
    return replace(settings, thin=longer, tune=tune, target_accept=target_accept)


def second_run(
    found: Diagnosis, has_other_problems: bool, settings: Settings, effort: Effort
) -> Settings | None:
    """Give settings for one more run, if the defaults fell short in a way that more work may mend.

    `has_other_problems` says that the sampler met something that the draws do not show, such as a
    mode that it left out.
    """
    if found.ok or has_other_problems or _is_chosen(settings):
        return None
    if not found.max_r_hat < _HOPELESS_R_HAT:
        return None
    diverging = found.divergent > MAX_DIVERGENT / 2
    target_accept = _cautious(effort) if diverging else effort.target_accept
    if effort.constrained:  # Those chains have chosen their own length, trusting in the refreshing.
        if shortfall(found, settings) > 1:
            return replace(settings, thin=_MOST_ROUNDS, target_accept=target_accept)
        diverged = found.divergent >= MAX_DIVERGENT
        return replace(settings, target_accept=target_accept) if diverged else None
    factor = 3 * MIN_ESS / min(found.min_ess_bulk, found.min_ess_tail)
    least = 2 if found.max_r_hat > MAX_R_HAT else 1
    thin = effort.thin * int(np.clip(np.ceil(factor), least, _MOST_EXTRA_THINNING))
    return replace(settings, thin=thin, tune=2 * effort.tune, target_accept=target_accept)


def more_thinning(mixing: pd.DataFrame, settings: Settings, thin: int) -> int | None:
    """Give the thinning of one more run of independent proposals, if the first fell short."""
    least = mixing[["ess_bulk", "ess_tail"]].min(axis=None)
    if least >= (settings.ess or MIN_ESS) and mixing["r_hat"].max() <= MAX_R_HAT:
        return None
    if settings.ess is not None:
        return min(thin * _MOST_EXTRA_THINNING, MOST_THINNING) if thin < MOST_THINNING else None
    short = settings.draws * settings.chains < 2 * MIN_ESS
    return None if settings.thin or short else thin * _MOST_EXTRA_THINNING
