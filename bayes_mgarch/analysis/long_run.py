"""The long-run volatility of any model, by simulation."""

from itertools import chain, count, islice

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ReliabilityWarning, check_count, listed, warn
from bayes_mgarch.fit.formatting import by_method
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.importance import GOOD_K, smooth
from bayes_mgarch.model.margins import has_expectation
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.simulation import Stepper, steady_paths
from bayes_mgarch.parts.arrays import CHANCES, Values
from bayes_mgarch.parts.by_series import of_series
from bayes_mgarch.seeds import Seed

_DRAWS = 40
_PATHS = 1000
_DATES_AT_ONCE = 20


def long_run_volatility(fit: FitState, n_dates: int, seed: Seed) -> pd.Series:
    """Implement `Fit.long_run_volatility`."""
    check_count("n_dates", n_dates, 10)
    own = [_of_piece(piece, n_dates, seed) for _, piece in fit.filter.pieces(_DRAWS)]
    if len(own) == 1:
        return own[0]
    names = np.array([level.name for level in own])
    return pd.concat(own).rename(by_method(fit.data.frame.columns, names))


def _of_piece(fit: FitState, n_dates: int, seed: Seed) -> pd.Series:
    draws, series = evenly(fit.n_draws, _DRAWS), fit.data.frame.columns
    p = fit.take(draws)
    variance = fit.structure.variance
    variances = _simulate(fit, p, len(draws), n_dates, np.random.default_rng(seed))
    finite = has_expectation(fit.structure, p)
    # The level of a series whose conditional mean is √h is the mean of √h, and not the root of E h.
    on_sigma = fit.structure.observation.series_on_sigma(fit.structure.layout)
    outcomes = np.where(on_sigma, np.sqrt(np.abs(variances)), variances)
    with np.errstate(over="ignore"):
        by_draw = np.where(finite, outcomes.mean(axis=0), np.median(outcomes, axis=0))
    bounds = variance.growth_bounds(p, fit.structure.laws) or (0.0, 0.0)
    explosive, in_doubt = (np.broadcast_to(bound >= 1, by_draw.shape) for bound in bounds)
    roots = variance.largest_root(p)
    if roots is not None:
        stationary = on_sigma & (roots < 1)
        explosive, in_doubt = (marks & ~stationary for marks in (explosive, in_doubt))
    level = np.median(np.where(explosive, np.inf, by_draw), axis=0)
    collapsing = np.array([of_series(fit.spec.variance, name).collapses for name in series])
    if collapsing.any():
        warn(
            f"{listed(series[collapsing])}: the variance has no long-run level. Its mean stays "
            "where it is, while almost every path falls to zero.",
            ReliabilityWarning,
        )
    level = np.where(collapsing, np.nan, level)
    finite |= collapsing
    in_doubt = in_doubt & ~collapsing
    if (infinite := np.isinf(level)).any():
        warn(
            f"{listed(series[infinite])}: the variance is not stationary in its mean, so its "
            "long-run level is infinite. In a recursion in a power of the volatility below 2, that "
            "can happen at a persistence below 1.",
            ReliabilityWarning,
        )
    if (unsure := finite & ~infinite & (in_doubt.mean(axis=0) >= 0.5)).any():
        warn(
            f"{listed(series[unsure])}: at these parameters the mean of the variance may be "
            "infinite, which no simulation would show.",
            ReliabilityWarning,
        )
    if not finite.all():
        whose = f" of {listed(series[~finite])}" if finite.any() else ""
        warn(
            f"With these tails the variance{whose} has no mean, so this is its median.",
            ReliabilityWarning,
        )
    if (
        finite.any()
        and (unreliable := finite & np.isfinite(level) & (_tail_shape(outcomes) > GOOD_K)).any()
    ):
        warn(
            f"{listed(series[unreliable])}: a few simulated variances dominate their mean, which "
            "is therefore likely to be too low, and may be infinite in theory. Prefer the "
            "summary's long-run level where it has one.",
            ReliabilityWarning,
        )
    methods = np.where(finite, "simulated mean", "simulated median")
    methods = np.where(collapsing, "none", methods)
    name = "infinite" if infinite.all() else by_method(series, methods)
    return pd.Series(np.where(on_sigma, level, np.sqrt(level)), series, name=name)


def _simulate(
    fit: FitState, p: Values, n_draws: int, n_dates: int, rng: np.random.Generator
) -> np.ndarray:
    """Give variances after a burn-in, as outcomes by draws by series."""
    structure = fit.structure
    shape = (_PATHS // n_draws, n_draws, structure.n)
    first = np.broadcast_to(structure.variance.typical_variance(p), shape)
    inputs = steady_paths(structure, fit.context, (n_dates, *shape[:-1]), rng)
    if structure.multipliers:
        dates = rng.choice(len(p[CHANCES]), n_dates, p=p[CHANCES])
        inputs |= {name: p.context.outcomes_of(name)[dates] for name in structure.multipliers}
    blocks = (structure.errors.draw(p, rng, (_DATES_AT_ONCE, *shape)) for _ in count())
    shocks = islice(chain.from_iterable(blocks), n_dates)
    with np.errstate(all="ignore"):
        steps = Stepper.fresh(structure, p, first).run(shocks, inputs)
        kept = np.concatenate([now.variance for now, _ in islice(steps, n_dates // 4, None, 5)])
    return np.nan_to_num(kept, nan=np.inf, posinf=np.inf)


def _tail_shape(variances: np.ndarray) -> np.ndarray:
    """Give each series' Pareto k, as its median over the draws. From 1 on there is no mean."""
    with np.errstate(all="ignore"):
        return np.median(np.apply_along_axis(lambda h: smooth(np.log(h))[1], 0, variances), axis=0)
