"""The integral of a density, from draws of it, by bridge sampling (Meng and Wong, 1996)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy import linalg, optimize, special

from bayes_mgarch.inference.objective import Objective


@dataclass(frozen=True)
class Integral:
    """A log integral and its Monte Carlo error.

    `overlap`, from 0 to 1, measures how well the proposal and the posterior cover each other.
    """

    value: float
    error: float
    overlap: float


class Gaussian:
    """The normal distribution with the mean and covariance of some points."""

    def __init__(self, points: np.ndarray) -> None:
        self.mean = points.mean(axis=0)
        covariance = np.atleast_2d(np.cov(points.T))
        # Shrinking a little keeps it positive definite however few the points are.
        ridge = len(self.mean) / len(points) / 10 * np.diag(covariance) + 1e-300
        self.factor = np.linalg.cholesky(covariance + np.diag(ridge))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Evaluate it at each row."""
        white = linalg.solve_triangular(self.factor, (points - self.mean).T, lower=True)
        constant = np.log(np.diag(self.factor) * np.sqrt(2 * np.pi)).sum()
        return -0.5 * (white**2).sum(axis=0) - constant

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` rows."""
        return self.mean + rng.standard_normal((n, len(self.mean))) @ self.factor.T


def integrate(
    density: Objective,
    chains: list[np.ndarray],
    rng: np.random.Generator,
    inside: Callable[[np.ndarray], np.ndarray] | None = None,
    proposals: int = 1,
) -> Integral:
    """Integrate a density, over the region `inside` if given, from chains of its points there.

    There are `proposals` points from a normal approximation for each point of the chains.
    """
    joined = np.concatenate(chains)
    reparameterisation = density.reparameterisation(np.median(joined, axis=0), joined.std(axis=0))

    def log_density(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            plain = reparameterisation.undo(points)
            values = density.log_density(plain) + reparameterisation.log_slopes(points).sum(axis=1)
        valid = np.isfinite(values)
        if inside is not None:
            valid[valid] = inside(plain[valid])
        return np.where(valid, values, -np.inf)

    # The proposal is fitted to half of every chain and bridged to the other half, and then the
    # reverse: using the same draws for both would bias the result.
    cut = (np.array_split(reparameterisation.apply(chain), 2) for chain in chains)
    first, second = (np.concatenate(halves) for halves in zip(*cut, strict=True))
    a = _bridge(log_density, Gaussian(first), second, proposals, rng)
    b = _bridge(log_density, Gaussian(second), first, proposals, rng)
    # The halves' errors share the term that is due to fitting the proposal, which counts twice.
    error = np.sqrt((a.error**2 + b.error**2) / 4 + _fitting_variance(first, second))
    return Integral((a.value + b.value) / 2, float(error), min(a.overlap, b.overlap))


def _effective(values: np.ndarray) -> float:
    if np.ptp(values) == 0 or len(values) < 8:
        return 1.0
    return float(min(array_stats.ess(values[None], method="mean"), len(values)))


def _fitting_variance(first: np.ndarray, second: np.ndarray) -> float:
    n = first.shape[1]
    sizes = [_effective(((x - x.mean(0)) ** 2 / x.var(0)).sum(axis=1)) for x in (first, second)]
    return n * (n + 3) / 2 / (8 * sizes[0] * sizes[1])


def _bridge(
    log_density: Callable[[np.ndarray], np.ndarray],
    proposal: Gaussian,
    draws: np.ndarray,
    proposals: int,
    rng: np.random.Generator,
) -> Integral:
    proposed = proposal.draw(proposals * len(draws), rng)
    own, other = (log_density(x) - proposal.log_density(x) for x in (draws, proposed))
    own = own[np.isfinite(own)]
    if not np.isfinite(other).any() or len(own) < 2:
        return Integral(np.nan, np.inf, 0.0)
    balance = np.log(_effective(own) / len(other))

    def terms(value: float) -> tuple[np.ndarray, np.ndarray]:
        return special.expit(value - own - balance), special.expit(other - value + balance)

    def gap(value: float) -> float:
        left, right = terms(value)
        return left.mean() * np.exp(balance) - right.mean()

    bracket = min(own.min(), other.max()) - 50, max(own.max(), other.max()) + 50
    value = optimize.brentq(gap, *bracket, xtol=1e-10)
    left, right = terms(value)
    overlap = float(left.mean() + right.mean())
    if overlap < 1e-12:
        return Integral(value, np.inf, overlap)
    # Frühwirth-Schnatter's (2004) relative variance, with the chains' effective size.
    variance = left.var() / left.mean() ** 2 / _effective(left)
    return Integral(
        value, np.sqrt(variance + right.var() / right.mean() ** 2 / len(right)), overlap
    )
