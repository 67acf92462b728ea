"""How variances respond to a shock: on the next date (news impact), and on later ones."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.exceptions import (
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    warn,
)
from bayes_mgarch.fit.formatting import by_method
from bayes_mgarch.fit.paths import narrowed
from bayes_mgarch.fit.quantiles import Quantile, each_quantile, over_draws
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.forecast import doubts
from bayes_mgarch.model.margins import has_expectation
from bayes_mgarch.model.placeholders import input_paths, on_date
from bayes_mgarch.model.process import on_own_calendars
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.simulation import Stepper, coin_signs, noise, steady_inputs
from bayes_mgarch.model.spec import slow_series
from bayes_mgarch.parts.arrays import unit_diagonal
from bayes_mgarch.parts.base import ELAPSED, Inputs
from bayes_mgarch.parts.by_series import members, stands_apart
from bayes_mgarch.parts.parameters import EACH, MATRIX, SERIES, SERIES_AUX
from bayes_mgarch.parts.protocols import Components, acting_as
from bayes_mgarch.parts.sample import NOISE, OWN_ELAPSED, PENDING, PRESENT
from bayes_mgarch.seeds import Seed

_DRAWS = 200
#: Later responses are products of squared shocks, so one extreme path can move a mean over few.
#: The most paths are used unless their states would hold more numbers than `_MOST_NUMBERS`.
_FEWEST_PATHS, _MOST_PATHS = 4000, 20_000
_MOST_NUMBERS = 2_000_000


def _position(fit: FitState, date: Any) -> int:
    """Find a date, or by default the one whose variances are the most typical."""
    index = fit.data.frame.index
    if date is None:
        draws = evenly(fit.n_draws, 20)
        logs = np.log(fit.paths.all(lambda filtered: [filtered.variance], draws)[0].mean(axis=0))
        present = fit.data.present.T
        logs = np.where(present, logs, np.nan)
        distances = np.nansum(np.square(logs - np.nanmedian(logs, axis=1, keepdims=True)), axis=0)
        fullest = present.sum(axis=0) == present.sum(axis=0).max()
        return int(np.where(fullest, distances, np.inf).argmin())
    try:
        return int(np.arange(len(index))[index.get_loc(date)].max())
    except (KeyError, TypeError, ValueError):
        raise ModelError(f"The fit has no date {date!r}.") from None


def _in_the_long_run(fit: FitState, draws: np.ndarray) -> Stepper:
    """Give the state in which the variances, and any components, are at their long-run levels."""
    structure = fit.structure
    variance = structure.variance
    p = fit.take(draws)
    if variance.whole or structure.marginwise or ELAPSED in variance.inputs():
        raise ModelError(
            "The long-run state is not offered for a whole covariance, a variance that changes in "
            "time, gaps, copulas, parts by series, regimes, a premium or a realized measure. Give "
            "a date."
        )
    root = variance.largest_root(p)
    if root is None or not (root < 1).all():
        raise ModelError("The variance has no long-run level at these parameters. Give a date.")
    stepper = Stepper.fresh(structure, p, variance.typical_variance(p))
    own = acting_as(variance, Components).at_mean(p, stepper.states.variance)
    stepper.states = stepper.states._replace(variance=own)
    return stepper


def _shocked(
    fit: FitState,
    t: int | None,
    z: np.ndarray,
    given: Mapping[str, Any] | None = None,
    drawn: Inputs | None = None,
) -> tuple[Stepper, Inputs]:
    """Give the state after shocks `z` on date `t`, whose last axes stand for draws and series.

    Without a date, the shocks meet the long-run state. A realized measure is what the shocks imply,
    with no noise unless that was `drawn`.
    """
    draws = evenly(fit.n_draws, _DRAWS)
    if t is None:
        stepper = _in_the_long_run(fit, draws)
        x = following = steady_inputs(fit.structure, fit.context)
    else:
        states = fit.filter.advanced(draws, fit.filter.first_states(draws), range(t))
        stepper = Stepper(fit.structure, fit.take(draws), states)
        paths = input_paths(fit.structure, fit.data, fit.n_fitted)
        paths.pop(PRESENT, None)  # Every series meets its shock, even on a date that it lacks.
        paths.pop(PENDING, None)
        x, following = (on_date(paths, k) for k in (t, min(t + 1, len(fit.data.frame) - 1)))
    for name, value in (given or {}).items():
        part = acting_as(fit.structure.variance, Components)
        state = part.with_component(stepper.states.variance, name, value)
        stepper.states = stepper.states._replace(variance=state)
    lead = z.shape[:-2]
    stepper.states = stepper.states.map(lambda array: np.broadcast_to(array, (*lead, *array.shape)))
    now = stepper.predict(x).broadcast_to((*lead, len(draws), z.shape[-1]))
    stepper.observe(now, now.returns_at(z), {**x, **(drawn or {NOISE: np.zeros(1)})})
    return stepper, following


def news_impact(
    fit: FitState, series: Any, shocks: Any, of: str, date: Any, given: Any, quantile: Quantile
) -> xr.DataArray:
    """Implement `Fit.news_impact`."""
    check_choice("quantity", of, ("variance", "covariance", "correlation"))
    names = list(fit.data.frame.columns)
    n = fit.structure.n
    moved: list[Hashable]
    if series is None:
        moved = names[:1]
    elif isinstance(series, list | tuple):
        moved = list(series)
    else:
        moved = [series]
    for name in moved:
        check_choice(SERIES, name, names)
    if (few := narrowed(fit, moved)) is not fit:
        return news_impact(few, moved, shocks, of, date, given, quantile)
    if fit.within is not None and of != "variance":
        raise ModelError(
            f"Under a common factor, the {of} responds to all the series, and a fit to so many "
            "holds no matrix for each shock. Fit fewer series for it."
        )
    grid = (
        np.linspace(-4, 4, 41) if shocks is None else np.atleast_1d(np.asarray(shocks, dtype=float))
    )
    if (
        len(set(moved)) != len(moved)
        or len(moved) not in (1, 2)
        or grid.ndim > 1
        or not np.isfinite(grid).all()
    ):
        raise ModelError(
            "News impact takes one series or two different ones, and a list of finite shocks."
        )
    z = np.zeros((*[len(grid)] * len(moved), 1, n))
    for name, values in zip(moved, np.meshgrid(*[grid] * len(moved), indexing="ij"), strict=True):
        z[..., 0, names.index(name)] = values
    t = None if isinstance(date, str) and date == "long run" else _position(fit, date)
    stepper, x = _shocked(fit, t, z, given)
    now = stepper.predict(x).broadcast_to((*z.shape[:-2], min(fit.n_draws, _DRAWS), n))
    values = now.variance if of == "variance" else now.covariance()
    values = unit_diagonal(values) if of == "correlation" else values
    coords = dict.fromkeys(("shock", "shock_aux")[: len(moved)], grid)
    coords |= dict.fromkeys(EACH if of == "variance" else MATRIX, names)  # type: ignore[arg-type]
    attrs = {"date": date if t is None else fit.data.frame.index[t], "shocked": moved}

    def labelled(level: float | None) -> xr.DataArray:
        return xr.DataArray(over_draws(values, len(moved), level), coords, list(coords), of, attrs)

    return each_quantile(labelled, quantile)


def _paths_per_draw(stepper: Stepper, n_draws: int, n: int) -> int:
    """Choose the number of paths, given the states of one path for each draw and each shock."""
    covariances = (n + 1) * n_draws * n * n
    affordable = _MOST_NUMBERS // (covariances + sum(map(np.size, stepper.states.arrays())))
    return int(np.clip(affordable, _FEWEST_PATHS // n_draws, _MOST_PATHS // n_draws))


def _responses(
    fit: FitState, horizon: int, shock: float, date: Any, seed: Seed
) -> tuple[np.ndarray, np.ndarray]:
    """Give the change in expected variance, and the method that computed each series'.

    The axes are steps, draws, responding series and shocked series.
    """
    check_count("horizon", horizon)
    if not np.isfinite(shock) or not shock:
        raise ModelError(f"shock is a number of standard deviations other than 0, not {shock!r}.")
    structure = fit.structure
    variance = structure.variance
    n = structure.n
    rng = np.random.default_rng(seed)
    n_draws = min(fit.n_draws, _DRAWS)
    z = np.vstack([np.zeros(n), shock * np.eye(n)])[:, None, None]
    t = _position(fit, date)
    stepper, x = _shocked(fit, t, z)
    held = {ELAPSED, OWN_ELAPSED, *(name for own in slow_series(fit.spec) for name in own.columns)}
    later = steady_inputs(structure, fit.context) | {k: x[k] for k in x.keys() & held}
    x = {**x, **{name: later[name] for name in structure.sign_inputs}}
    ahead = variance.expected_step(
        stepper.p, stepper.states.variance, stepper.predict(x).variance, on_own_calendars(x)
    )
    # A closed form keeps the noise of simulation out of the posterior's bands.
    whole = ahead is not None and not any(np.isnan(array).any() for array in ahead)
    exact = whole and not structure.approximations
    n_paths = 1 if exact else _paths_per_draw(stepper, n_draws, n)
    if not exact:
        drawn = noise(structure, rng, (n_paths, n_draws))
        stepper = _shocked(fit, t, z + np.zeros((n_paths, 1, 1)), drawn=drawn)[0]
    finite = has_expectation(structure, stepper.p) | (horizon == 1)
    if not finite.all():
        warn(f"{doubts.no_mean(fit, finite)} So these are median responses.", ReliabilityWarning)
    doubts.warn_of_growth(fit, horizon)
    rows = []
    shape = (n + 1, n_paths, n_draws, n)
    with np.errstate(all="ignore"):
        for _ in range(horizon):
            now = stepper.predict(x).broadcast_to(shape)
            changes = now.variance[1:] - now.variance[0]
            centre = changes.mean(axis=1)
            if not finite.all():
                centre = np.where(finite, centre, np.median(changes, axis=1))
            rows.append(np.moveaxis(centre, 0, -1))
            if exact:
                expected = variance.expected_step(
                    stepper.p, stepper.states.variance, now.variance, on_own_calendars(x)
                )
                stepper.states = stepper.states._replace(variance=expected or ())
            else:  # Every source, and the baseline, meets the same later shocks and signs.
                returns = now.draw(rng, shape[1:])
                signs = {name: coin_signs(rng, shape[1:3]) for name in structure.sign_inputs}
                stepper.observe(now, returns, {**x, **signs, **noise(structure, rng, shape[1:3])})
            x = later
    methods = np.where(finite, "simulated mean", "simulated median")
    responses = np.array(rows)
    if all(map(stands_apart, members(fit.spec.variance))):
        # No shock enters another series' variance. The simulation would show only its own noise.
        responses = np.where(np.eye(n), responses, 0.0)
    return responses, np.where(exact, "closed form", methods)


def impulse_response(
    fit: FitState, horizon: int, shock: float, date: Any, quantile: float | None, seed: Seed
) -> xr.DataArray:
    """Implement `Fit.impulse_response`."""
    check_count("horizon", horizon)
    names = list(fit.data.frame.columns)
    values = np.zeros((horizon, len(names), len(names)))
    methods = np.empty(len(names), dtype=object)
    for index, piece in fit.filter.pieces(_DRAWS):
        by_draw, methods[index] = _responses(piece, horizon, shock, date, seed)
        values[:, *np.ix_(index, index)] = over_draws(by_draw, 1, quantile)
    method = by_method(names, methods)
    coords = {"step": np.arange(1, horizon + 1), SERIES: names, SERIES_AUX: names}
    return xr.DataArray(values, coords, list(coords), "response", {"method": method})


def spillover_shares(
    fit: FitState, horizon: int, shock: float, date: Any, seed: Seed
) -> pd.DataFrame:
    """Implement `Fit.spillover_shares`."""
    by_piece = []
    for _, piece in fit.filter.pieces(_DRAWS):
        sizes = np.abs(_responses(piece, horizon, shock, date, seed)[0].sum(axis=0))
        total = sizes.sum(axis=-1)
        by_piece.append(
            (total - np.diagonal(sizes, 0, -2, -1)) / np.where(total > 0, total, np.nan)
        )
    shares = np.hstack(by_piece)
    lower, upper = np.quantile(shares, [0.025, 0.975], axis=0)
    return pd.DataFrame(
        {"from_others": shares.mean(axis=0), "lower": lower, "upper": upper},
        fit.data.frame.columns,
    )
