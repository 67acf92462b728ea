"""Pool margins that were sampled apart, by reweighting their draws.

Each margin was sampled under its default prior. Given the centres and the spreads, a draw's weight
is the pooled prior's density over the default one's, and the mean of a margin's weights is its
likelihood of those centres and spreads (Hogg, Myers and Bovy, 2010). They are sampled from the
product of these likelihoods, and each margin's draws are then resampled.

Everything here is on the scale of the link, where the pooled prior is normal. A point holds the
centres, and then the logs of the spreads.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import logsumexp

from bayes_mgarch.inference.importance import systematic
from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.mixture import MixtureSampler, Target
from bayes_mgarch.inference.mcmc.proposals import Proposal
from bayes_mgarch.inference.mcmc.runs import run_until
from bayes_mgarch.inference.optimise import positive_part

#: This share of a margin's own standard deviation is added, in quadrature, to the spread that it
#: sees. A narrower prior would leave too few of its draws with any weight.
_FLOOR = 0.25
#: The likelihood of a point is a mean over at most this many of a margin's draws.
_MOST_DRAWS = 1000
#: A margin's weights are averaged over this many points.
_AVERAGED = 250


@dataclass(frozen=True)
class Hierarchy:
    """One pooled quantity.

    Attributes
    ----------
    members : ndarray
        The positions of the series that share it.
    linked : ndarray
        Their draws of it, as members by draws.
    log_defaults : ndarray
        The log density of the default prior at those draws.
    log_prior : callable
        The log density of the centre's prior, up to a constant.
    scale : float
        The scale of the spread's half-normal prior.
    """

    members: np.ndarray
    linked: np.ndarray
    log_defaults: np.ndarray
    log_prior: Callable[[np.ndarray], np.ndarray]
    scale: float


class _Margin:
    """The draws of all that is pooled in one series."""

    def __init__(self, hierarchies: list[Hierarchy], series: int) -> None:
        self._own = [k for k, x in enumerate(hierarchies) if series in x.members]
        rows = [(hierarchies[k], hierarchies[k].members == series) for k in self._own]
        linked = np.concatenate([x.linked[row] for x, row in rows])
        log_default = np.concatenate([x.log_defaults[row] for x, row in rows]).sum(axis=0)
        self._mean = linked.mean(axis=1)
        self._floor = _FLOOR**2 * linked.var(axis=1)
        centred = linked - self._mean[:, None]
        self._features = np.vstack([centred**2, centred, log_default])

    def log_weights(self, points: np.ndarray, step: int = 1) -> np.ndarray:
        """Give the log weight of every `step`-th draw, as points by draws."""
        centres, log_spreads = (half[:, self._own] for half in np.hsplit(points, 2))
        centres = centres - self._mean
        variances = np.exp(2 * log_spreads) + self._floor
        slopes = np.column_stack([-0.5 / variances, centres / variances, -np.ones(len(points))])
        constant = -0.5 * (centres**2 / variances + np.log(variances)).sum(axis=1)
        return slopes @ self._features[:, ::step] + constant[:, None]


class PooledPosterior:
    """The posterior of the centres and spreads, with the margins' own parameters averaged out."""

    def __init__(self, hierarchies: list[Hierarchy]) -> None:
        self._hierarchies = hierarchies
        members = np.unique(np.concatenate([x.members for x in hierarchies]))
        self._margins = {int(i): _Margin(hierarchies, i) for i in members}
        self._step = -(-hierarchies[0].linked.shape[1] // _MOST_DRAWS)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Give the log density at each row, up to a constant."""
        total = np.zeros(len(points))
        centres, log_spreads = np.hsplit(points, 2)
        for x, centre, log_spread in zip(self._hierarchies, centres.T, log_spreads.T, strict=True):
            total += x.log_prior(centre) + log_spread - np.exp(2 * log_spread) / (2 * x.scale**2)
        for first in range(0, len(points), _MOST_DRAWS):
            block = slice(first, first + _MOST_DRAWS)
            for margin in self._margins.values():
                logs = margin.log_weights(points[block], self._step)
                top = logs.max(axis=1)
                total[block] += top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
        return np.where(np.isnan(total), -np.inf, total)

    def sample(self, settings: Settings, rng: np.random.Generator) -> Chains:
        """Run the mixture sampler, whose proposal starts from the mode."""
        means = [x.linked.mean(axis=1) for x in self._hierarchies]
        start = [*map(np.mean, means), *(np.log(x.scale / 2) for x in self._hierarchies)]
        peak = optimize.minimize(
            lambda point: -self.log_density(point[None])[0], start, options={"gtol": 1e-2}
        )
        values, vectors = positive_part((peak.hess_inv + peak.hess_inv.T) / 2, 1e-8)
        rough = Proposal.around(peak.x[None], vectors * np.sqrt(values))
        sampler = MixtureSampler(Target(self.log_density), rough).adapt(rng)
        return run_until(sampler, pd.DataFrame, settings, rng)

    def resampled(self, points: np.ndarray, rng: np.random.Generator) -> dict[int, np.ndarray]:
        """Give the positions of the draws that each series keeps, in the order of its chains."""
        few = points[:: -(-len(points) // _AVERAGED)]
        chosen = {}
        for i, margin in self._margins.items():
            logs = margin.log_weights(few)
            logs = logsumexp(logs - logsumexp(logs, axis=1, keepdims=True), axis=0)
            chosen[i] = systematic(logs - logsumexp(logs), rng)
        return chosen
