"""One window of a backtest: a fit, and its one-step forecasts of the dates that follow."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.analysis.batch import Fitter
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError, listed
from bayes_mgarch.graph.likelihood import Filtered
from bayes_mgarch.graph.simulation import Moments, residual_map
from bayes_mgarch.parts.arrays import packed_index
from bayes_mgarch.results.fit import Fit
from bayes_mgarch.results.forecast_mixture import OneStep, draw_shocks
from bayes_mgarch.results.forecast_paths import covariance, usable
from bayes_mgarch.results.paths import evenly

#: Arrays by name, with the scored date as the first axis.
Scores = dict[str, np.ndarray]

#: A posterior is scored on this many draws. Their error is a twentieth of its own spread.
MOST_DRAWS = 500
#: The simulated outcomes behind a column whose distribution is not known.
N_SHOCKS = 50_000
#: The numbers in one block of dates' matrices.
_BLOCK = 2_000_000


@dataclass(frozen=True)
class Window:
    """Returns, of which the first `n_fitted` are fitted and the rest are scored."""

    data: Returns
    n_fitted: int


@dataclass(frozen=True)
class Scorer:
    """What is done with every window."""

    fitter: Fitter
    levels: tuple[float, ...]
    weights: tuple[float, ...] | None

    def __call__(self, window: Window, seed: int) -> Scores:
        """Fit the window, and score the dates after it."""
        fit = copy.copy(self.fitter(window.data.head(window.n_fitted), seed))
        fit._data = window.data  # As `update` does, but these dates were checked already.
        draws = evenly(len(fit._filter.points), MOST_DRAWS)
        n_dates, n = window.data.frame.shape
        width, rng = (
            max(_BLOCK // (len(draws) * n * max(n, 24)), 1),
            np.random.default_rng([seed, 1]),
        )
        errors, shocks = fit.model.errors, None
        if (n > 1 and not errors.spherical) or fit.model.variance.positive:
            shocks = draw_shocks(errors, fit._take(draws), rng, len(draws), n, N_SHOCKS)
        blocks = [
            self._score(fit, draws, slice(first, min(first + width, n_dates)), shocks)
            for first in range(window.n_fitted, n_dates, width)
        ]
        return {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}

    def _score(self, fit: Fit, draws: np.ndarray, span: slice, shocks: np.ndarray | None) -> Scores:
        observed, errors = fit._data.frame.to_numpy()[span], fit.model.errors
        now, log_density = _filtered(fit, draws, span)
        p, n = fit._take(draws), observed.shape[1]
        mean = (now.mean + fit.model.variance.mean_residual(p, now.variance)).mean(axis=1)
        matrix = covariance(now, errors.covariance(p, n)).mean(axis=1)
        positive = fit.model.variance.positive_series(fit._structure.layout)
        joint = _joint_qlike(observed, mean, matrix, positive)
        risk, pit = OneStep(errors, p, now, None).evaluate(self.levels, shocks, observed)
        variance = now.variance.mean(axis=1)
        if self.weights is not None:
            held = np.array(self.weights)
            step = OneStep(errors, p, now, held)
            own = step.evaluate(self.levels, shocks, observed @ held[:, None])
            risk, pit = np.concatenate([risk, own[0]], axis=-1), np.c_[pit, own[1]]
            mean, variance = np.c_[mean, mean @ held], np.c_[variance, matrix @ held @ held]
        return {
            "mean": mean,
            "variance": variance,
            "pit": pit,
            "value_at_risk": risk[:, 0].swapaxes(0, 1),
            "expected_shortfall": risk[:, 1].swapaxes(0, 1),
            "log_score": logsumexp(log_density, axis=1) - np.log(len(draws)),
            "qlike": joint,
        }


def qlike_of_positive(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Give the loss ln m + x / m, which the true mean m of a positive series x minimises."""
    return np.log(mean) + observed / mean


def _joint_qlike(
    observed: np.ndarray, mean: np.ndarray, covariances: np.ndarray, positive: np.ndarray
) -> np.ndarray:
    """Give ln det H + e' H⁻¹ e of the returns, plus the losses of any positive series."""
    e, matrices = (observed - mean)[:, ~positive], covariances[:, ~positive][:, :, ~positive]
    quadratic = np.vecdot(e, np.linalg.solve(matrices, e[..., None])[..., 0])
    of_positive = qlike_of_positive(observed[:, positive], mean[:, positive]).sum(axis=1)
    return np.linalg.slogdet(matrices)[1] + quadratic + of_positive


def _filtered(fit: Fit, draws: np.ndarray, span: slice) -> tuple[Moments, np.ndarray]:
    """Give the moments and the log density of some dates, as dates by draws."""

    def query(each: Filtered) -> list:
        paths = [each.log_likelihood, each.residual, each.variance, each.matrix]
        return [path[..., span] for path in paths if path is not None]

    frame = fit._data.frame
    found = (np.moveaxis(each, -1, 0) for each in fit._filter.all(query, draws))
    log_density, residual, variance, *packed = found
    matrix = packed[0][..., packed_index(frame.shape[1])] if packed else None
    mean = frame.to_numpy()[span, None] - residual
    now = Moments(mean, variance, matrix, residual_map(fit.model, fit._take(draws)))
    if not usable(now) or np.isnan(log_density).any():
        raise FitError(
            "The fitted variance is not a positive finite number on some of the dates from "
            f"{listed(frame.index[span][:1])} on."
        )
    return now, log_density
