"""Metropolis-Hastings with independent proposals, for a costly posterior that is nearly normal.

A draw takes one evaluation of the density and no gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_mgarch.inference.mcmc.chains import Chains, Sampler, Settings
from bayes_mgarch.inference.mcmc.proposals import Mixture, metropolis
from bayes_mgarch.parts.sample import Effort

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
class Independence(Sampler):
    """A t distribution that proposes, with trial points from it and the log density at those.

    With `interpolates`, a polynomial through the trial points replaces most evaluations, where it
    is accurate to well within the Monte Carlo error.
    """

    log_density: LogDensity
    proposal: Mixture
    trials: np.ndarray
    values: np.ndarray
    interpolates: bool = False

    @classmethod
    def fitted(
        cls,
        log_density: LogDensity,
        centre: np.ndarray,
        basis: np.ndarray,
        rng: np.random.Generator,
        interpolates: bool = False,
    ) -> Self:
        """Start from a normal approximation, and move towards the posterior's own moments."""
        size = len(centre)
        # In many dimensions, heavy tails would waste draws.
        degrees = 3 + size if size <= _MOST_INTERPOLATED else 3 * size
        covariance = basis @ basis.T
        found: list[Self] = []
        while len(found) < _MOST_ROUNDS:
            factor = np.linalg.cholesky(covariance)
            proposal = Mixture(np.ones(1), centre[None], factor[None], degrees)
            trials = proposal.draw(_TRIAL_POINTS, rng)
            found.append(cls(log_density, proposal, trials, log_density(trials), interpolates))
            share = found[-1].share
            if share > _GOOD_SHARE or share < max(earlier.share for earlier in found):
                break
            # The last proposal counts as some draws, in case a few points have all the weight.
            trust = share / (share + (5 + size**2 / 2) / _TRIAL_POINTS)
            weights = found[-1].weights
            mean = weights @ trials
            scatter = (weights * (trials - mean).T) @ (trials - mean)
            centre = centre + np.sqrt(trust) * (mean - centre)
            covariance = covariance + trust * (scatter - covariance)
        return max(found, key=lambda sampler: sampler.share)

    @cached_property
    def weights(self) -> np.ndarray:
        """The importance weights of the trial points."""
        return softmax(np.maximum(self.values - self.proposal.log_density(self.trials), -1e300))

    @property
    def share(self) -> float:
        """The effective share of the trial points."""
        return float(1 / (self.weights @ self.weights) / len(self.trials))

    @property
    def effort(self) -> Effort:  # type: ignore[override]
        """The default settings, which thin by as much as the proposal falls short."""
        return Effort(thin=min(int(np.ceil(_GOOD_SHARE / self.share)), _MOST_THINNING))

    def log_integral(self, count: int, rng: np.random.Generator) -> tuple[float, float]:
        """Integrate the density by importance sampling. Give the log, and its standard error."""
        points = self.proposal.draw(count, rng)
        logs = self.log_density(points) - self.proposal.log_density(points)
        variance = max((softmax(logs) ** 2).sum() - 1 / count, 0.0)
        return float(logsumexp(logs) - np.log(count)), float(np.sqrt(variance))

    def _standard(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.proposal.factors[0], (points - self.proposal.centres).T).T

    def _interpolated(self, points: np.ndarray) -> np.ndarray:
        """Give the polynomial at each row, or NaN where it cannot be trusted."""
        values = np.full(len(points), np.nan)
        trials = self._standard(self.trials)
        radii = np.linalg.norm(trials, axis=1)
        reach = np.quantile(radii, 0.93)
        near = radii <= reach
        is_small = points.shape[1] <= _MOST_INTERPOLATED
        if not (self.interpolates and is_small and np.isfinite(self.values[near]).all()):
            return values
        terms = _monomials(trials[near])
        known = self.values[near] - self.values.max()
        inverse = np.linalg.pinv(terms)
        # These are the errors at each trial point if it is left out of the fit.
        errors = (known - terms @ inverse @ known) / (1 - np.vecdot(terms, inverse.T))
        if np.sqrt(self.weights[near] @ errors**2) < _LARGEST_ERROR:
            standard = self._standard(points)
            inside = np.linalg.norm(standard, axis=1) <= reach
            values[inside] = _monomials(standard[inside]) @ inverse @ known + self.values.max()
        return values

    def run(self, settings: Settings, rng: np.random.Generator) -> Chains:
        """Make one run. Each chain starts from a resampled trial point."""
        thin = settings.thin or self.effort.thin
        n_chains = settings.chains
        starts = rng.choice(len(self.trials), n_chains, p=self.weights)
        proposed = self.proposal.draw(n_chains * settings.draws * thin, rng)
        values = self._interpolated(proposed)
        exact = np.isnan(values)
        if exact.any():
            values[exact] = self.log_density(proposed[exact])
        points = np.vstack([self.trials[starts], proposed])
        logs = np.r_[self.values[starts], values] - self.proposal.log_density(points)
        steps = 1 + metropolis(logs[:n_chains], logs[n_chains:].reshape(-1, n_chains), rng)
        places = steps[thin - 1 :: thin] * n_chains + np.arange(n_chains)
        chains = Chains(points[places.T], {}, thin=thin)
        note = (
            f"A polynomial that is accurate to {_LARGEST_ERROR} stood in for the correlation's log "
            f"density at {1 - exact.mean():.0%} of the proposals."
        )
        return chains if exact.all() else replace(chains, notes=(note,))


def _monomials(points: np.ndarray) -> np.ndarray:
    columns = np.column_stack([np.ones(len(points)), points])
    choices = combinations_with_replacement(range(columns.shape[1]), _DEGREE)
    return np.column_stack([columns[:, choice].prod(axis=1) for choice in choices])
