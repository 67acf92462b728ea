"""Independent proposals from a mixture of t distributions, and their Metropolis-Hastings steps."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

_MOST_COMPONENTS = 8
#: The mixture has a component for this many draws times the number of parameters.
DRAWS_PER_ENTRY = 25
_ITERATIONS = 15


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions, each with a centre and a Cholesky factor."""

    shares: np.ndarray
    centres: np.ndarray
    factors: np.ndarray
    degrees: float

    @classmethod
    def fitted(cls, points: np.ndarray, rng: np.random.Generator) -> Self:
        """Fit by the EM algorithm, from components that lie at some of the points."""
        count, size = points.shape
        n = int(np.clip(count // (DRAWS_PER_ENTRY * size), 1, _MOST_COMPONENTS))
        whole = np.atleast_2d(np.cov(points.T))
        whole += 1e-6 * np.diag(np.diag(whole)) + 1e-300 * np.eye(size)
        factors = np.broadcast_to(np.linalg.cholesky(whole), (n, size, size))
        degrees = 4.0 + size / 2
        centres = points[rng.choice(count, n, replace=False)]
        found = cls(np.full(n, 1 / n), centres, factors, degrees)
        for _ in range(_ITERATIONS if n > 1 else 1):
            weights = softmax(found._terms(points), axis=0) + 1e-300
            totals = weights.sum(axis=1)
            centres = weights @ points / totals[:, None]
            apart = points - centres[:, None]
            # The whole covariance counts as a few draws, which keeps a small component wide.
            scatter = (weights[..., None] * apart).mT @ apart + size * whole
            factors = np.linalg.cholesky(scatter / (totals + size)[:, None, None])
            found = cls((totals + size) / (count + n * size), centres, factors, degrees)
        return found

    def _terms(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        degrees = self.degrees
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).mT
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        decay = (degrees + size) / 2 * np.log1p(np.vecdot(white, white) / degrees)
        return (np.log(self.shares) - volumes)[:, None] - decay

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Evaluate it at each row."""
        size = points.shape[1]
        constant = gammaln((self.degrees + size) / 2) - gammaln(self.degrees / 2)
        constant -= size / 2 * np.log(self.degrees * np.pi)
        return logsumexp(self._terms(points), axis=0) + constant

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw this many rows."""
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        mixing = np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        white = rng.standard_normal((count, self.centres.shape[1])) * mixing
        return self.centres[chosen] + np.vecdot(self.factors[chosen], white[:, None])


def metropolis(current: np.ndarray, proposed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give the step whose proposal each chain holds after each step, or -1 if it has taken none.

    The arguments are log importance weights: of each chain's point, and of steps by chains.
    """
    held = np.full(len(current), -1)
    visited = np.empty(proposed.shape, dtype=int)
    thresholds = proposed + rng.standard_exponential(proposed.shape)
    for step, threshold in enumerate(thresholds):
        accepted = threshold > current
        current = np.where(accepted, proposed[step], current)
        held = np.where(accepted, step, held)
        visited[step] = held
    return visited
