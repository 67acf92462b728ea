"""The marginal likelihood of a model."""

import zlib
from dataclasses import dataclass

import numpy as np

from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, warn
from bayes_mgarch.fit.fitting import joint_posterior
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.mcmc.bridge import integrate
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.prior_draws import log_prior_mass, require_proper
from bayes_mgarch.model.spec import measures_of
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.arrays import WITH_MEASURES
from bayes_mgarch.seeds import Seed

LARGEST_ERROR = 0.25
_LEAST_OVERLAP = 0.03


@dataclass(frozen=True)
class Evidence:
    """The marginal likelihood of a model, estimated by bridge sampling.

    `Posterior.evidence` makes it. The marginal likelihood is the joint density of all the fitted
    returns, averaged over the prior. It depends on the units of the returns, so compare it only
    between models that were fitted to the same data.

    Attributes
    ----------
    log_evidence : float
        The natural log of the marginal likelihood. Higher is better.
    mc_error : float
        The Monte Carlo standard error of `log_evidence`.
    doubts : tuple of str
        The reasons why the estimate may be further off than `mc_error` suggests, such as chains
        that disagree. It is empty if the estimate is reliable.

    References
    ----------
    Meng, X.-L. and Wong, W. H. (1996). Simulating ratios of normalizing constants via a simple
    identity: a theoretical exploration. *Statistica Sinica* 6, 831–860.

    Frühwirth-Schnatter, S. (2004). Estimating marginal likelihoods for mixture and Markov switching
    models using bridge sampling techniques. *The Econometrics Journal* 7, 143–167.
    """

    log_evidence: float
    mc_error: float
    doubts: tuple[str, ...] = ()

    @printable
    def __repr__(self) -> str:
        figure = f"Log evidence {self.log_evidence:.3f} ± {self.mc_error:.3f}."
        return " ".join([figure, *self.doubts])


def for_evidence(fit: FitState) -> PosteriorState:
    """Refuse a fit that is no posterior."""
    if not isinstance(fit, PosteriorState):
        raise ModelError("Evidence needs a posterior. Fit the model with sample().")
    return fit


def generator(posterior: PosteriorState, seed: Seed) -> np.random.Generator:
    """Seed an analysis. By default the seed follows from the draws, so a repeat is the same."""
    # Above 30 series, the correlation matrix is not among the draws.
    names = (name for name in posterior.table.coefficients if name in posterior.sampled)
    own = zlib.crc32(b"".join(posterior.sampled[name].tobytes() for name in names))
    return np.random.default_rng(own if seed is None else seed)


def estimate(posterior: PosteriorState, rng: np.random.Generator) -> Evidence:
    """Estimate the evidence, and leave it to the caller to pass on any doubts."""
    posterior = posterior.as_sampled("evidence")
    table = posterior.table
    density = posterior.density
    require_proper(table, "the evidence")
    if posterior.shape[1] < 20 or np.prod(posterior.shape) < 4 * table.size:
        raise ModelError("There are too few draws to estimate the evidence. Raise draws.")
    chains = list(posterior.points.reshape(*posterior.shape, -1))
    with repeatable_numerics():
        integral = integrate(density, chains, rng)
        log_mass, mass_error = log_prior_mass(table, density.context, rng)
    error = float(np.hypot(integral.error, mass_error))
    doubts = []
    if not (error < LARGEST_ERROR and integral.overlap > _LEAST_OVERLAP):
        doubts.append("The draws are too few for a posterior of this shape. Raise draws.")
    found = posterior.diagnosis
    # Few effective draws only widen the error, but chains that disagree or diverge bias the result.
    if posterior.problems or not found.max_r_hat < 1.05 or found.divergent > 0.02:
        doubts.append(f"Sampling is in doubt. {found.problems[0]}")
    return Evidence(float(integral.value - log_mass), error, tuple(doubts))


def _on_returns_alone(posterior: PosteriorState, rng: np.random.Generator) -> PosteriorState:
    """Sample again without the density of the realized measures, which then act as regressors."""
    context = posterior.context | {WITH_MEASURES: np.array(0.0)}
    density = Density(posterior.structure, posterior.fitted_data, context)
    settings = Settings(posterior.shape[1], chains=posterior.shape[0])
    found = joint_posterior(density, settings, rng, once=True)
    found.density = density
    return found


def evidence(posterior: PosteriorState, seed: Seed) -> Evidence:
    """Implement `Posterior.evidence`."""
    posterior = posterior.as_sampled("evidence")
    rng = generator(posterior, seed)
    result = estimate(
        _on_returns_alone(posterior, rng) if measures_of(posterior.spec) else posterior, rng
    )
    if result.doubts:
        warn(f"The evidence is unreliable. {' '.join(result.doubts)}", ReliabilityWarning)
    return result
