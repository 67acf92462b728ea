"""One window of a backtest: a fit, and its one-step forecasts of the dates that follow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.api.fit import state_of
from bayes_mgarch.api.model import Model
from bayes_mgarch.data import calendar
from bayes_mgarch.data.checks import MANY_SERIES, MIN_DATES
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, FitError, listed
from bayes_mgarch.graph.margins import on_series
from bayes_mgarch.graph.predictive import Predictive, predictive
from bayes_mgarch.graph.process import Filtered
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.parts.arrays import among, packed_index
from bayes_mgarch.parts.protocols import Observation
from bayes_mgarch.results import centre
from bayes_mgarch.results.estimate import EstimateState
from bayes_mgarch.results.forecasting.mixture import OneStep, draw_shocks
from bayes_mgarch.results.state import FitState, evenly
from bayes_mgarch.results.wide import WideState
from bayes_mgarch.workflows.batch import Fitter

#: Arrays by name, with the scored date as the first axis.
Scores = dict[str, np.ndarray]

#: A posterior is scored on this many draws. The error of their mean is about a twentieth of the
#: posterior's standard deviation.
MOST_DRAWS = 500
#: The number of outcomes that are simulated where a distribution has no closed form.
N_SHOCKS = 50_000
#: A fit to many series is scored on fewer draws and outcomes, as each costs much.
_WIDE_DRAWS = 25
_FEWEST_SHOCKS = 5000
#: Dates are scored in blocks whose matrices hold about this many numbers, which bounds the memory.
_BLOCK = 2_000_000

#: The prefixes of the scores that belong to a whole window, and not to its dates.
PARAMETER = "parameter:"
CRITERION = "criterion:"


@dataclass(frozen=True)
class Window:
    """Returns, of which the first `n_fitted` are fitted and the rest are scored."""

    data: Returns
    n_fitted: int


@dataclass(frozen=True)
class Scorer:
    """The task that fits and scores each window of a backtest."""

    fitter: Fitter
    levels: tuple[float, ...]
    weights: tuple[float, ...] | None

    def __call__(self, window: Window, seed: int) -> Scores:
        """Fit the window, and score the dates after it.

        A series that has not yet started, or has ended, is left out, and its scores are NaN.
        """
        present = window.data.present[: window.n_fitted]
        kept = (present.sum(axis=0) >= MIN_DATES) & ~calendar.ended(present)
        if kept.all():
            return self._fit_and_score(window, seed)
        if not kept.any():
            raise DataError(f"No series that still trades has {MIN_DATES} returns in the window.")
        return self._among(kept, window, seed)

    def _among(self, kept: np.ndarray, window: Window, seed: int) -> Scores:
        index = np.flatnonzero(kept).tolist()
        model = cast(Model, on_series(Structure.of(self.fitter.model, window.data), index))
        weights = None
        if self.weights is not None and not np.any(self.weights, where=~kept):
            weights = tuple(self.weights[i] for i in index)
        fewer = Scorer(replace(self.fitter, model=model), self.levels, weights)
        scores = fewer(Window(window.data.columns(index), window.n_fitted), seed)
        columns = kept if self.weights is None else np.append(kept, weights is not None)
        return {name: _widened(values, columns) for name, values in scores.items()}

    def _fit_and_score(self, window: Window, seed: int) -> Scores:
        fitted = self.fitter(window.data.head(window.n_fitted), seed)
        if left_out := state_of(fitted).left_out:
            return self._among(~window.data.frame.columns.isin(list(left_out)), window, seed)
        fit = state_of(fitted).extended(window.data)  # These dates were checked already.
        fit = fit.representative.thinned(_WIDE_DRAWS) if fit.wide else fit
        draws = evenly(fit.n_draws, MOST_DRAWS)
        n_dates, n = window.data.frame.shape
        width = 1 if fit.wide else max(_BLOCK // (len(draws) * n * max(n, 24)), 1)
        rng = np.random.default_rng([seed, 1])
        structure = fit.structure
        errors = structure.errors
        shocks = None
        mixed = structure.copula is not None or (n > 1 and not errors.spherical)
        if mixed or isinstance(structure.variance, Observation):
            total = max(N_SHOCKS * MANY_SERIES // n, _FEWEST_SHOCKS) if fit.wide else N_SHOCKS
            shocks = draw_shocks(errors, fit.take(draws), rng, len(draws), n, total)
        spans = [
            slice(first, min(first + width, n_dates))
            for first in range(window.n_fitted, n_dates, width)
        ]
        moments = (
            _date_by_date(fit, window.n_fitted)
            if fit.wide
            else (_filtered(fit, draws, span) for span in spans)
        )
        blocks = [
            self._score(fit, span, *found, shocks)
            for span, found in zip(spans, moments, strict=True)
        ]
        scores = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return scores | _of_window(state_of(fitted))

    def _score(
        self,
        fit: FitState,
        span: slice,
        now: Predictive,
        log_density: np.ndarray,
        shocks: np.ndarray | None,
    ) -> Scores:
        if not now.is_usable() or np.isnan(log_density).any():
            raise FitError(
                "The fitted variance is not a positive finite number on some of the dates from "
                f"{listed(fit.data.frame.index[span][:1])} on."
            )
        present = fit.data.present[span]
        observed = np.where(present, fit.data.frame.to_numpy()[span], 0.0)
        mean = now.expectation().mean(axis=1)
        matrix = now.covariance().mean(axis=1)
        positive = fit.structure.observation.positive_series(fit.structure.layout)
        joint = _joint_qlike(observed, mean, among(matrix, present * 1.0, len(positive)), positive)
        risk, pit = OneStep(now, None).evaluate(self.levels, shocks, observed)
        variance = now.variance.mean(axis=1)
        if self.weights is not None:
            held = np.array(self.weights)
            step = OneStep(now, held)
            held_risk, held_pit = step.evaluate(self.levels, shocks, observed @ held[:, None])
            risk = np.concatenate([risk, held_risk], axis=-1)
            pit = np.c_[pit, held_pit]
            mean = np.c_[mean, mean @ held]
            variance = np.c_[variance, matrix @ held @ held]
            present = np.c_[present, present[:, held != 0].all(axis=1)]
        scores = {
            "mean": mean,
            "variance": variance,
            "pit": pit,
            "value_at_risk": risk[:, 0].swapaxes(0, 1),
            "expected_shortfall": risk[:, 1].swapaxes(0, 1),
            "log_score": logsumexp(log_density, axis=1) - np.log(log_density.shape[1]),
            "qlike": joint,
        }
        marks = {1: present.any(axis=1), 2: present, 3: present[:, None]}
        return {name: np.where(marks[x.ndim], x, np.nan) for name, x in scores.items()}


def _of_window(fit: FitState) -> Scores:
    """Give each parameter's estimate with its 95% interval, and any information criteria."""
    rows = fit.rows()
    found = {}
    if isinstance(fit, EstimateState):
        edges = fit.intervals(0.95).reindex(rows.columns)
        values = np.column_stack([rows.iloc[0], edges["lower"], edges["upper"]])
        found = {CRITERION + name: np.array([fit.criterion(name)]) for name in ("aic", "bic", "hq")}
    else:
        values = np.quantile(rows, [0.5, 0.025, 0.975], axis=0, method="nearest").T
    return found | {PARAMETER + name: own for name, own in zip(rows, values, strict=True)}


def _widened(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Give scores by series a column for every series, with NaN for those that were left out."""
    if values.ndim == 1:
        return values
    wide = np.full((*values.shape[:-1], len(columns)), np.nan)
    wide[..., columns] = values
    return wide


def qlike_of_positive(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Give the loss ln m + x / m, which the true mean m of a positive series x minimises."""
    return np.log(mean) + observed / mean


def _joint_qlike(
    observed: np.ndarray, mean: np.ndarray, covariances: np.ndarray, positive: np.ndarray
) -> np.ndarray:
    """Give ln det H + e' H⁻¹ e of the returns, plus the losses of any positive series."""
    e = (observed - mean)[:, ~positive]
    matrices = covariances[:, ~positive][:, :, ~positive]
    quadratic = np.vecdot(e, np.linalg.solve(matrices, e[..., None])[..., 0])
    of_positive = qlike_of_positive(observed[:, positive], mean[:, positive]).sum(axis=1)
    return np.linalg.slogdet(matrices)[1] + quadratic + of_positive


def _filtered(fit: FitState, draws: np.ndarray, span: slice) -> tuple[Predictive, np.ndarray]:
    """Give the moments and the log density of some dates, as dates by draws."""

    def query(filtered: Filtered) -> list:
        paths = [filtered.of_returns, filtered.residual, filtered.variance, filtered.matrix]
        return [path[..., span] for path in (*paths, filtered.regimes) if path is not None]

    frame = fit.data.frame
    found = (np.moveaxis(path, -1, 0) for path in fit.filter.all(query, draws))
    log_density, residual, variance, *rest = found
    regimes = rest.pop() if fit.structure.has_regimes else None
    matrix = rest[0][..., packed_index(frame.shape[1])] if rest else None
    mean = np.nan_to_num(frame.to_numpy()[span, None]) - residual
    return predictive(fit.structure, fit.take(draws), mean, variance, matrix, regimes), log_density


def _date_by_date(fit: FitState, first: int) -> Iterator[tuple[Predictive, np.ndarray]]:
    """Give what `_filtered` does for each date of a wide fit."""
    for date in centre.by_date(cast(WideState, fit), first):
        yield date.now.select(None), date.log_density()[None]
