"""The first stage: each series' own fit, as a task that may fail without harm to the others."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import checks
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, FitError, ReliabilityWarning, listed, warn
from bayes_mgarch.graph.margins import on_series
from bayes_mgarch.graph.pooling import Link
from bayes_mgarch.graph.process import Filtered
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.diagnosis import Diagnosis
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.inference.staged.coupling import Linearised, whitened
from bayes_mgarch.parts.arrays import NUMPY
from bayes_mgarch.parts.errors.mixed import Mixed
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.markov import REGIME
from bayes_mgarch.parts.prior import require_numeric
from bayes_mgarch.results import fitting
from bayes_mgarch.results.posterior import PosteriorState
from bayes_mgarch.results.staged.plan import Plan
from bayes_mgarch.results.state import FitState, evenly
from bayes_mgarch.spec import ModelSpec

#: A margin's paths are regressed on this many of its draws.
_LINEARISED_DRAWS = 200


def own_returns(data: Returns, i: int) -> Returns:
    """Give one series on its own dates."""
    column = data.columns([i])
    return column.rows(column.present[:, 0])


def observed(fit: FitState, filtered: Filtered, as_scores: bool) -> Any:
    """Give the one series' standardised residuals, or for a copula their normal scores."""
    if not as_scores:
        return filtered.z[0]
    p = filtered.values
    law = fit.structure.laws
    if (table := filtered.regimes) is not None:
        regimes = range(len(fit.structure.coords[REGIME]))
        law = Mixed(law, [table[0, k] for k in regimes], [table[1, k] for k in regimes])
    return Normal().at_surprisal(p, law.surprisal(p, filtered.z))[0]


def _linearised(fit: FitState, as_scores: bool) -> dict[str, np.ndarray]:
    coefficients = [fit.flat[name].reshape(fit.n_draws, -1) for name in fit.table.coefficients]
    draws = whitened(np.column_stack(coefficients))
    chosen = evenly(fit.n_draws, _LINEARISED_DRAWS)
    paths = fit.filter.all(
        lambda x: [observed(fit, x, as_scores), x.log_likelihood, x.variance[0][-1:]], chosen
    )
    if not all(np.isfinite(path).all() for path in paths):
        raise FitError("Its residuals are not finite.")
    inverse = np.linalg.pinv(np.column_stack([np.ones(len(chosen)), draws[chosen]]))
    residuals = inverse @ paths[0]
    scores = inverse[1:] @ paths[1]
    return {
        "draws": draws,
        "residuals": residuals[0],
        "slopes": residuals[1:].T,
        "scores": scores.T - scores.mean(axis=1),
        "forecast": inverse[1:] @ np.log(paths[2][:, 0]),
    }


def _for_pooling(fit: PosteriorState) -> dict[str, dict[str, np.ndarray]]:
    """Give the draws of what will be pooled, and its log prior, on the scale of its link."""
    table = fit.table
    found: dict[str, dict[str, np.ndarray]] = {"linked": {}, "default": {}}
    for free in (free for free in table.pooled if free.size):
        own = table.per_coordinate(lambda x: x.name) == free.name
        logs = free.fill(NUMPY, fit.density.log_priors(fit.points)[:, own])
        link = Link(free.parameter, fit.values)
        values = fit.flat[free.name]
        with np.errstate(all="ignore"):  # A fixed entry may lie on a bound.
            found["linked"][free.name] = link.forward(values, link.size, link.origin)
            found["default"][free.name] = logs + link.log_slope(values, link.size)
    return found


@dataclass(frozen=True)
class Sampler:
    """The task that samples one margin. Its value is plain arrays, which a checkpoint can hold."""

    settings: Settings
    as_scores: bool

    def __call__(self, task: tuple[ModelSpec, Returns], seed: int) -> dict[str, np.ndarray]:
        model, data = task
        settings = self.settings
        fit: FitState
        if Table(Structure.of(model, data), True).size:
            rng = np.random.default_rng(seed)
            fit = fitting.draw_well(model, data, settings, rng)
            record = {"diagnosis": asdict(fit.diagnosis), "mixing": fit.mixing.to_dict("index")}
            groups = {"nuts": fit.statistics, **_for_pooling(fit)}
        else:
            shape = settings.chains, settings.draws
            values = fitting.fix(model, data, {}).draws
            draws = {name: np.broadcast_to(x, (*shape, *x.shape[2:])) for name, x in values.items()}
            fit = FitState(model, data, draws)
            record = {"diagnosis": None, "mixing": {}}
            groups = {}
        groups |= {"draws": fit.flat, "linear": _linearised(fit, self.as_scores)}
        arrays = {f"{kind}:{name}": x for kind, own in groups.items() for name, x in own.items()}
        return arrays | {"text": np.array(json.dumps(record))}


class Sampled:
    """What `Sampler` gave for one series, which has returns on the dates marked as `present`."""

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
        for name, filler in {"residuals": np.nan, "slopes": 0.0, "scores": 0.0}.items():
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


class Universe:
    """The series of a fit in stages, less those that have had to be left out.

    Attributes
    ----------
    structure, data
        The model and the returns of the series that remain.
    left_out
        The reason for each of the others.
    """

    def __init__(self, structure: Structure, data: Returns, plan: Plan, n_draws: int) -> None:
        checks.check_size(len(data.frame), structure.n, n_draws=n_draws, staged=True)
        least = checks.MIN_DATES if plan.shrink else max(checks.MIN_DATES, 2 * structure.n)
        checks.check_dates(data.frame, least)
        self.structure = Structure.of(plan.model(structure), data)
        self.data = data
        self.left_out: dict[Hashable, str] = {}
        if n_draws > 1:
            require_numeric(structure.model.priors)
        Table(self.structure, n_draws > 1)  # This refuses bad names in the priors and fixed values.
        unfit = {}
        for name in data.frame:
            try:
                checks.check_each(data.frame[[name]])
            except DataError as error:
                unfit[name] = str(error)
        self.drop(unfit)
        checks.check_together(self.data.frame)
        checks.warn_of_each(self.data.frame)

    def tasks(self) -> dict[Hashable, tuple[ModelSpec, Returns]]:
        """Give each series' own model and returns."""
        return {
            name: (on_series(self.structure, [i]), own_returns(self.data, i))
            for i, name in enumerate(self.data.frame)
        }

    def drop(self, reasons: Mapping[Hashable, str]) -> None:
        """Leave some series out, and say so."""
        if not reasons:
            return
        kept = [i for i, name in enumerate(self.data.frame) if name not in reasons]
        first = next(iter(reasons.values()))
        if len(kept) < 2:
            raise FitError(
                f"Fewer than two series could be fitted. These failed: {listed(reasons)}. "
                f"The first: {first}"
            )
        warn(
            f"These series could not be fitted, and are left out: {listed(reasons, 10)}. The fit's "
            f"notes give each reason. The first: {first}",
            ReliabilityWarning,
        )
        self.left_out |= reasons
        self.data = self.data.columns(kept)
        self.structure = Structure.of(on_series(self.structure, kept), self.data)

    def panel(self, columns: list[np.ndarray]) -> Returns:
        """Label one path for each series."""
        frame = self.data.frame
        return Returns(pd.DataFrame(np.column_stack(columns), frame.index, frame.columns))
