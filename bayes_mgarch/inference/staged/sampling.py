"""Sample a posterior in stages."""

from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.checkpoint import Entry, resume
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.inference.density import Draws
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.staged.data import StagedData
from bayes_mgarch.inference.staged.dependence import SecondStage, errors_of
from bayes_mgarch.inference.staged.margins import MarginTask, Sampled
from bayes_mgarch.inference.staged.merging import Piece, merged, restated
from bayes_mgarch.inference.staged.plan import CORRELATION, POOLING, Plan, Stages
from bayes_mgarch.inference.staged.pooling import pool
from bayes_mgarch.inference.staged.second_stage import Result, sample_second_stage
from bayes_mgarch.model.spec import ModelSpec, as_text
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.seeds import Seed, entropy
from bayes_mgarch.tasks import pass_on


@dataclass(frozen=True)
class StagedSample:
    """A cut posterior of the series that could be fitted. The `draws` have the chains joined."""

    model: ModelSpec
    data: Returns
    draws: Draws
    statistics: dict[str, np.ndarray]
    stages: Stages


def _sample_margins(
    staged: StagedData,
    settings: Settings,
    root: int,
    is_seeded: bool,
    executor: Executor | None,
    checkpoint: str | PathLike[str] | None,
) -> dict[Hashable, Sampled]:
    cores = settings.cores if executor is None else settings.cores or 1
    as_scores = staged.structure.copula is not None
    sampler = MarginTask(replace(settings, progressbar=False, cores=cores), as_scores)
    tasks = staged.tasks()
    entries = {}
    if checkpoint is not None:
        # Without a seed, the margins of any earlier run without a seed are reused.
        options = asdict(replace(sampler.settings, cores=None))
        given = [options, sampler.as_scores, root if is_seeded else None]
        entries = {
            name: Entry(checkpoint, "series", [as_text(model), given], data)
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
        threads=settings.side_by_side,
    )
    staged.drop({name: x.error for name, x in outcomes.items() if x.error is not None})
    pass_on({x: outcomes[x] for x in staged.data.frame}, "series", "Fit one alone for details.")
    present = zip(staged.data.frame, staged.data.present.T, strict=True)
    return {name: Sampled(outcomes.pop(name).value, dates) for name, dates in present}


def sample_in_stages(
    structure: Structure,
    returns: Returns,
    plan: Plan,
    settings: Settings,
    seed: Seed,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> StagedSample:
    """Sample each margin, pool them if the priors ask for that, and then sample the correlation."""
    staged = StagedData(structure, returns, plan, settings.chains * settings.draws)
    Table(staged.structure, True).warn_if_unconstrained()
    root = entropy(seed)
    margins = _sample_margins(staged, settings, root, seed is not None, executor, checkpoint)
    whole = staged.structure
    errors = errors_of(whole, plan)
    elsewhere = errors.names() & whole.model.priors.keys()
    pooling = pool(staged, margins, elsewhere, settings, np.random.default_rng([root, 1]))
    linearised = [margin.linearised for margin in margins.values()]
    residuals = np.array([margin.residuals for margin in linearised])
    variances = np.array([margin.variances for margin in linearised])
    stage = SecondStage(whole, staged.data, residuals, plan, variances=variances)
    with repeatable_numerics(), np.errstate(all="ignore"):
        result = sample_second_stage(stage, linearised, settings, np.random.default_rng(root))
    draws = _draws(staged, margins, result)
    tables = [
        margin.mixing.rename(index=lambda row, name=name: row if "[" in row else f"{row}[{name}]")
        for name, margin in margins.items()
    ]
    tables.append(result.chains.mixing)
    diagnoses = {name: x.diagnosis for name, x in margins.items() if x.diagnosis}
    diagnoses[CORRELATION] = result.chains.diagnosis
    if pooling is not None:
        draws |= pooling.draws | pooling.offsets(result.orders)
        diagnoses[POOLING] = pooling.diagnosis
        tables.append(pooling.mixing)
    mixing = pd.concat([table for table in tables if len(table)] or tables[-1:])
    mixing = mixing.loc[~mixing.index.duplicated(keep="last")]
    runs = [*(margin.statistics for margin in margins.values()), result.chains.statistics]
    zeros = np.zeros((settings.chains, settings.draws))
    statistics: dict[str, Any] = {
        "diverging": sum((run.get("diverging", 0) for run in runs), zeros) > 0
    }
    if energies := [run["energy"] for run in runs if "energy" in run]:
        statistics["energy"] = sum(energies, zeros)
    stages = Stages(plan, result.targets, staged.left_out, mixing, diagnoses)
    return StagedSample(whole.model, staged.data, draws, statistics, stages)


def _draws(staged: StagedData, margins: dict[Hashable, Sampled], result: Result) -> Draws:
    """Give the joined draws of every entry of the whole model, except for shared targets."""
    whole = staged.structure
    pieces = {}
    for i, (name, (model, data)) in enumerate(staged.tasks().items()):
        margin = Structure.of(model, data)
        arrays = {key: x[result.orders[i]] for key, x in margins[name].draws.items()}
        arrays = restated(whole, [i], margin, margin.context(data), arrays, result.draws)
        dims = {key: entry.dims for key, entry in Table(margin, True).entries.items()}
        pieces[name] = Piece(margin, arrays, dims)
    draws = dict(result.draws)
    for name, entry in Table(whole, True).entries.items():
        if name not in draws and name not in result.targets:
            found = merged(whole, name, entry.dims, pieces)
            shape = len(result.orders[0]), *whole.shape(entry.dims)
            draws[name] = np.full(shape, np.nan) if found is None else found
    return draws
