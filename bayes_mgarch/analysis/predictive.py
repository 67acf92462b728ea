"""Predictive checks: could the model have produced returns like these?"""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.evidence import generator
from bayes_mgarch.data.checks import check_estimable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, check_count, warn
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.model.paths import Paths
from bayes_mgarch.model.placeholders import input_paths
from bayes_mgarch.model.simulation import draw_paths
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.arrays import NUMPY, Context, Values
from bayes_mgarch.parts.errors.mixed import law_along
from bayes_mgarch.seeds import Seed

_LAGS = 5
_BATCH = 2_000_000
_PIT = "PIT distance from uniform"


def statistics(returns: np.ndarray) -> dict[str, np.ndarray]:
    """Compute the statistics along the first axis."""

    def standard(x: np.ndarray) -> np.ndarray:
        return (x - x.mean(axis=0)) / x.std(axis=0)

    def lagged(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        return np.mean([(earlier[:-k] * later[k:]).mean(axis=0) for k in range(1, _LAGS + 1)], 0)

    z = standard(returns)
    square = standard(z * z)
    return {
        "standard deviation": returns.std(axis=0),
        "skewness": (z * z * z).mean(axis=0),
        "kurtosis": np.square(z * z).mean(axis=0),
        "autocorrelation of squares": lagged(square, square),
        "correlation with later squares": lagged(z, square),
    }


def _from_uniform(levels: np.ndarray) -> dict[str, np.ndarray]:
    """Give the Kolmogorov distance from uniformity along the first axis."""
    n = len(levels)
    distances = np.abs(np.sort(levels, axis=0).T - (np.arange(n) + 0.5) / n).max(axis=-1)
    return {_PIT: distances.T + 0.5 / n}


def _by_series(
    compute: Callable[[np.ndarray], dict[str, np.ndarray]], paths: np.ndarray, present: np.ndarray
) -> dict[str, np.ndarray]:
    """Compute statistics of each series on its own dates. The series are the last axis."""
    if present.all():
        return compute(paths)
    found = [compute(paths[dates, ..., i]) for i, dates in enumerate(present.T)]
    return {name: np.stack([own[name] for own in found], axis=-1) for name in found[0]}


def _check(
    structure: Structure, data: Returns, context: Context, draws: dict, rng: np.random.Generator
) -> pd.DataFrame:
    """Simulate one path for each draw, and compare the paths' statistics with the data's."""
    n_dates, n = data.frame.shape
    present = data.present
    paths = Paths(structure, data, draws, context)
    inputs = input_paths(structure, data, n_dates)
    targets = [target.name for target in Table(structure, True).targets if target.name not in draws]
    firsts = np.arange(n), present.argmax(axis=0)
    total = len(paths.points)
    found: dict[str, list[np.ndarray]] = {}
    distances = []
    for chosen in np.array_split(np.arange(total), min(total, 1 + total * n_dates * n // _BATCH)):
        first, w, *given = paths.all(
            lambda x: [x.variance[firsts], x.shocks, *(x.values[name] for name in targets)], chosen
        )
        values = {name: array[chosen] for name, array in draws.items()}
        p = Values(NUMPY, context | values | dict(zip(targets, given, strict=True)))
        p = structure.with_constants(p)
        with np.errstate(all="ignore"):
            batch = _by_series(
                statistics, draw_paths(structure, p, first, inputs, n_dates, rng), present
            )
        tables = paths.all(lambda x: x.tables, chosen) if structure.has_regimes else []
        levels = law_along(structure.laws, tables).cdf(p, np.moveaxis(w, -1, 0))
        distances.append(_by_series(_from_uniform, levels, present)[_PIT])
        batch |= _by_series(_from_uniform, rng.random(levels.shape), present)
        for name, statistic in batch.items():
            found.setdefault(name, []).append(statistic)
    observed = _by_series(statistics, data.frame.to_numpy(), present)
    observed[_PIT] = np.vstack(distances)
    return _table(observed, {name: np.vstack(batches) for name, batches in found.items()}, data)


def _table(observed: dict, replicated: dict[str, np.ndarray], data: Returns) -> pd.DataFrame:
    finite = np.all([np.isfinite(values).all(axis=1) for values in replicated.values()], axis=0)
    if not finite.any():
        raise ModelError("Every simulated series exploded: the parameters are not stationary.")
    if not finite.all():
        warn(
            f"{1 - finite.mean():.1%} of the simulated series exploded and are left out.",
            ReliabilityWarning,
        )
    rows = {}
    for name, values in replicated.items():
        seen = np.broadcast_to(observed[name], values.shape)[finite]
        values = values[finite]
        for i, series in enumerate(data.frame.columns):
            above = (values[:, i] >= seen[:, i]).mean()
            verdict = "the model gives less" if above < 0.025 else "plausible"
            if above > 0.975 and not name.startswith("PIT"):
                verdict = "the model gives more"
            band = np.quantile(values[:, i], [0.025, 0.5, 0.975])
            rows[name, series] = [np.nanmedian(seen[:, i]), *band, above, verdict]
    columns = ["observed", "lower", "median", "upper", "p_value", "verdict"]
    index = pd.MultiIndex.from_tuples(rows, names=["statistic", "series"])
    return pd.DataFrame(rows.values(), index, columns)


def posterior_check(posterior: PosteriorState, n_draws: int, seed: Seed) -> pd.DataFrame:
    """Implement `Posterior.predictive_check`."""
    check_count("draws", n_draws)
    rng = generator(posterior, seed)
    few = posterior.thinned(n_draws)
    return _of_pieces((piece for _, piece in few.filter.pieces(n_draws)), rng)


def _of_pieces(pieces: Iterable[FitState], rng: np.random.Generator) -> pd.DataFrame:
    def checked(fit: FitState) -> pd.DataFrame:
        draws = {name: fit.flat[name] for name in fit.table.coefficients}
        return _check(fit.structure, fit.fitted_data, fit.context, draws, rng)

    table = pd.concat(map(checked, pieces))
    return table.loc[table.index.unique("statistic")]


def prior_check(model: ModelSpec, data: Returns, n_draws: int, seed: Seed) -> pd.DataFrame:
    """Implement `Model.prior_predictive_check`."""
    check_count("draws", n_draws)
    structure = Structure.of(model, data)
    rng = np.random.default_rng(seed)
    check_estimable(structure.observation.like_returns(data.frame))
    table = Table(structure, bayesian=True)
    context = structure.context(data)
    p = draw_prior(table, context, n_draws, rng)
    draws = {name: p[name] for name in table.entries if name in p}
    if structure.n <= MANY_SERIES or structure.why_not_separable:
        return _check(structure, data, context, draws, rng)
    whole = FitState(model, data, {name: values[None] for name, values in draws.items()})
    return _of_pieces((whole.select([i]) for i in range(structure.n)), rng)
