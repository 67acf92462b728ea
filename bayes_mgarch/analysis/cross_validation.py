"""Leave-one-out and leave-future-out cross-validation."""

import math
from typing import Any

import arviz_stats
import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayes_mgarch.analysis.evidence import generator
from bayes_mgarch.analysis.staged_scores import leave_one_out
from bayes_mgarch.data.calendar import storable
from bayes_mgarch.data.checks import MIN_DATES, check_estimable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import (
    FitError,
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    listed,
    warn,
)
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.posterior import SAMPLE_DIMS, PosteriorState
from bayes_mgarch.inference.importance import GOOD_K, pareto_smoothed, smooth
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.synchrony import synchronized
from bayes_mgarch.parts.parameters import TIME
from bayes_mgarch.progress import progress
from bayes_mgarch.seeds import Seed
from bayes_mgarch.threads import in_threads

#: By default, leave-future-out starts once every series has this many returns, or half its own.
_ENOUGH_RETURNS = 250
#: A fit in stages is refitted at intervals of its dates over this number.
_STAGED_REFITS = 10
_DATES_AT_ONCE = 32


def loo(posterior: PosteriorState) -> Any:
    """Implement `Posterior.loo`."""
    posterior = posterior.as_sampled("leave-one-out score", needs_joint=False)
    if posterior.n_draws < 100:
        raise ModelError("There are too few draws for leave-one-out. Raise draws.")
    result = _joint_loo(posterior) if posterior.stages is None else _staged_loo(posterior)
    k = result.pareto_k.to_series()
    high = k[~(k <= result.good_k)].sort_values(ascending=False)
    if len(high):
        warn(
            f"Leave-one-out is unreliable on {listed(high.index, 10)}: Pareto k is up to "
            f"{np.ceil(100 * high.max()) / 100:.2f}, above {result.good_k:.2f}. These returns sway "
            "the fit. Try heavier tails, or use lfo(), which refits.",
            ReliabilityWarning,
        )
    return result


def _result(
    posterior: PosteriorState, elpd: np.ndarray, pareto_k: np.ndarray, good_k: float, **fields: Any
) -> Any:
    dates = {TIME: storable(posterior.fitted_data.frame.index).rename(TIME)}
    return arviz_stats.ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var(ddof=1))),
        n_data_points=len(elpd),
        scale="log",
        warning=bool((pareto_k > good_k).any()),
        good_k=good_k,
        elpd_i=xr.DataArray(elpd, dates, TIME),
        pareto_k=xr.DataArray(pareto_k, dates, TIME),
        **fields,
    )


def _staged_loo(posterior: PosteriorState) -> Any:
    found = leave_one_out(posterior)
    fields = {"p": float(found.optimism.sum()), "n_samples": found.n_draws}
    return _result(posterior, found.elpd, found.pareto_k, GOOD_K, **fields)


def _joint_loo(posterior: PosteriorState) -> Any:
    n_draws = posterior.n_draws
    # ArviZ's own estimate of this would average over constants, such as a matrix's diagonal.
    efficiency = min(np.nanmean(posterior.mixing["ess_bulk"]) / n_draws, 1.0)
    pointwise = posterior.paths.all(lambda x: [x.of_returns[: posterior.n_fitted]])[0].T
    log_weights = np.empty(pointwise.shape)

    def of_dates(first: int) -> np.ndarray:
        dates = slice(first, first + _DATES_AT_ONCE)
        logs = np.ascontiguousarray(pointwise[dates])
        log_weights[dates], k = pareto_smoothed(-logs, efficiency)
        top = logs.max(axis=1)
        densities = np.exp(logs - top[:, None])
        with np.errstate(divide="ignore"):
            left_out = np.log(np.vecdot(np.exp(log_weights[dates]), densities))
        return np.array([top + left_out, top + np.log(densities.mean(axis=1)), k])

    elpd, within, pareto_k = np.hstack(
        in_threads(of_dates, range(0, len(pointwise), _DATES_AT_ONCE))
    )
    good_k = min(1 - 1 / np.log10(n_draws), GOOD_K)
    fields = {"p": float((within - elpd).sum()), "n_samples": n_draws}
    result = _result(posterior, elpd, pareto_k, good_k, **fields)
    coords = {
        **result.elpd_i.coords,
        **dict(zip(SAMPLE_DIMS, map(np.arange, posterior.shape), strict=True)),
    }
    result.log_weights = xr.DataArray(
        log_weights.reshape(-1, *posterior.shape), coords, list(coords)
    )
    return result


def _log_likelihood(fit: PosteriorState, data: Returns, first: int) -> np.ndarray:
    """Give the log density of each date of `data` from `first` on, as dates by draws of `fit`."""
    longer = fit.extended(data)
    if fit.stages is None:
        values = longer.paths.all(lambda filtered: [filtered.of_returns[first:]])[0].T
    else:
        values = np.concatenate([block.log_density for block in longer.filter.scored(first)])
    return np.nan_to_num(values, copy=False, nan=-np.inf, neginf=-np.inf)


def _refit(posterior: PosteriorState, n_dates: int, rng: np.random.Generator) -> PosteriorState:
    """Sample the same model in the same way, on the first dates."""
    settings = Settings(posterior.shape[1], chains=posterior.shape[0])
    data = synchronized(posterior.spec, posterior.data.head(n_dates))
    if posterior.stages is None:
        return fitting.draw(posterior.spec, data, settings, rng)
    structure = Structure.of(posterior.spec, data)
    fit = fitting.staged_posterior(structure, data, posterior.stages.plan, settings, rng)
    if fit.left_out:
        raise FitError(
            f"On the first {n_dates} dates, {listed(fit.left_out)} could not be fitted. Raise "
            "min_observations."
        )
    return fit


def lfo(
    posterior: PosteriorState,
    min_observations: int | None,
    method: str,
    seed: Seed,
    progressbar: bool,
) -> Any:
    """Implement `Posterior.lfo`, after Bürkner, Gabry and Vehtari (2020).

    ArviZ's `lfo_cv` does the same, but sums the log ratios afresh at each date, which takes time
    in the square of the number of dates. The draws of a fit in stages cannot be reweighted, so it
    is refitted at even intervals instead.
    """
    posterior = posterior.as_sampled("leave-future-out score", needs_joint=False)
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
    is_staged = posterior.stages is not None
    data = posterior.fitted_data
    if not is_staged:  # A fit in stages checks its own data.
        check_estimable(posterior.structure.observation.like_returns(data.frame.iloc[:first]))
    interval = math.ceil(n_dates / _STAGED_REFITS) if method == "approx" else 1
    reweights = method == "approx" and not is_staged
    scores, shapes = np.full((2, n_dates - first), np.nan)
    refits: list[int] = []
    doubts = {}
    log_ratios = np.zeros(0)
    for t in progress(range(first, n_dates), "Leaving the future out", progressbar):
        k = 0.0 if (t - first) % interval else np.inf
        if reweights:
            log_weights, k = smooth(log_ratios)
        if k > GOOD_K:
            fit = _refit(posterior, t, rng)
            found = fit.diagnosis
            ahead = _log_likelihood(fit, data if reweights else data.head(t + interval), t)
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
    in_sample = _log_likelihood(posterior, data, first)
    optimism = logsumexp(in_sample, axis=1) - np.log(in_sample.shape[1]) - scores
    dates = {TIME: posterior.data.frame.index[first:n_dates].rename(TIME)}
    approximate = method == "approx"
    # The approximate method starts with one fit, which does not count as a refit.
    counted_refits = refits[1:] if approximate else refits
    return arviz_stats.ELPDDataLFO(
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
