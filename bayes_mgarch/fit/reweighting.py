"""Let a posterior learn from later dates, by Pareto-smoothed importance sampling."""

import numpy as np

from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, warn
from bayes_mgarch.fit.posterior import PosteriorState, Reweighting
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.importance import GOOD_K, effective_share, smooth, systematic
from bayes_mgarch.inference.mcmc.diagnosis import MIN_ESS
from bayes_mgarch.limits import MANY_SERIES

#: Weights serve while they leave `MIN_ESS` effective draws, or this share of a small sample.
_LEAST_SHARE = 0.25


def check(fit: FitState) -> None:
    """Refuse a fit whose draws cannot be reweighted."""
    if not isinstance(fit, PosteriorState):
        raise ModelError("A point estimate has no draws to reweight. Run qml() again instead.")
    if fit.structure.n > MANY_SERIES:
        raise ModelError(
            f"With more than {MANY_SERIES} series, one date would put all the weight on a few "
            "draws. Update without reweighting, and sample again from time to time."
        )


def reweighted[P: PosteriorState](fit: P, n_dates: int) -> P:
    """Resample the draws as they were sampled, by the likelihood of later dates up to `n_dates`.

    The result does not depend on any earlier reweighting, so daily updates equal one large update.
    """
    if n_dates == fit.n_fitted:
        return fit
    sampled = fit.with_reweighting(None)
    later = slice(fit.n_fitted, n_dates)
    log_ratios = sampled.paths.all(lambda found: [found.log_likelihood[later].sum()])[0]
    log_weights, k = smooth(log_ratios.ravel())
    share = effective_share(log_weights)
    n_effective = share * fit.n_draws
    figures = f"Pareto k {k:.2f}, and {n_effective:.0f} effective draws of {fit.n_draws}"
    if k <= GOOD_K and n_effective >= min(MIN_ESS, _LEAST_SHARE * fit.n_draws):
        chosen = systematic(log_weights, np.random.default_rng(0))
        return fit.with_reweighting(Reweighting(chosen, n_dates, share, figures))
    doubt = (
        f"It is time to refit. The dates since sampling have moved the posterior too far for "
        f"reweighting ({figures}), so the draws are those that were sampled."
    )
    warn(doubt, ReliabilityWarning)
    return fit.with_reweighting(Reweighting(np.arange(fit.n_draws), fit.n_fitted, 1.0, "", doubt))
