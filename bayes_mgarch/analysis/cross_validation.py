"""Leave-one-out and leave-future-out cross-validation."""

import warnings
from typing import Any

import arviz_stats
import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayes_mgarch.adapters.scores import leave_future_out
from bayes_mgarch.analysis.evidence import generator
from bayes_mgarch.data.checks import MIN_DATES, check_estimable
from bayes_mgarch.exceptions import (
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    listed,
    warn,
)
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.inference.importance import GOOD_K, pareto_smoothed, smooth
from bayes_mgarch.inference.nuts import Settings
from bayes_mgarch.parts.parameters import TIME
from bayes_mgarch.progress import progress
from bayes_mgarch.results import fitting
from bayes_mgarch.results.posterior import PosteriorState
from bayes_mgarch.spec import Seed

#: By default, leave-future-out starts once every series has this many returns, or half its own.
_ENOUGH_RETURNS = 250


def loo(posterior: PosteriorState) -> Any:
    """Implement `Posterior.loo`."""
    posterior.require_joint("leave-one-out score")
    idata = posterior.idata
    n_draws = int(np.prod(posterior.shape))
    if n_draws < 100:
        raise ModelError("There are too few draws for leave-one-out. Raise draws.")
    # ArviZ's own estimate of this would average over constants, such as a matrix's diagonal.
    efficiency = min(np.nanmean(posterior.mixing["ess_bulk"]) / n_draws, 1.0)
    pointwise = idata["log_likelihood"].to_dataset()["returns"]
    by_date = pointwise.to_numpy().reshape(n_draws, -1).T
    weights, shapes = zip(*(pareto_smoothed(-date, efficiency) for date in by_date), strict=True)
    log_weights = pointwise.copy(data=np.transpose(weights).reshape(pointwise.shape))
    pareto_k = xr.DataArray(np.array(shapes), {TIME: pointwise[TIME]}, TIME)
    with warnings.catch_warnings():
        # The warning below replaces this one, and names the dates.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        result = arviz_stats.loo(
            idata,
            pointwise=True,
            reff=efficiency,
            log_weights=log_weights.transpose(TIME, ...),
            pareto_k=pareto_k,
        )
    k = result.pareto_k.to_series()
    high = k[~(k <= result.good_k)].sort_values(ascending=False)
    if len(high):
        warn(
            f"Leave-one-out is unreliable on {listed(high.index, 10)}: Pareto k is up to "
            f"{high.max():.2f}, above {result.good_k:.2f}. These returns sway the fit. Try heavier "
            "tails, or use lfo(), which refits.",
            ReliabilityWarning,
        )
    return result


def _log_likelihood(fit: PosteriorState, whole: PosteriorState, first: int) -> np.ndarray:
    """Give the log density of each date from `first` on, by draws of `fit`."""
    coefficients = {name: fit.flat[name] for name in fit.table.coefficients}
    data = whole.fitted_data
    paths = Filter(whole.structure, data, coefficients, fit.context, fit.n_fitted)
    values = paths.all(lambda filtered: [filtered.of_returns[first:]])[0].T
    return np.nan_to_num(values, copy=False, nan=-np.inf, neginf=-np.inf)


def lfo(
    posterior: PosteriorState,
    min_observations: int | None,
    method: str,
    seed: Seed,
    progressbar: bool,
) -> Any:
    """Implement `Posterior.lfo`, after Bürkner, Gabry and Vehtari (2020).

    ArviZ's `lfo_cv` does the same, but sums the log ratios afresh at each date, which takes time
    in the square of the number of dates.
    """
    posterior.require_joint("leave-future-out score")
    check_choice("method", method, ("approx", "exact"))
    n_dates = posterior.n_fitted
    rng = generator(posterior, seed)
    # The first fit needs enough returns of every series, and some may start late.
    counts = np.cumsum(posterior.fitted_data.present, axis=0)
    enough = counts >= np.clip(counts[-1] // 2, MIN_DATES, _ENOUGH_RETURNS)
    ready = max(n_dates // 2, int(enough.argmax(axis=0).max()) + 1)
    first = ready if min_observations is None else min_observations
    check_count("min_observations", first, MIN_DATES)
    if first >= n_dates:
        raise ModelError(
            f"min_observations is {first}, which leaves none of {n_dates} dates to score."
        )
    if (few := counts[first - 1] < MIN_DATES).any():
        least = int((counts >= MIN_DATES).argmax(axis=0).max()) + 1
        raise ModelError(
            f"The first {first} dates hold fewer than {MIN_DATES} returns of "
            f"{listed(posterior.data.frame.columns[few])}. Give min_observations at least {least}."
        )
    if min_observations is None and n_dates - first < n_dates // 4:
        warn(
            f"Only the last {n_dates - first} of {n_dates} dates are scored, because the first fit "
            f"needs returns of {listed(posterior.data.frame.columns[~enough[first - 2]])}.",
            ReliabilityWarning,
        )
    check_estimable(posterior.structure.observation.like_returns(posterior.data.frame.iloc[:first]))
    settings = Settings(posterior.shape[1], chains=posterior.shape[0])
    scores, shapes = np.full((2, n_dates - first), np.nan)
    refits: list[int] = []
    doubts = {}
    log_ratios = np.zeros(0)
    for t in progress(range(first, n_dates), "Leaving the future out", progressbar):
        log_weights, k = smooth(log_ratios) if method == "approx" else (log_ratios, np.inf)
        if k > GOOD_K:
            fit = fitting.draw(posterior.spec, posterior.data.head(t), settings, rng)
            found = fit.diagnosis
            ahead = _log_likelihood(fit, posterior, t)
            if fit.problems or not found.max_r_hat < 1.05 or found.divergent > 0.02:
                doubts[posterior.data.frame.index[t]] = found.problems[0]
            refits.append(t)
            log_ratios = np.zeros(ahead.shape[1])
            log_weights = log_ratios - np.log(len(log_ratios))
        else:
            shapes[t - first] = k
        scores[t - first] = logsumexp(log_weights + ahead[t - refits[-1]])
        log_ratios = log_ratios + ahead[t - refits[-1]]
    if doubts:
        problem = next(iter(doubts.values()))
        warn(f"The refits before {listed(doubts)} are in doubt. {problem}", ReliabilityWarning)
    in_sample = _log_likelihood(posterior, posterior, first)
    optimism = logsumexp(in_sample, axis=1) - np.log(in_sample.shape[1]) - scores
    dates = {TIME: posterior.data.frame.index[first:n_dates].rename(TIME)}
    approximate = method == "approx"
    # The approximate method starts with one fit, which does not count as a refit.
    counted_refits = refits[1:] if approximate else refits
    return leave_future_out(
        elpd=float(scores.sum()),
        se=float(np.sqrt(len(scores) * scores.var())),
        p=float(optimism.sum()),
        n_samples=in_sample.shape[1],
        n_data_points=len(scores),
        scale="log",
        warning=bool(doubts),
        good_k=GOOD_K if approximate else None,
        elpd_i=xr.DataArray(scores, dates, TIME),
        pareto_k=xr.DataArray(shapes, dates, TIME) if approximate else None,
        forecast_horizon=1,
        min_observations=first,
        refits=np.array(counted_refits, dtype=int),
        n_refits=len(counted_refits),
        p_lfo_i=xr.DataArray(optimism, dates, TIME),
    )
