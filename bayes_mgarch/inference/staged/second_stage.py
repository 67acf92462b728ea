"""Sample the correlation given the margins' draws. Nothing flows back to the margins."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_mgarch.inference.density import Density, Draws
from bayes_mgarch.inference.mcmc.chains import Chains, Settings
from bayes_mgarch.inference.mcmc.diagnosis import mixing
from bayes_mgarch.inference.mcmc.mixture import MixtureSampler, Target
from bayes_mgarch.inference.mcmc.proposals import Proposal
from bayes_mgarch.inference.mcmc.runs import run_until
from bayes_mgarch.inference.mcmc.sampling import mixture_sampler, run_sampler
from bayes_mgarch.inference.mcmc.starts import find_modes
from bayes_mgarch.inference.optimise import Box, positive_part
from bayes_mgarch.inference.prior_draws import log_prior_mass, require_proper
from bayes_mgarch.inference.staged.bias import is_biased, without_bias
from bayes_mgarch.inference.staged.composite import Adjusted
from bayes_mgarch.inference.staged.coupling import Linearised, matching_order, matching_orders
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.plan import STRETCH
from bayes_mgarch.inference.staged.targets import largest_ratio
from bayes_mgarch.inference.target_draws import SharedTargets, perturbed
from bayes_mgarch.parts.correlation.adcc import DELTA

#: Slopes are taken over this share of a deviation, so that the density stays finite.
_STEP = 0.1
_EVIDENCE_POINTS = 500
#: A composite likelihood is costly, and nearly normal, so it has fewer proposals than draws.
_ECONOMY = 0.35


@dataclass(frozen=True)
class Result:
    """The second stage's draws, with the chains joined, and how the margins' draws go with them.

    Attributes
    ----------
    draws
        The entries of the second stage's table. Shared targets have a `STRETCH` instead.
    orders
        For each margin, the number of the draw that goes with each of these.
    targets
        The targets at the data's own statistics.
    chains
        The chains as they ran.
    """

    draws: Draws
    orders: list[np.ndarray]
    targets: dict[str, np.ndarray]
    chains: Chains


def values_at(density: Density, point: np.ndarray) -> dict[str, np.ndarray]:
    """Give every entry of the table at one point."""
    return {name: values[0] for name, values in density.constrain(point[None]).items()}


def _chains(
    stage: SecondStage, density: Density, settings: Settings, rng: np.random.Generator
) -> tuple[Chains, Adjusted | None]:
    if not stage.plan.is_composite:
        if settings.sampler == "auto" and "corr" in stage.table.matrices:  # Few are then sampled.
            settings = replace(settings, sampler="mixture")
        return run_sampler(density, settings, rng), None
    adjusted = Adjusted.of(stage, density, find_modes(density, rng)[0].point)
    target = Target(adjusted.log_density, cores=settings.n_cores)
    sampler = MixtureSampler(
        target, Proposal.around(adjusted.centre[None], adjusted.basis), economy=_ECONOMY
    )
    return run_until(sampler.adapt(rng), density.monitored, settings, rng), adjusted


def sample_second_stage(
    stage: SecondStage, margins: Sequence[Linearised], settings: Settings, rng: np.random.Generator
) -> Result:
    """Sample at the margins' centre, and then shift each draw to a draw of the margins."""
    n_draws = settings.chains * settings.draws
    multipliers = rng.standard_normal((n_draws, len(stage.residuals.frame)), dtype=np.float32)

    def errors(terms: np.ndarray) -> np.ndarray:
        return (multipliers @ terms.astype(np.float32)).astype(float)

    # The matching needs no Python, and so goes on beside the search for the mode.
    with ThreadPoolExecutor(1) as pool:
        matching = pool.submit(matching_orders, margins, multipliers, settings.chains)
        density = stage.density()
        found = _chains(stage, density, settings, rng) if density.size else None
        orders = matching.result()
    empty = np.zeros((settings.chains, settings.draws, 0))
    chains = Chains(empty, {}, mixing=mixing(pd.DataFrame(index=range(n_draws)), settings.chains))
    points = chains.flat
    if found is not None:
        chains, adjusted = found
        if chains.interrupted:
            raise KeyboardInterrupt
        points = chains.flat
        centre = points.mean(axis=0)
        values, vectors = positive_part(np.atleast_2d(np.cov(points.T)), 0.0)
        basis = vectors * np.sqrt(values)
        if adjusted is not None:
            # A group's error is correlated with those of the other series' margins.
            inverse = np.linalg.inv(adjusted.basis)
            terms = adjusted.scores @ np.linalg.inv(adjusted.hessian) @ inverse.T
            white = (points - centre) @ inverse.T
            points = points[matching_order(white, errors(terms), settings.chains)]
            basis = np.sqrt(adjusted.weight) * adjusted.plain_basis
        # One Newton step, with `basis` a root of the inverse Hessian, takes each draw to where its
        # own margins and target would put it.
        ends = [
            (values_at(density, centre - step), values_at(density, centre + step), 2 * _STEP)
            for step in _STEP * basis.T
        ]
        slopes = [([i], margin.slopes[None]) for i, margin in enumerate(margins)]
        responses, from_target = stage.inheritance(values_at(density, centre), ends, slopes)
        triples = zip(margins, orders, responses, strict=True)
        pushes = sum(margin.draws[order] @ response for margin, order, response in triples)
        if is_biased(stage.whole):
            # The priors pull all the margins one way, which does not average out over the series.
            # Their scores would undo that. The pull may be right, so each draw undoes some share.
            pull = sum(x.scores.sum(axis=0) @ y for x, y in zip(margins, responses, strict=True))
            pushes += rng.random((n_draws, 1)) * pull
        points = points + (pushes + errors(from_target)) @ basis.T
        points += _bias_correction(stage, density, centre, basis @ basis.T)
    typical = values_at(density, np.median(points, axis=0))
    targets = stage.targets(typical)
    if {"corr", "dcc_nbar"} <= targets.keys():  # dcc_g follows from the δ of the final targets.
        targets |= {DELTA: largest_ratio(targets)}
        context = density.context | {DELTA: targets[DELTA]}
        density = Density(stage.structure, stage.data, context, stage.kind)
    draws = density.constrain(points)
    if stage.shares_targets:
        influence, pairs = stage.influence(typical)
        draws[STRETCH] = np.exp(errors(SharedTargets(targets).log_stretch(influence, pairs)))
    elif "corr" in targets:
        matrices = {name: targets[name] for name in stage.table.matrices}
        draws |= perturbed(
            matrices, errors(np.hstack([x for x, _ in stage.whole_influence(typical)]))
        )
    else:
        draws |= {name: np.tile(matrix, (n_draws, 1, 1)) for name, matrix in targets.items()}
    return Result(draws, orders, targets if "corr" in targets else {}, chains)


def _bias_correction(
    stage: SecondStage, density: Density, centre: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Give what to add to every draw. A sampled `corr` and pairs are both integrated out."""
    has_blocks = "corr" in stage.table.matrices and stage.plan.likelihood != "pairs"
    if not (has_blocks and is_biased(stage.whole)):
        return np.zeros(len(centre))
    shared = density.table.per_coordinate(lambda free: not free.parameter.dims)
    corrected, _ = without_bias(
        stage,
        lambda point: values_at(density, point),
        centre,
        covariance * np.outer(shared, shared),
        Box.open(len(centre)),
        stage.group_targets(values_at(density, centre))["corr"],
    )
    return corrected - centre


def log_evidences(
    stage: SecondStage, others: Sequence[SecondStage], rng: np.random.Generator
) -> list[tuple[float, float]]:
    """Give the log evidence of the stage and of each other one, with its Monte Carlo error.

    All are given the margins. A composite likelihood has the weight that suits the first.
    """
    weight = 1.0
    if stage.plan.is_composite:
        density = stage.density()
        weight = Adjusted.of(stage, density, find_modes(density, rng)[0].point).weight
    found = []
    for own in (stage, *others):
        density = replace(own, chosen=stage.groups).density(weight)
        if not density.size:
            found.append((float(density.program(np.zeros(0))[0]), 0.0))
            continue
        require_proper(density.table, "the evidence")
        sampler = mixture_sampler(density, Settings(), rng)
        value, error = sampler.log_integral(_EVIDENCE_POINTS, rng)
        log_mass, mass_error = log_prior_mass(density.table, density.context, rng)
        found.append((value - log_mass, float(np.hypot(error, mass_error))))
    return found
