"""Importance weights: Pareto smoothing, and resampling."""

import numpy as np
from scipy.special import log_softmax, softmax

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
    weights[alive] = log_softmax(ratios, axis=-1)
    if len(ratios) < _FEWEST:
        return weights, np.inf
    # If the largest weights are nearly equal, there is no tail to fit.
    if np.count_nonzero(ratios > ratios.max() - 0.05) > 0.1 * len(ratios):
        return weights, 0.0
    (weights[alive],), (k,) = pareto_smoothed(ratios[None], 1.0)
    return weights, float(k)


def _pareto_fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the shape and the scale of sorted rows, as Zhang and Stephens (2009) estimate them."""
    size = excess.shape[1]
    count = 30 + int(np.sqrt(size))
    quartile = excess[:, int(size / 4 + 0.5) - 1, None]
    quartile = np.where(quartile > excess[:, :1], quartile, np.nan)
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(count / (np.arange(count) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[..., None] * excess[:, None]).mean(axis=-1)
    chances = softmax(size * (np.log(-grid / shapes) - shapes), axis=-1)
    slope = np.vecdot(grid, chances)[:, None]
    shape = np.log1p(-slope * excess).mean(axis=1, keepdims=True)
    # A weak prior counts as ten points at a shape of 0.5.
    return (size * shape + 5) / (size + 10), -shape / slope


@np.errstate(all="ignore")
def pareto_smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's smoothed log weights and Pareto k. They are ArviZ's, for many rows at once.

    `efficiency` is the effective sample size of the draws, as a share of their number.

    The fit fails when the largest ratios tie, as when a date's density is the same in every draw.
    Tied weights are bounded, so k is then 0 if enough draws carry them, and infinite if not.
    """
    count = log_ratios.shape[1]
    size = int(3 * np.sqrt(count / efficiency)) if count * efficiency > 225 else count // 5
    logs = log_ratios - log_ratios.max(axis=1, keepdims=True)
    rows = np.arange(len(logs))[:, None]
    places = np.argpartition(logs, -size - 1, axis=1)[:, -size - 1 :]
    places = places[rows, logs[rows, places].argsort(axis=1)]
    largest = np.exp(logs[rows, places])
    cut = largest[:, :1]
    k, scale = _pareto_fit(largest[:, 1:] - cut) if size >= 5 else (np.nan * cut, cut)
    quantiles = scale * np.expm1(-k * np.log1p(-(np.arange(size) + 0.5) / size)) / k
    smoothed = np.minimum(np.log(cut + quantiles), 0.0)
    fitted = np.isfinite(smoothed).all(axis=1) & np.isfinite(k[:, 0]) & (scale[:, 0] > 0)
    logs[rows[fitted], places[fitted, 1:]] = smoothed[fitted]
    logs = log_softmax(logs, axis=-1)
    k = k[:, 0]
    for row in np.flatnonzero(~fitted):
        k[row] = 0.0 if effective_share(logs[row]) >= min(0.2, 2.5 / np.sqrt(count)) else np.inf
    return logs, k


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
