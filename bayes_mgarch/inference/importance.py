"""Importance weights: Pareto smoothing through ArviZ, and resampling."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax

#: Above this Pareto k, importance weights are unreliable (Vehtari and others, 2024).
GOOD_K = 0.7
_FEWEST = 25


def smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Give smoothed log weights whose exponentials sum to 1, and their Pareto k."""
    weights = np.full(len(log_ratios), -np.inf)
    alive = np.isfinite(log_ratios)
    if not alive.any():
        return weights, np.inf
    ratios = log_ratios[alive]
    weights[alive] = ratios - logsumexp(ratios)
    if len(ratios) < _FEWEST:
        return weights, np.inf
    # If the largest weights are nearly equal, there is no tail to fit.
    if ratios.max() - np.quantile(ratios, 0.9) < 0.05:
        return weights, 0.0
    weights[alive], k = pareto_smoothed(ratios, 1.0)
    return weights, k


def pareto_smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, float]:
    """Give ArviZ's smoothed log weights and Pareto k, or the plain weights if its fit fails.

    `efficiency` is the effective sample size of the draws, as a share of their number.

    The fit fails when the largest ratios tie, as when a date's density is the same in every draw.
    Tied weights are bounded, so k is then 0 if enough draws carry them, and infinite if not.
    """
    try:
        with np.errstate(all="ignore"):
            # ArviZ negates its argument, because it expects leave-one-out log-likelihoods.
            smoothed, k = array_stats.psislw(-log_ratios, efficiency)
        if np.isfinite(k) and np.isfinite(smoothed).all():
            return smoothed, float(k)
    except ValueError:
        pass
    plain = log_ratios - logsumexp(log_ratios)
    enough = effective_share(plain) >= min(0.2, 2.5 / np.sqrt(len(plain)))
    return plain, 0.0 if enough else np.inf


def effective_share(log_weights: np.ndarray) -> float:
    """Give Kish's effective sample size, of normalised weights, as a share of the draws."""
    total = np.exp(2 * log_weights).sum()
    return float(1 / total / len(log_weights)) if total else 0.0


def systematic(
    log_weights: np.ndarray, rng: np.random.Generator, count: int | None = None
) -> np.ndarray:
    """Resample, keeping the order, so that effective sample sizes see the repeats."""
    n = count or len(log_weights)
    total = np.cumsum(softmax(log_weights))
    return np.searchsorted(total / total[-1], (np.arange(n) + rng.random()) / n, side="right")
