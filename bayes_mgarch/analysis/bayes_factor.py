"""Bayes factors against a nested model, from the two marginal likelihoods."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.analysis.evidence import Evidence, estimate, generator
from bayes_mgarch.analysis.staged_scores import correlation_evidences
from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, listed, warn
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.inference.importance import GOOD_K, smooth
from bayes_mgarch.inference.joint import density_of
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table, dims_of
from bayes_mgarch.parts.base import Correlation
from bayes_mgarch.parts.parameters import base_name
from bayes_mgarch.parts.prior import Unpooled
from bayes_mgarch.seeds import Seed

#: Kass and Raftery's (1995) scale, in natural log units.
_STRENGTHS = ((5.0, "very strong"), (3.0, "strong"), (1.0, "positive"))


@dataclass(frozen=True)
class BayesFactor:
    """The Bayes factor of a model against one that is nested in it.

    `Posterior.bayes_factor` makes it. The factor is the ratio of the two marginal likelihoods.

    Attributes
    ----------
    log_bf : float
        The natural log of the factor. A positive value favours the larger model.
    mc_error : float
        The Monte Carlo standard error of `log_bf`, from those of both marginal likelihoods.
    verdict : str
        The result in words, on the scale of Kass and Raftery (1995). The evidence is "positive"
        if the size of `log_bf` is at least 1, "strong" from 3 and "very strong" from 5. Below 1
        the verdict is "inconclusive". It ends in "(unreliable)" if either marginal likelihood is
        in doubt.

    References
    ----------
    Kass, R. E. and Raftery, A. E. (1995). Bayes factors. *Journal of the American Statistical
    Association* 90, 773–795.
    """

    log_bf: float
    mc_error: float
    verdict: str

    @printable
    def __repr__(self) -> str:
        return f"Log Bayes factor {self.log_bf:.2f} ± {self.mc_error:.2f}: {self.verdict}"


def _table_of(nested: ModelSpec, full: Table) -> Table:
    """Give the table of a nested model, in the same form as the `full` one if that is possible."""
    layout = full.structure.layout
    table = Table(Structure(nested, layout), True, spare=True)
    lost = {x.name for x in full.parameters} - {x.name for x in table.parameters}
    if lost and nested.priors:
        # Naming what only the full model's form samples keeps that form.
        kept = dict.fromkeys(set(map(base_name, lost)) & full.structure.dims.keys(), Unpooled())
        with suppress(ModelError):
            held = replace(nested, priors={**kept, **nested.priors})
            return Table(Structure(held, layout), True, spare=True)
    return table


class Nested:
    """The model that is left when more parameters of a posterior's model are fixed."""

    def __init__(self, posterior: PosteriorState, restrictions: Mapping[str, Any]) -> None:
        self.posterior = posterior
        full = posterior.table
        model = posterior.spec
        structure = full.structure
        fixed = dict(model.fixed)
        for name, value in replace(model, fixed=restrictions).fixed.items():
            dims = dims_of(full, name)
            new, old = (structure.spread(name, dims, x) for x in (value, fixed.get(name, np.nan)))
            if (np.abs(new - old) > 0).any():
                raise ModelError(f"The model already fixes {name}, at another value.")
            fixed[name] = np.fmax(new, old)
        bare = _table_of(replace(model, fixed=fixed), full)
        model = bare.structure.model
        # A parameter that is now wholly fixed loses its prior. The other priors are unchanged.
        priors = {k: v for k, v in model.priors.items() if not bare.idle & {k, f"{k}_vine"}}
        self.model: ModelSpec = replace(model, priors=priors)
        null_values = {parameter.name: parameter.fixed for parameter in bare.parameters}
        if null_values.keys() != {parameter.name for parameter in full.parameters}:
            sampled = dict.fromkeys(base_name(free.name) for free in full.free)
            raise ModelError(
                f"Fixing {', '.join(restrictions)} like this has no meaning under the model's "
                f"priors, which are on {', '.join(sampled)}. Fix one of those."
            )
        #: Every entry that is sampled in either model: the null's value, or NaN if it is free.
        self.fixed = null_values
        self.removed = ~np.isnan(full.per_coordinate(lambda free: null_values[free.name]))
        bare.guess(posterior.context)

    def evidence(self, rng: np.random.Generator) -> Evidence:
        """Sample the nested model, with half as many chains, and estimate its evidence."""
        posterior = self.posterior
        data = posterior.fitted_data
        if not Table(Structure.of(self.model, data), True).size:
            return Evidence(fitting.fix(self.model, data, {}).loglik, 0.0)
        settings = Settings(max(posterior.shape[1], 200), chains=max(posterior.shape[0] // 2, 2))
        density = density_of(self.model, data)
        return estimate(fitting.joint_posterior(density, settings, rng, once=True), rng)

    @cached_property
    def _null_point(self) -> np.ndarray:
        """The null's unconstrained value of each coordinate; infinite on a boundary."""
        posterior = self.posterior
        draws = {x.name: posterior.flat[x.name] for x in posterior.table.free}
        moved = {k: np.where(np.isnan(self.fixed[k]), v, self.fixed[k]) for k, v in draws.items()}
        return posterior.density.unconstrain(moved)

    def shift(self, factor: float) -> float:
        """Give the change in the log factor if the tested prior were `factor` times as wide.

        The prior is stretched about the null value, in the unconstrained coordinates. If the null
        value is on a bound, the distance from that bound is stretched. The draws are reweighted to
        the new prior, and the result is NaN if the weights are unreliable.
        """
        table = self.posterior.table
        if table.tilts or table.hyperparameters:  # The tested prior is then no factor of its own.
            return np.nan
        points = self.posterior.points
        null = self._null_point
        interior = np.isfinite(null)
        with np.errstate(invalid="ignore"):
            source = np.where(
                interior, null + (points - null) / factor, points + np.sign(null) * np.log(factor)
            )
        source = np.where(self.removed, source, points)
        both = self.posterior.density.log_priors(np.vstack([source, points]), jacobian=True)
        ratios = both[: len(points)] - both[len(points) :] - interior * np.log(factor)
        log_ratios = np.nan_to_num(ratios[:, self.removed].sum(axis=1), nan=-np.inf, neginf=-np.inf)
        if smooth(log_ratios)[1] > GOOD_K:
            return np.nan
        return float(logsumexp(log_ratios) - np.log(len(points)))


class Replaced(Nested):
    """The model that is left when a posterior's correlation part gives way to a simpler one."""

    def __init__(self, posterior: PosteriorState, correlation: Correlation) -> None:
        self.posterior = posterior
        model = posterior.spec
        assert model.correlation is not None
        gone = model.correlation.names() - correlation.names()
        priors, fixed = (
            {name: value for name, value in given.items() if name not in gone}
            for given in (model.priors, model.fixed)
        )
        if getattr(model.correlation, "target", "") in ("estimate", "sample"):
            correlation = replace(correlation, target=model.correlation.target)  # type: ignore[attr-defined, call-arg]
        self.model = replace(model, correlation=correlation, priors=priors, fixed=fixed)
        self.removed = posterior.table.per_coordinate(lambda free: free.name in gone)

    def shift(self, factor: float) -> float:
        """Give NaN, since no one prior is tested."""
        return np.nan


class Judge:
    """Puts the ratios of one model's evidence to others' into words, and gathers their doubts."""

    def __init__(self, full: Evidence) -> None:
        self._full = full
        self._doubts: dict[str, str] = {}

    def against(self, null: Evidence, feature: str) -> BayesFactor:
        """Give the factor in favour of the feature that `null` lacks."""
        full = self._full
        log_bf = full.log_evidence - null.log_evidence
        strength = next((word for least, word in _STRENGTHS if abs(log_bf) >= least), None)
        side = "for" if log_bf > 0 else "against"
        verdict = f"{strength} evidence {side} {feature}" if strength else "inconclusive"
        doubts = (*full.doubts, *(f"In the nested model: {doubt}" for doubt in null.doubts))
        if doubts:
            self._doubts.setdefault(feature, " ".join(doubts))
            verdict += " (unreliable)"
        return BayesFactor(log_bf, float(np.hypot(full.mc_error, null.mc_error)), verdict)

    def warn(self) -> None:
        """Warn once of all the factors that are in doubt."""
        if self._doubts:
            first = next(iter(self._doubts.values()))
            features = listed(self._doubts)
            warn(f"The Bayes factor for {features} is unreliable. {first}", ReliabilityWarning)


def bayes_factor(
    posterior: PosteriorState, restrictions: Mapping[str, Any], seed: Seed
) -> BayesFactor:
    """Implement `Posterior.bayes_factor`."""
    structure = posterior.structure
    shared = {"copula_nu", *(structure.correlation.names() if structure.correlation else ())}
    others = sorted(set(restrictions) - shared)
    posterior = posterior.as_sampled("Bayes factor", needs_joint=False)
    if posterior.stages is not None and others:
        raise ModelError(
            "A posterior that was sampled in stages has Bayes factors for the parameters of its "
            f"correlation, such as dcc_a, and not for {listed(others)}. "
            'Use hypotheses(), which weighs each series alone, or sample with method="joint".'
        )
    nested = Nested(posterior, restrictions)
    rng = generator(posterior, seed)
    if not nested.removed.any():
        raise ModelError(
            "These fixed values leave the model as it is, so there is nothing to compare."
        )
    if posterior.stages is None:
        full, null = estimate(posterior, rng), nested.evidence(rng)
    else:
        full, null = correlation_evidences(posterior, [nested.model], rng)
    judge = Judge(full)
    factor = judge.against(null, f"free {', '.join(restrictions)}")
    judge.warn()
    return factor
