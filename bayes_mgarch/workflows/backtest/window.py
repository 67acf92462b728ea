"""One window of a backtest: a fit, and its one-step forecasts of the dates that follow."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.analysis.backtest.result import CRITERION, PARAMETER, Scores, qlike_of_positive
from bayes_mgarch.api.model import Model
from bayes_mgarch.data import calendar
from bayes_mgarch.data.checks import MIN_DATES
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, FitError, listed
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.state import FitState, state_of
from bayes_mgarch.forecast.mixture import OneStep, draw_shocks
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.model.margins import on_series
from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import among
from bayes_mgarch.parts.protocols import Observation
from bayes_mgarch.workflows.batch import Fitter

#: The number of outcomes that are simulated where a distribution has no closed form.
N_SHOCKS = 50_000
#: Above `MANY_SERIES` they are fewer, as each costs much, but at least this many.
_FEWEST_SHOCKS = 5000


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
        if self.weights is not None and np.any(self.weights, where=kept):
            weights = tuple(self.weights[i] for i in index)
        fewer = Scorer(replace(self.fitter, model=model), self.levels, weights)
        scores = fewer(Window(window.data.columns(index), window.n_fitted), seed)
        columns = kept if self.weights is None else np.append(kept, weights is not None)
        scores = {name: _widened(values, columns) for name, values in scores.items()}
        if self.weights is not None:
            # The book has no forecast on a date on which a holding that was left out trades.
            lacking = np.not_equal(self.weights, 0) & ~kept
            unknown = window.data.present[window.n_fitted :] @ lacking
            for values in (x for x in scores.values() if x.ndim > 1):
                values[unknown, ..., -1] = np.nan
        return scores

    def _fit_and_score(self, window: Window, seed: int) -> Scores:
        fitted = self.fitter(window.data.head(window.n_fitted), seed)
        if left_out := state_of(fitted).left_out:
            return self._among(~window.data.frame.columns.isin(list(left_out)), window, seed)
        fit = state_of(fitted).extended(window.data)  # These dates were checked already.
        structure = fit.structure
        n = structure.n
        errors = structure.errors
        mixed = structure.copula is not None or (n > 1 and not errors.spherical)
        is_simulated = mixed or isinstance(structure.variance, Observation)
        total = int(np.clip(N_SHOCKS * MANY_SERIES // n, _FEWEST_SHOCKS, N_SHOCKS))
        shocks = None
        blocks = []
        for span, now, log_density in fit.filter.scored(window.n_fitted):
            if is_simulated and shocks is None:
                rng = np.random.default_rng([seed, 1])
                shocks = draw_shocks(errors, now.p, rng, log_density.shape[1], n, total)
            blocks.append(self._score(fit, span, now, log_density, shocks))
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
        risk, pit = OneStep(now, None, present).evaluate(self.levels, shocks, observed)
        variance = now.variance.mean(axis=1)
        if self.weights is not None:
            held = np.array(self.weights)
            step = OneStep(now, held, present)
            held_risk, held_pit = step.evaluate(self.levels, shocks, observed @ held[:, None])
            risk = np.concatenate([risk, held_risk], axis=-1)
            pit = np.c_[pit, held_pit]
            trading = held * present
            mean = np.c_[mean, np.vecdot(mean, trading)]
            variance = np.c_[variance, np.vecdot(np.matvec(matrix, trading), trading)]
            present = np.c_[present, step.moves]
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


def _joint_qlike(
    observed: np.ndarray, mean: np.ndarray, covariances: np.ndarray, positive: np.ndarray
) -> np.ndarray:
    """Give ln det H + e' H⁻¹ e of the returns, plus the losses of any positive series."""
    e = (observed - mean)[:, ~positive]
    matrices = covariances[:, ~positive][:, :, ~positive]
    quadratic = np.vecdot(e, np.linalg.solve(matrices, e[..., None])[..., 0])
    of_positive = qlike_of_positive(observed[:, positive], mean[:, positive]).sum(axis=1)
    return np.linalg.slogdet(matrices)[1] + quadratic + of_positive
