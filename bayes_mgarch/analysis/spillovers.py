"""Volatility spillovers between series, and the closed-form moments of a vector GARCH."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import hypotheses
from bayes_mgarch.analysis.evidence import for_evidence
from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, check_choice, check_count, warn
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.forecast import doubts
from bayes_mgarch.forecast.future import Future
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.simulation import Stepper, steady_inputs
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.arrays import spectral_radius
from bayes_mgarch.parts.parameters import EACH, MATRIX, SERIES, SERIES_AUX
from bayes_mgarch.parts.protocols import LinearSystem, Spillovers, acting_as
from bayes_mgarch.seeds import Seed

_SHOCKS = 40_000
#: The note on a coefficient whose interval cannot hold 0.
FORCED = "positive by the prior"


def spillovers(fit: FitState, evidence: bool | pd.DataFrame, seed: Seed) -> pd.DataFrame:
    """Implement `Fit.spillovers`."""
    table = _coefficients(fit)
    if not isinstance(evidence, pd.DataFrame):
        check_choice("value of evidence", evidence, (False, True))
        if not evidence:
            return table
        evidence = hypotheses.named(for_evidence(fit), "spillovers", seed, False)
    if not {"hypothesis", "series", "log_bf", "verdict"} <= set(evidence):
        raise ModelError("evidence must be True, or the table that hypotheses() gives.")
    rows = evidence[evidence["hypothesis"] == "spillovers"]
    if rows.empty:
        raise ModelError('This table has no rows for spillovers. Use hypotheses("spillovers").')
    rows = rows.set_index(rows["series"].map(str))
    owners = [str(name) if str(name) in rows.index else "all" for name in table["target"]]
    found = rows.reindex(owners)
    return table.assign(log_bf=found["log_bf"].to_numpy(), verdict=found["verdict"].to_numpy())


def _coefficients(fit: FitState) -> pd.DataFrame:
    table = fit.table
    structure = fit.structure
    rows = []
    names = structure.layout.series
    for name, signed in acting_as(fit.structure.variance, Spillovers).spillover_names().items():
        dims = table.entries[name].dims
        labels = structure.labels(name, dims)
        for place in map(tuple, np.argwhere(table.shown(name))):
            target, source = (place[dims.index(dim)] for dim in MATRIX)
            if target != source:
                draws = fit.flat[name][(slice(None), *place)]
                spread = np.ptp(draws) > 0
                band = np.quantile(draws, [0.025, 0.975]) if spread else [np.nan] * 2
                positive = (draws > 0).mean() if signed and spread else np.nan
                note = FORCED if spread and not signed and draws.min() >= 0 else ""
                rows.append(
                    [
                        labels[place],
                        names[source],
                        names[target],
                        draws.mean(),
                        *band,
                        positive,
                        note,
                    ]
                )
    if not rows:
        raise ModelError(
            f"Under {label(fit.structure.variance)} no series moves another's variance."
        )
    columns = ["parameter", "source", "target", "mean", "lower", "upper", "p_positive", "note"]
    return pd.DataFrame(rows, columns=columns).set_index("parameter")


def _system(fit: FitState, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give M_k, such that the state with a 1 appended moves by M_0 + Σ w_k M_k, and E w.

    w is (1, |z|^power, |z|^power 1[fall]). The first axis is the draw.
    """
    p = fit.take(draws)
    matrices = acting_as(fit.structure.variance, LinearSystem).transition_matrices(p)
    if matrices is None:
        raise ModelError(
            f"{label(fit.structure.variance)} has no closed-form predictors or moments. They are "
            "those of VectorGARCH, MEM and HEAVY without exponential or log news. Use forecast() "
            "or long_run_volatility()."
        )
    rises, falls = (
        np.broadcast_to(p[x], (len(draws), fit.structure.n)) for x in ("rises", "falls")
    )
    return matrices, np.c_[np.ones(len(draws)), rises + falls, falls]


def predictors(fit: FitState, horizon: int) -> pd.DataFrame:
    """Implement `Fit.predictors`."""
    check_count("horizon", horizon)
    draws = np.arange(fit.n_draws)
    rows = []
    matrices, means = _system(fit, draws)
    if not np.isfinite(means).all():
        raise ModelError(
            "The errors have no moment of the order `power`, so σ^power has no expectation. "
            "Use forecast(), or fix power below nu."
        )
    step = np.einsum("dkij,dk->dij", matrices, means)
    doubts.warn_of_roots(spectral_radius(step[:, :-1, :-1]), horizon)
    state = np.concatenate([*fit.filter.last_states().variance, np.ones((len(draws), 1))], axis=1)
    for _ in range(horizon):
        rows.append(state[:, : fit.structure.n].mean(axis=0))
        state = np.einsum("dij,dj->di", step, state)
    exact = horizon == 1 or not fit.structure.approximations
    if not exact:
        rows[1:] = _simulated_predictors(fit, horizon)[1:]
    table = pd.DataFrame(rows, pd.RangeIndex(1, horizon + 1, name="step"), fit.data.frame.columns)
    table.attrs["method"] = "closed form" if exact else "simulated mean"
    return table


def _simulated_predictors(fit: FitState, horizon: int) -> list[np.ndarray]:
    structure = fit.structure
    inputs = [steady_inputs(structure, fit.context)] * horizon
    n_paths = fit.filter.path_counts(horizon)[0]
    future = Future(
        fit, fit.filter.last_states(), inputs, n_paths, n_paths, 0, None, structure.sign_inputs
    )
    return [
        fit.structure.variance.modelled(now.p, now.variance).mean(axis=(0, 1))
        for now in future.moments()
    ]


def _products(fit: FitState, draw: int, mean: np.ndarray) -> np.ndarray:
    """Give E w w': each series' own moments exactly, and those across series by simulation."""
    p = fit.take(draw)
    n = fit.structure.n
    variance = fit.structure.variance
    rng = np.random.default_rng(0)
    # A fresh state holds the long-run correlations, or those that a transition has ended at.
    stepper = Stepper.fresh(fit.structure, p, variance.typical_variance(p))
    root = stepper.predict(steady_inputs(fit.structure, fit.context)).factor()
    sample, (both, falls) = acting_as(variance, LinearSystem).multipliers(
        p, fit.spec.errors, fit.spec.errors.draw(p, rng, (_SHOCKS, n)) @ root.T, rng
    )
    if not np.isfinite(both).all():
        return np.full((2 * n + 1,) * 2, np.inf)
    own = np.block([[np.diag(both), np.diag(falls)], [np.diag(falls), np.diag(falls)]]) - np.outer(
        mean[1:], mean[1:]
    )
    spread = np.sqrt(np.diag(own))
    with np.errstate(invalid="ignore"):  # A model without signs has constant columns.
        correlations = np.nan_to_num(np.corrcoef(sample.T))
    covariance = np.where(np.tile(np.eye(n), (2, 2)), own, correlations * np.outer(spread, spread))
    return np.outer(mean, mean) + np.pad(covariance, (1, 0))


def _autocorrelations(step: np.ndarray, covariance: np.ndarray, n_lags: int) -> np.ndarray:
    """Give the state's correlations with its own past, which the expected step carries forward."""
    with np.errstate(all="ignore"):
        found = [covariance]
        for _ in range(n_lags):
            found.append(step @ found[-1])
        deviations = np.sqrt(np.diag(covariance))
        return np.array(found) / np.outer(deviations, deviations)


def moments(fit: FitState, n_lags: int) -> xr.Dataset:
    """Implement `Fit.moments`."""
    check_count("lags", n_lags, 0)
    draws = evenly(fit.n_draws, 100)
    n = fit.structure.n
    found = []
    for draw, matrices, mean in zip(draws, *_system(fit, draws), strict=True):
        step = np.tensordot(mean, matrices, 1)
        size = matrices.shape[-1] - 1
        products = _products(fit, draw, mean)
        first = spectral_radius(step[:-1, :-1])
        level = np.full(size, np.inf)
        spread = np.full((size, size), np.inf)
        second = np.inf
        if first < 1:
            level = np.linalg.solve(np.eye(size) - step[:-1, :-1], step[:-1, -1])
        if np.isfinite(products).all():
            inner = matrices[:, :-1, :-1]
            square = np.einsum("kl,kij,lab->iajb", products, inner, inner, optimize=True).reshape(
                size**2, -1
            )
            second = float(spectral_radius(square))
            if second < 1 and first < 1:
                kicks = matrices[:, :-1] @ np.append(level, 1.0)
                noise = kicks.T @ (products - np.outer(mean, mean)) @ kicks
                spread = np.linalg.solve(np.eye(size**2) - square, noise.ravel()).reshape(
                    size, size
                )
        lagged = _autocorrelations(step[:-1, :-1], spread, n_lags)[:, :n, :n]
        found.append((level[:n], spread[:n, :n], first, second, lagged))
    layout = {"mean": EACH, "covariance": MATRIX, "first_radius": (), "second_radius": ()}
    layout["autocorrelation"] = ("lag", *MATRIX)
    columns = zip(layout.items(), zip(*found, strict=True), strict=True)
    names = list(fit.data.frame.columns)
    variables = {name: (("draw", *dims), np.array(values)) for (name, dims), values in columns}
    notes = []
    if reasons := fit.structure.approximations:
        notes.append(f"These moments are approximate. {' '.join(reasons)}")
        warn(notes[0], ReliabilityWarning)
    correlation = fit.structure.correlation
    if correlation and not correlation.constant:
        notes.append("The covariance takes the correlations to stay at their long-run values.")
    attrs = {"note": " ".join(notes)} if notes else {}
    return xr.Dataset(
        variables,
        {"draw": draws, "lag": range(n_lags + 1), SERIES: names, SERIES_AUX: names},
        attrs,
    )
