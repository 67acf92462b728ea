"""The first stage: each series' own fit, as a task that may fail without harm to the others."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.density import Density, Draws
from bayes_mgarch.inference.joint import JointSample, diagnose_model, sample_joint
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis
from bayes_mgarch.inference.staged.coupling import Linearised, whitened
from bayes_mgarch.inference.staged.dependence import passed_on
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.pooling import Link
from bayes_mgarch.model.rows import evenly, persistences
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import NUMPY, Context

#: A margin's paths are regressed on this many of its draws.
_LINEARISED_DRAWS = 200


@dataclass(frozen=True)
class _Passed:
    """The query of what a margin passes on, of its log-likelihood, and of its variance."""

    structure: Structure
    as_scores: bool

    @lru_cache(maxsize=64)  # noqa: B019 - Margins with the same model share the one graph.
    def __call__(self, x: Filtered) -> list[Any]:
        scores = passed_on(self.structure, x, self.as_scores)
        return [scores[0], x.log_likelihood, x.variance[0]]


def _linearised(
    structure: Structure, data: Returns, context: Context, draws: Draws, as_scores: bool
) -> dict[str, np.ndarray]:
    """Regress the paths on the `draws` of the coefficients."""
    paths = Paths(structure, data, draws, context)
    white = whitened(paths.points)
    chosen = evenly(len(white), _LINEARISED_DRAWS)
    found = paths.all(_Passed(structure, as_scores), chosen)
    if not all(np.isfinite(path).all() for path in found):
        raise FitError("Its residuals are not finite.")
    inverse = np.linalg.pinv(np.column_stack([np.ones(len(chosen)), white[chosen]]))
    residuals = inverse @ found[0]
    scores = inverse[1:] @ found[1]
    return {
        "draws": white,
        "residuals": residuals[0],
        "variances": found[2].mean(axis=0),
        "slopes": residuals[1:].T,
        "scores": scores.T,
        "forecast": inverse[1:] @ np.log(found[2][:, -1]),
    }


def _for_pooling(sample: JointSample) -> dict[str, dict[str, np.ndarray]]:
    """Give the draws of what will be pooled, and its log prior, on the scale of its link."""
    density = sample.density
    table = density.table
    points = sample.chains.flat
    found: dict[str, dict[str, np.ndarray]] = {"linked": {}, "default": {}}
    for free in (free for free in table.pooled if free.size):
        own = table.per_coordinate(lambda x: x.name) == free.name
        logs = free.fill(NUMPY, density.log_priors(points)[:, own])
        link = Link(free.parameter, density.parameters(points))
        values = sample.draws[free.name]
        with np.errstate(all="ignore"):  # A fixed entry may lie on a bound.
            found["linked"][free.name] = link.forward(values, link.size, link.origin)
            found["default"][free.name] = logs + link.log_slope(values, link.size)
    return found


def _record(sample: JointSample) -> dict[str, Any]:
    density = sample.density
    chains = sample.chains
    diagnosis = diagnose_model(
        density.structure,
        density.context,
        sample.draws,
        persistences(chains.monitored),
        chains.mixing,
        chains.statistics,
        chains.problems,
        chains.notes,
    )
    return {"diagnosis": asdict(diagnosis), "mixing": chains.mixing.to_dict("index")}


@dataclass(frozen=True)
class MarginTask:
    """The task that samples one margin. Its value is plain arrays, which a checkpoint can hold."""

    settings: Settings
    as_scores: bool

    def __call__(self, task: tuple[ModelSpec, Returns], seed: int) -> dict[str, np.ndarray]:
        model, data = task
        settings = self.settings
        structure = Structure.of(model, data)
        context = structure.context(data)
        table = Table(structure, True)
        if table.size:
            density = Density(structure, data, context)
            sample = sample_joint(density, settings, np.random.default_rng(seed))
            draws = sample.draws
            record = _record(sample)
            groups = {"nuts": sample.chains.statistics, **_for_pooling(sample)}
        else:
            values = table.guess(context)
            n_draws = settings.chains * settings.draws
            draws = {name: np.array([values[name]] * n_draws) for name in table.entries}
            record = {"diagnosis": None, "mixing": {}}
            groups = {}
        coefficients = {name: draws[name] for name in table.coefficients}
        linear = _linearised(structure, data, context, coefficients, self.as_scores)
        groups |= {"draws": draws, "linear": linear}
        arrays = {f"{kind}:{name}": x for kind, own in groups.items() for name, x in own.items()}
        return arrays | {"text": np.array(json.dumps(record))}


class Sampled:
    """What `MarginTask` gave for one series, which has returns on the dates marked as `present`."""

    def __init__(self, value: Mapping[str, np.ndarray], present: np.ndarray) -> None:
        def group(kind: str) -> dict[str, np.ndarray]:
            names = (key.partition(":") for key in value)
            return {name: value[f"{kind}:{name}"] for own, _, name in names if own == kind}

        self.draws = group("draws")
        self.statistics = group("nuts")
        self.linked = group("linked")
        self.log_defaults = group("default")
        record = json.loads(str(value["text"]))
        self.mixing = pd.DataFrame.from_dict(record["mixing"], "index")
        self.diagnosis = record["diagnosis"] and Diagnosis(**record["diagnosis"])
        linear = group("linear")
        fillers = {"residuals": np.nan, "variances": np.nan, "slopes": 0.0, "scores": 0.0}
        for name, filler in fillers.items():
            spread = np.full((len(present), *linear[name].shape[1:]), filler)
            spread[present] = linear[name]
            linear[name] = spread
        self.linearised = Linearised(**linear)

    def resample(self, chosen: np.ndarray) -> float:
        """Keep the draws at these positions, and say how many distinct ones they count for."""
        count = len(chosen) ** 2 / (np.bincount(chosen) ** 2).sum()
        sizes = ["ess_bulk", "ess_tail"]
        self.mixing[sizes] = 1 / (1 / self.mixing[sizes] + 1 / count - 1 / len(chosen))
        self.draws = {name: x[chosen] for name, x in self.draws.items()}
        self.linearised = self.linearised.resampled(chosen)
        return count
