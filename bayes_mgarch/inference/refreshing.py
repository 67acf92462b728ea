"""Free NUTS's draws from each other by Metropolis-Hastings steps with independent proposals.

NUTS finds all of an awkward posterior long before it has crossed it often. A mixture that is fitted
to its draws crosses in one step, and a step costs one density and no gradient. Each draw starts a
short chain of its own. Every step keeps the posterior invariant, and a draw in a region that the
mixture misses stays where NUTS left it, so R-hat and the effective size still show that.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_mgarch.inference.nuts import Chains, Settings, available_cores
from bayes_mgarch.inference.target import Target

_MOST_COMPONENTS = 8
#: The mixture has a component for this many draws times the number of parameters.
_DRAWS_PER_ENTRY = 25
_ITERATIONS = 15
#: The mixture is fitted again after this many steps, as the draws then show the posterior better.
_STEPS_PER_FIT = 3


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions, each with a centre and a Cholesky factor."""

    shares: np.ndarray
    centres: np.ndarray
    factors: np.ndarray

    @property
    def _degrees(self) -> float:
        return 4.0 + self.centres.shape[1] / 2

    @classmethod
    def fitted(cls, points: np.ndarray, rng: np.random.Generator) -> Self:
        """Fit by the EM algorithm, from components that lie at some of the points."""
        count, size = points.shape
        n = int(np.clip(count // (_DRAWS_PER_ENTRY * size), 1, _MOST_COMPONENTS))
        whole = np.atleast_2d(np.cov(points.T))
        whole += 1e-6 * np.diag(np.diag(whole)) + 1e-300 * np.eye(size)
        factors = np.broadcast_to(np.linalg.cholesky(whole), (n, size, size))
        found = cls(np.full(n, 1 / n), points[rng.choice(count, n, replace=False)], factors)
        for _ in range(_ITERATIONS if n > 1 else 1):
            weights = softmax(found._terms(points), axis=0) + 1e-300
            totals = weights.sum(axis=1)
            centres = weights @ points / totals[:, None]
            apart = points - centres[:, None]
            # The whole covariance counts as a few draws, which keeps a small component wide.
            scatter = (weights[..., None] * apart).mT @ apart + size * whole
            factors = np.linalg.cholesky(scatter / (totals + size)[:, None, None])
            found = cls((totals + size) / (count + n * size), centres, factors)
        return found

    def _terms(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        degrees = self._degrees
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).mT
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        decay = (degrees + size) / 2 * np.log1p(np.vecdot(white, white) / degrees)
        return (np.log(self.shares) - volumes)[:, None] - decay

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Evaluate it at each row, up to a constant."""
        return logsumexp(self._terms(points), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw this many rows."""
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        mixing = np.sqrt(self._degrees / rng.chisquare(self._degrees, (count, 1)))
        white = rng.standard_normal((count, self.centres.shape[1])) * mixing
        return self.centres[chosen] + np.vecdot(self.factors[chosen], white[:, None])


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
            before = points[own], values[own], fresh[own]
            for _ in range(min(_STEPS_PER_FIT, steps - done)):
                proposed = mixture.draw(len(own), rng)
                heights = log_density(proposed)
                odds = mixture.log_density(points[own]) - mixture.log_density(proposed)
                with np.errstate(invalid="ignore"):
                    gain = heights - values[own] + odds
                accepted = gain + rng.standard_exponential(len(own)) > 0
                points[own[accepted]] = proposed[accepted]
                values[own[accepted]] = heights[accepted]
                fresh[own[accepted]] = True
            changed = np.flatnonzero((points[own] != before[0]).any(axis=1))
            if allowed is not None and len(changed):
                undone = changed[~allowed(points[own[changed]])]
                for now, earlier in zip((points, values, fresh), before, strict=True):
                    now[own[undone]] = earlier[undone]
    return points, fresh


def refreshed(
    density: Target, chains: Chains, steps: int, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Move each draw on by this many steps. The sampler's statistics are left as they are."""
    flat = chains.flat
    if not steps or chains.interrupted or len(flat) < _DRAWS_PER_ENTRY * density.size:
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
