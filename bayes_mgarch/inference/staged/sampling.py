"""Sample the correlation given the margins' draws. Nothing flows back to the margins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from bayes_mgarch.data.checks import MANY_SERIES
from bayes_mgarch.inference import retries
from bayes_mgarch.inference.density import Density, Draws
from bayes_mgarch.inference.diagnosis import Diagnosis, diagnose, mixing
from bayes_mgarch.inference.nuts import Chains, Settings
from bayes_mgarch.inference.optimise import positive_part
from bayes_mgarch.inference.runs import sample_well
from bayes_mgarch.inference.staged.composite import Adjusted, Objective
from bayes_mgarch.inference.staged.coupling import Linearised, matching_order
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.inference.staged.independent import LogDensity, Proposal
from bayes_mgarch.inference.staged.targets import Targets
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.correlation.adcc import DELTA

#: With more series than this, `corr` comes from the sample by default. Its LKJ(1) prior would pull
#: so many correlations towards 0 that `dcc_a` would come out too high.
MOST_SERIES_ESTIMATED_IN_STAGES = 5
#: Independent proposals give way to NUTS if less than this share of them is effective.
_LEAST_SHARE = 0.2


@dataclass(frozen=True)
class Result:
    """The second stage's draws, with the chains joined, and how the margins' draws go with them.

    Attributes
    ----------
    draws
        The entries of the second stage's table. With many series, the targets are left out.
    orders
        For each margin, the number of the draw that goes with each of these.
    targets, stretch
        The statistics of the data, and each draw's factor for `Targets`. `stretch` is None if
        `draws` holds the matrices.
    statistics, mixing, diagnosis
        The sampler's statistics, and R-hat and effective sizes with their verdict.
    """

    draws: Draws
    orders: list[np.ndarray]
    targets: dict[str, np.ndarray]
    stretch: np.ndarray | None
    statistics: dict[str, np.ndarray]
    mixing: pd.DataFrame
    diagnosis: Diagnosis


def values_at(density: Density, point: np.ndarray) -> dict[str, np.ndarray]:
    """Give every entry of the table at one point."""
    return {name: values[0] for name, values in density.constrain(point[None]).items()}


def settled(
    stage: SecondStage, bayesian: bool, max_iterations: int = 200
) -> tuple[Objective, np.ndarray]:
    """Give the objective with its targets held at their values at its maximum, and that point."""
    objective = Objective(stage, stage.density(stage.targets({})), bayesian)
    if not objective.density.table.size:
        point = np.zeros(0)
    else:
        point = objective.maximum(None, max_iterations)
    targets = stage.targets(values_at(objective.density, point))
    del objective  # Its program is large.
    objective = Objective(stage, stage.density(targets), bayesian)
    return objective, objective.maximum(point, max_iterations) if len(point) else point


def with_summaries(density: Density, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Add what the correlation part reports of these draws, such as its persistence."""
    part = density.structure.correlation
    assert part is not None
    summaries = part.summaries(Values(NUMPY, {**values, **density.context}))
    return values | {name: x for name, (_, x) in summaries.items()}


def _mixing(density: Density, chains: Chains, held: set[str]) -> pd.DataFrame:
    """Give R-hat and effective sizes of all that is sampled, and of what is derived from it."""
    table = density.table
    values = with_summaries(density, density.constrain(chains.flat))
    columns: dict[str, np.ndarray] = {}
    for name in (name for name in table.entries if name not in held):
        shown = table.shown(name)
        labels = density.structure.labels(name, table.entries[name].dims)[shown]
        columns |= dict(zip(labels, values[name][:, shown].T, strict=True))
    columns |= {name: x for name, x in values.items() if name not in table.entries and x.ndim == 1}
    draws = pd.DataFrame(columns, range(len(chains.flat)))
    moving = draws.max() - draws.min() > 1e-12 * draws.abs().max()
    return mixing(draws.loc[:, moving | draws.columns.isin(table.labels())], len(chains.points))


def _judged(density: Density, chains: Chains, held: set[str]) -> tuple[pd.DataFrame, Diagnosis]:
    table = _mixing(density, chains, held)
    return table, diagnose(table, chains.statistics, chains.problems, chains.notes)


def _by_nuts(
    density: Density, settings: Settings, held: set[str], rng: np.random.Generator
) -> Chains:
    @lru_cache(maxsize=1)
    def judge(chains: Chains) -> tuple[Diagnosis, bool]:
        return _judged(density, chains, held)[1], bool(chains.problems)

    chains = sample_well(density, settings, judge, rng)
    if chains.interrupted:
        raise KeyboardInterrupt
    return chains


def _by_proposals(
    proposal: Proposal, log_density: LogDensity, settings: Settings, rng: np.random.Generator
) -> Chains:
    """Sample, and do so again with more thinning if few of the draws are effective."""
    while True:
        chains = Chains(proposal.sample(log_density, settings, rng), {})
        found = mixing(pd.DataFrame(chains.flat), settings.chains)
        thin = retries.more_thinning(found, settings, settings.thin or proposal.thin)
        if thin is None:
            return chains
        settings = replace(settings, thin=thin)


def _by_full_likelihood(
    stage: SecondStage,
    objective: Objective,
    mode: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> Chains:
    density = objective.density
    if "corr" in stage.held and stage.structure.n > MOST_SERIES_ESTIMATED_IN_STAGES:
        values, vectors = positive_part(objective.curvature(mode), 0.1)
        proposal = Proposal.fitted(density.log_density, mode, vectors / np.sqrt(values), rng)
        if proposal.share > _LEAST_SHARE:
            return _by_proposals(proposal, density.log_density, settings, rng)
    return _by_nuts(density, settings, stage.held, rng)


def _shifts(
    stage: SecondStage,
    density: Density,
    centre: np.ndarray,
    basis: np.ndarray,
    margins: Sequence[Linearised],
    orders: Sequence[np.ndarray],
) -> np.ndarray:
    """Give how far each draw of the margins moves the second stage's posterior.

    This is one Newton step, with `basis` a root of the inverse Hessian.
    """
    graph = stage.graph
    panel = np.nan_to_num(stage.residuals.values)
    program = density.lower([graph.log_likelihood], {**graph.inputs, graph.panel: panel.shape})
    # With fewer than one deviation, the points stay where the density is finite.
    step = 0.1
    responses = [np.empty((margin.draws.shape[1], len(centre))) for margin in margins]
    for k, direction in enumerate(basis.T):
        above, below = (
            program.value_and_gradient(np.r_[centre + side * step * direction, panel.ravel()])[1]
            for side in (1, -1)
        )
        change = (above - below)[len(centre) :].reshape(panel.shape) / (2 * step)
        for response, margin, row in zip(responses, margins, change, strict=True):
            response[:, k] = row @ margin.slopes
    triples = zip(margins, orders, responses, strict=True)
    return sum(margin.draws[order] @ response for margin, order, response in triples) @ basis.T


def sample_second_stage(
    stage: SecondStage, margins: Sequence[Linearised], settings: Settings, rng: np.random.Generator
) -> Result:
    """Sample at the margins' centre, and then shift each draw to a draw of the margins."""
    n_draws = settings.chains * settings.draws
    multipliers = rng.standard_normal((n_draws, len(stage.residuals.frame)), dtype=np.float32)

    def errors(scores: np.ndarray) -> np.ndarray:
        return (multipliers @ scores.astype(np.float32)).astype(float)

    orders = [
        matching_order(x.draws, errors(x.scores), settings.chains, x.forecast) for x in margins
    ]
    objective, mode = settled(stage, bayesian=True)
    density = objective.density
    order = np.arange(n_draws)
    if not len(mode):
        chains = Chains(np.zeros((settings.chains, settings.draws, 0)), {})
        points = np.zeros((n_draws, 0))
    elif stage.pairs is None:
        chains = _by_full_likelihood(stage, objective, mode, settings, rng)
        values, vectors = positive_part(np.atleast_2d(np.cov(chains.flat.T)), 0.0)
        basis = vectors * np.sqrt(values)
        points = chains.flat + _shifts(
            stage, density, chains.flat.mean(axis=0), basis, margins, orders
        )
    else:
        adjusted = Adjusted.of(objective, mode)
        proposal = Proposal.fitted(adjusted.log_density, adjusted.centre, adjusted.basis, rng)
        chains = _by_proposals(proposal, adjusted.log_density, settings, rng)
        # A pair's error is correlated with those of the other series' margins.
        inverse = np.linalg.inv(adjusted.basis)
        order = matching_order(
            (chains.flat - chains.flat.mean(axis=0)) @ inverse.T,
            errors(adjusted.scores @ np.linalg.inv(adjusted.hessian) @ inverse.T),
            settings.chains,
        )
        shifts = _shifts(stage, density, adjusted.centre, adjusted.plain_basis, margins, orders)
        points = chains.flat[order] + objective.weight * shifts
    table, diagnosis = _judged(density, chains, stage.held)
    draws = {name: x for name, x in density.constrain(points).items() if name not in stage.held}
    targets = {name: x for name, x in density.context.items() if name in (*stage.held, DELTA)}
    stretch = None
    if "corr" in stage.held:
        centre = {name: np.median(x, axis=0) for name, x in draws.items()}
        a, b, g = (float(centre.get(name, 0.0)) for name in ("dcc_a", "dcc_b", "dcc_g"))
        # Joint falls add to the news as well, with the slope of E[n_i n_j] in the correlation.
        pairs = targets["corr"][np.triu_indices(len(margins), 1)]
        a += g * (1 / 4 + np.arcsin(pairs.mean()) / (2 * np.pi))
        found = Targets(targets)
        sample = stage.scores(centre), stage.residuals.present, a, b
        if len(margins) > MANY_SERIES:
            stretch = np.exp(errors(found.influence(*sample)))
        else:
            draws |= found.perturbed(errors(found.influence_on_pairs(*sample)))
    return Result(draws, orders, targets, stretch, chains.statistics, table, diagnosis)
