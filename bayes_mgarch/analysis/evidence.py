"""The marginal likelihood of a model."""

import zlib
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, warn
from bayes_mgarch.inference.bridge import integrate
from bayes_mgarch.inference.prior_draws import log_prior_mass, require_proper
from bayes_mgarch.results.posterior import PosteriorState
from bayes_mgarch.spec import Seed

_LARGEST_ERROR = 0.25
_LEAST_OVERLAP = 0.03


@dataclass(frozen=True)
class Evidence:
    """The natural log of the marginal likelihood, in the units of the returns.

    Attributes
    ----------
    log_evidence, mc_error
        The estimate and its Monte Carlo standard error.
    doubts
        Why it may be further off than that, in words. Empty if it is reliable.
    """

    log_evidence: float
    mc_error: float
    doubts: tuple[str, ...] = ()

    def __repr__(self) -> str:
        figure = f"Log evidence {self.log_evidence:.3f} ± {self.mc_error:.3f}."
        return " ".join([figure, *self.doubts])


def generator(posterior: PosteriorState, seed: Seed) -> np.random.Generator:
    """Seed an analysis. By default the seed follows from the draws, so a repeat is the same."""
    own = zlib.crc32(np.ascontiguousarray(posterior.statistics["energy"]).tobytes())
    return np.random.default_rng(own if seed is None else seed)


def estimate(posterior: PosteriorState, rng: np.random.Generator) -> Evidence:
    """Estimate the evidence, and leave it to the caller to pass on any doubts."""
    table, density = posterior.table, posterior.density
    require_proper(table, "the evidence")
    if posterior.shape[1] < 20 or np.prod(posterior.shape) < 4 * table.size:
        raise ModelError("There are too few draws to estimate the evidence. Raise draws.")
    chains = list(posterior.points.reshape(*posterior.shape, -1))
    with threadpool_limits(1):
        integral = integrate(density, chains, rng)
        log_mass, mass_error = log_prior_mass(table, density.context, rng)
    error, doubts = float(np.hypot(integral.error, mass_error)), []
    if not (error < _LARGEST_ERROR and integral.overlap > _LEAST_OVERLAP):
        doubts.append("The draws are too few for a posterior of this shape. Raise draws.")
    found = posterior.diagnosis
    # Few effective draws only widen the error, but chains that disagree or diverge bias the result.
    if posterior.problems or not found.max_r_hat < 1.05 or found.divergent > 0.02:
        doubts.append(f"Sampling is in doubt. {found.problems[0]}")
    return Evidence(float(integral.value - log_mass), error, tuple(doubts))


def evidence(posterior: PosteriorState, seed: Seed) -> Evidence:
    """Implement `Posterior.evidence`."""
    result = estimate(posterior, generator(posterior, seed))
    if result.doubts:
        warn(f"The evidence is unreliable. {' '.join(result.doubts)}", ReliabilityWarning)
    return result
