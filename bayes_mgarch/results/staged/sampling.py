"""Sample a posterior in stages."""

from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import asdict, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.checkpoint import Entry, resume
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ConvergenceWarning, warn
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.inference.retries import shortfall
from bayes_mgarch.inference.staged.dependence import SecondStage, structure_of
from bayes_mgarch.inference.staged.pairs import choose_pairs
from bayes_mgarch.inference.staged.sampling import Result, sample_second_stage
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.results.fitting import warn_of_doubts
from bayes_mgarch.results.staged.fits import CORRELATION, POOLING, STRETCH, Record, StagedPosterior
from bayes_mgarch.results.staged.margins import Sampled, Sampler, Universe
from bayes_mgarch.results.staged.merging import Piece, merged, restated
from bayes_mgarch.results.staged.plan import Plan
from bayes_mgarch.results.staged.pooling import Pooling, pool
from bayes_mgarch.results.state import FitState
from bayes_mgarch.spec import Seed, as_text, entropy
from bayes_mgarch.tasks import pass_on


def second_stage(universe: Universe, plan: Plan, residuals: list[np.ndarray]) -> SecondStage:
    """Set up the second stage on the margins' residuals."""
    pairs = choose_pairs(universe.data.frame.to_numpy()) if plan.by_pairs else None
    structure = structure_of(universe.structure, plan.by_pairs)
    return SecondStage(structure, universe.panel(residuals), pairs, plan.shrink)


def sample(
    structure: Structure,
    returns: Returns,
    plan: Plan,
    settings: Settings,
    seed: Seed,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> StagedPosterior:
    """Implement `Model.sample` for a plan."""
    universe = Universe(structure, returns, plan, settings.chains * settings.draws)
    Table(universe.structure, True).warn_if_unconstrained()
    root = entropy(seed)
    cores = settings.cores if executor is None else settings.cores or 1
    sampler = Sampler(
        replace(settings, progressbar=False, cores=cores), structure.copula is not None
    )
    tasks = universe.tasks()
    entries = {}
    if checkpoint is not None:
        # Without a seed, the margins of any earlier run without a seed are reused.
        options = asdict(replace(sampler.settings, cores=None))
        given = [options, sampler.as_scores, None if seed is None else root]
        entries = {
            name: Entry(checkpoint, "margin", [as_text(model), given], data)
            for name, (model, data) in tasks.items()
        }
    outcomes = resume(
        sampler,
        tasks,
        entries,
        random_seed=root,
        executor=executor,
        progressbar=settings.progressbar,
        what="Sampling each series",
    )
    universe.drop({name: x.error for name, x in outcomes.items() if x.error is not None})
    pass_on({x: outcomes[x] for x in universe.data.frame}, "series", "Fit one alone for details.")
    present = zip(universe.data.frame, universe.data.present.T, strict=True)
    margins = {name: Sampled(outcomes.pop(name).value, dates) for name, dates in present}
    shape = settings.chains, settings.draws
    elsewhere = structure_of(universe.structure, plan.by_pairs).model.priors
    pooling = pool(universe, margins, elsewhere, shape, np.random.default_rng([root, 1]))
    linearised = [margin.linearised for margin in margins.values()]
    stage = second_stage(universe, plan, [margin.residuals for margin in linearised])
    with repeatable_numerics(), np.errstate(all="ignore"):
        result = sample_second_stage(stage, linearised, settings, np.random.default_rng(root))
    posterior = _posterior(universe, plan, margins, result, pooling, shape)
    warn_of_doubts(posterior)
    if (
        settings.ess is not None
        and posterior.diagnosis.ok
        and shortfall(posterior.diagnosis, settings) > 1
    ):
        warn(
            f"Each stage was sampled to an effective size of {settings.ess} or to its cap, but the "
            f"whole fit falls short. {posterior.diagnosis}",
            ConvergenceWarning,
        )
    return posterior


def _draws(
    universe: Universe, margins: dict[Hashable, Sampled], result: Result
) -> dict[str, np.ndarray]:
    """Give the joined draws of every entry of the whole model."""
    whole = universe.structure
    pieces = {}
    for i, (name, (model, data)) in enumerate(universe.tasks().items()):
        margin = FitState(model, data, {})
        arrays = Values(NUMPY, {k: x[result.orders[i]] for k, x in margins[name].draws.items()})
        arrays = restated(whole, i, margin, arrays, Values(NUMPY, result.draws))
        tables = Table(margin.structure, True), margin.table
        dims = {key: entry.dims for table in tables for key, entry in table.entries.items()}
        pieces[name] = Piece(margin.structure, arrays, dims)
    known = result.draws
    draws = {} if result.stretch is None else {STRETCH: result.stretch}
    n_draws = len(result.orders[0])
    for name, entry in Table(whole, True).entries.items():
        shape = n_draws, *whole.shape(entry.dims)
        if name in known:
            draws[name] = known[name]
        elif name not in result.targets:
            found = merged(whole, name, entry.dims, pieces)
            draws[name] = np.full(shape, np.nan) if found is None else found
        elif result.stretch is None:
            draws[name] = np.broadcast_to(result.targets[name], shape).copy()
    return draws


def _posterior(
    universe: Universe,
    plan: Plan,
    margins: dict[Hashable, Sampled],
    result: Result,
    pooling: Pooling | None,
    shape: tuple[int, int],
) -> StagedPosterior:
    draws = _draws(universe, margins, result)
    tables = [
        margin.mixing.rename(index=lambda row, name=name: row if "[" in row else f"{row}[{name}]")
        for name, margin in margins.items()
    ]
    mixing = pd.concat(
        [table for table in (*tables, result.mixing) if len(table)] or [result.mixing]
    )
    diagnoses = {name: x.diagnosis for name, x in margins.items() if x.diagnosis}
    diagnoses[CORRELATION] = result.diagnosis
    if pooling is not None:
        draws |= pooling.draws | pooling.offsets(result.orders)
        diagnoses[POOLING] = pooling.diagnosis
        mixing = pd.concat([mixing, pooling.mixing])
    runs = [*(margin.statistics for margin in margins.values()), result.statistics]
    statistics: dict[str, Any] = {
        "diverging": sum((run.get("diverging", 0) for run in runs), np.zeros(shape)) > 0,
        "energy": sum((run.get("energy", 0) for run in runs), np.zeros(shape)),
    }
    targets = result.targets if "corr" in result.targets else {}
    return StagedPosterior(
        universe.structure.model,
        universe.data,
        {name: x.reshape(*shape, *x.shape[1:]) for name, x in draws.items()},
        statistics,
        Record(plan, targets, universe.left_out),
        mixing.loc[~mixing.index.duplicated(keep="last")],
        diagnoses,
    )
