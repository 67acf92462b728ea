"""Metropolis-Hastings with independent proposals, for a costly posterior that is nearly normal.

A draw then takes one evaluation of the density and no gradient. With few parameters, most draws
take none, because a polynomial gives the log density to well within the Monte Carlo error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import softmax

from bayes_mgarch.inference.nuts import Settings

#: Gives the log density at each row.
type LogDensity = Callable[[np.ndarray], np.ndarray]

_TRIAL_POINTS = 250
_MOST_ROUNDS = 4
#: A proposal is refitted until its importance weights have this share of effective draws.
_GOOD_SHARE = 0.6
_MOST_THINNING = 8
#: A polynomial of this degree stands in for the log density of up to this many parameters.
_DEGREE = 4
_MOST_INTERPOLATED = 4
#: It does so only if it misses the log density by less than this, in root mean square.
_LARGEST_ERROR = 0.03


@dataclass(frozen=True)
class Proposal:
    """A multivariate t distribution, with trial points from it and the density at those."""

    centre: np.ndarray
    basis: np.ndarray
    trials: np.ndarray
    values: np.ndarray

    @classmethod
    def fitted(
        cls,
        log_density: LogDensity,
        centre: np.ndarray,
        basis: np.ndarray,
        rng: np.random.Generator,
    ) -> "Proposal":
        """Start from a normal approximation, and move towards the posterior's own moments."""
        size = len(centre)
        found = []
        for _ in range(_MOST_ROUNDS):
            trials = _standard(rng, _TRIAL_POINTS, size)
            found.append(cls(centre, basis, trials, log_density(centre + trials @ basis.T)))
            weights = found[-1].weights
            if found[-1].share > _GOOD_SHARE or size > _MOST_INTERPOLATED:
                break
            # The last proposal counts as a few draws, in case one point has all the weight.
            n_effective = _TRIAL_POINTS * found[-1].share
            mean = weights @ trials
            scatter = (weights * (trials - mean).T) @ (trials - mean)
            covariance = (n_effective * scatter + 5 * np.eye(size)) / (n_effective + 5)
            centre = centre + basis @ mean
            basis = basis @ np.linalg.cholesky(covariance)
        return max(found, key=lambda proposal: proposal.share)

    @property
    def weights(self) -> np.ndarray:
        """The importance weights of the trial points."""
        return softmax(np.maximum(self.values - _log_standard(self.trials), -1e300))

    @property
    def share(self) -> float:
        """The effective share of the trial points."""
        return float(1 / (self.weights @ self.weights) / len(self.trials))

    @property
    def thin(self) -> int:
        """The number of proposals for each draw that is kept, by default."""
        return min(int(np.ceil(_GOOD_SHARE / self.share)), _MOST_THINNING)

    def _evaluate(self, log_density: LogDensity, points: np.ndarray) -> np.ndarray:
        """Give the log density of standard points, from a polynomial where that is accurate."""
        values = np.empty(len(points))
        inside = np.zeros(len(points), dtype=bool)
        radii = np.linalg.norm(self.trials, axis=1)
        reach = np.quantile(radii, 0.93)
        near = radii <= reach
        if points.shape[1] <= _MOST_INTERPOLATED and np.isfinite(self.values[near]).all():
            terms = _monomials(self.trials[near])
            known = self.values[near] - self.values.max()
            inverse = np.linalg.pinv(terms)
            # These are the errors at each trial point if it is left out of the fit.
            errors = (known - terms @ inverse @ known) / (1 - np.vecdot(terms, inverse.T))
            if np.sqrt(self.weights[near] @ errors**2) < _LARGEST_ERROR:
                inside = np.linalg.norm(points, axis=1) <= reach
                values[inside] = _monomials(points[inside]) @ inverse @ known + self.values.max()
        if not inside.all():
            values[~inside] = log_density(self.centre + points[~inside] @ self.basis.T)
        return values

    def sample(
        self, log_density: LogDensity, settings: Settings, rng: np.random.Generator
    ) -> np.ndarray:
        """Give points by chain and draw. Each chain starts from a resampled trial point."""
        thin = settings.thin or self.thin
        proposed = _standard(rng, settings.chains * settings.draws * thin, len(self.centre))
        points = np.vstack([proposed, self.trials])
        values = np.r_[self._evaluate(log_density, proposed), self.values]
        log_weights = values - _log_standard(points)
        thresholds = log_weights[: len(proposed)] + rng.standard_exponential(len(proposed))
        current = len(proposed) + rng.choice(len(self.trials), settings.chains, p=self.weights)
        visited = []
        for candidates in np.arange(len(proposed)).reshape(-1, settings.chains):
            current = np.where(thresholds[candidates] > log_weights[current], candidates, current)
            visited.append(current)
        return self.centre + points[np.transpose(visited[thin - 1 :: thin])] @ self.basis.T


def _degrees(size: int) -> int:
    """Give the proposal's degrees of freedom. In many dimensions, heavy tails would waste draws."""
    return 3 + size if size <= _MOST_INTERPOLATED else 3 * size


def _standard(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    mixing = np.sqrt(_degrees(size) / rng.chisquare(_degrees(size), (count, 1)))
    return rng.standard_normal((count, size)) * mixing


def _log_standard(points: np.ndarray) -> np.ndarray:
    size = points.shape[1]
    return -(_degrees(size) + size) / 2 * np.log1p(np.vecdot(points, points) / _degrees(size))


def _monomials(points: np.ndarray) -> np.ndarray:
    columns = np.column_stack([np.ones(len(points)), points])
    choices = combinations_with_replacement(range(columns.shape[1]), _DEGREE)
    return np.column_stack([columns[:, choice].prod(axis=1) for choice in choices])
