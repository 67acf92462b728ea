"""One series' fitted GJR or TV-GJR equation, and the derivatives of its log variance."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.grouped.groups import Grouped
from bayes_mgarch.parts.parameters import LAG, SERIES
from bayes_mgarch.workflows.specification.derivatives import carried, lagged


@dataclass(frozen=True)
class Equation:
    """The variance h_t g_t of the residuals `e`. Paths have dates as their first axis.

    Attributes
    ----------
    e : numpy.ndarray
        The residuals.
    h : numpy.ndarray
        The short-run component of the variance.
    g : numpy.ndarray
        The long-run component, which is 1 without transitions.
    alpha : numpy.ndarray
        The coefficient of each lag of the squared shock.
    gamma : numpy.ndarray
        What each of those gains after a fall. It is empty for GARCH.
    beta : numpy.ndarray
        The coefficient of each lag of h.
    intercepts : numpy.ndarray
        The derivatives of the intercept by `omega` and `omega_x`.
    g_slopes : numpy.ndarray
        The derivatives of g by its parameters.
    """

    e: np.ndarray
    h: np.ndarray
    g: np.ndarray
    alpha: np.ndarray
    gamma: np.ndarray
    beta: np.ndarray
    intercepts: np.ndarray
    g_slopes: np.ndarray

    @cached_property
    def shock(self) -> np.ndarray:
        """e / √g, which drives h."""
        return self.e / np.sqrt(self.g)

    @cached_property
    def z(self) -> np.ndarray:
        """The standardised residuals."""
        return self.shock / np.sqrt(self.h)

    def news(self, lag: int) -> np.ndarray:
        """Give what this lag's `alpha` multiplies, and its `gamma` if there is one."""
        square = self.shock**2
        sizes = [square, square * (self.e < 0)] if len(self.gamma) else [square]
        return lagged(np.column_stack(sizes), lag)

    def past(self, lag: int) -> np.ndarray:
        """Give what this lag's `beta` multiplies."""
        return lagged(self.h[:, None], lag, np.mean(self.shock**2))

    @cached_property
    def terms(self) -> np.ndarray:
        """What the coefficients of h multiply: intercepts, then news by lag, then variances."""
        news = [self.news(k + 1) for k in range(len(self.alpha))]
        return np.hstack(
            [self.intercepts, *news, *(self.past(k + 1) for k in range(len(self.beta)))]
        )

    def through_h(self, terms: np.ndarray) -> np.ndarray:
        """Differentiate the log variance by the coefficients of terms in the recursion of h."""
        return carried(terms, self.beta) / self.h[:, None]

    def through_g(self, terms: np.ndarray) -> np.ndarray:
        """Do the same for terms in g, which also move h, because h is driven by e² / g."""
        direct = terms / self.g[:, None]
        change = -(self.shock**2)[:, None] * direct
        drive = np.zeros_like(direct)
        for k, alpha in enumerate(self.alpha, 1):
            drive += alpha * lagged(change, k)
        for k, gamma in enumerate(self.gamma, 1):
            drive += gamma * lagged(change * (self.e < 0)[:, None], k)
        for k, beta in enumerate(self.beta, 1):
            drive[:k] += beta * change.mean(axis=0)
        return direct + self.through_h(drive)

    @cached_property
    def null(self) -> np.ndarray:
        """The derivatives of the log variance by all its parameters."""
        return np.hstack([self.through_h(self.terms), self.through_g(self.g_slopes)])


def level_and_slopes(
    u: np.ndarray, transitions: list[tuple[float, float, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Give g and its derivatives, for transitions given as delta, speed and locations."""
    g = np.ones_like(u)
    slopes = [np.empty((len(u), 0))]
    for delta, speed, locations in transitions:
        gaps = u[:, None] - locations
        step = expit(speed * gaps.prod(axis=1))
        steepness = delta * step * (1 - step)
        g += delta * step
        slopes += [step, steepness * gaps.prod(axis=1)]
        slopes += [
            -speed * steepness * np.delete(gaps, k, axis=1).prod(axis=1)
            for k in range(len(locations))
        ]
    return g, np.column_stack(slopes)


def equations(fit: FitState) -> dict[Hashable, Equation]:
    """Take each series' equation from a fit. A posterior gives the draw that fits it best."""
    if fit.data.has_gaps or isinstance(fit.structure.variance, Grouped):
        raise ModelError(
            "These tests take a fit without gaps, and with one variance for all series. Fit each "
            "series alone, as fit_each does, and test those fits."
        )
    variance = fit.spec.variance
    entries = fit.table.entries
    refusal = ModelError(
        f"These tests are for a fit of GARCH, GJR or TVGJR, not of {label(variance)}. "
        "fit.check() tests any model."
    )
    if "alpha" not in entries or not set(entries["alpha"].dims) <= {SERIES, LAG}:
        raise refusal
    draws = evenly(fit.n_draws, 1000)
    paths = fit.paths.by_draw(lambda filtered: [filtered.residual, filtered.variance], draws)
    with np.errstate(all="ignore"):
        losses = np.array([(np.log(v) + e * e / v).sum(axis=1) for e, v in paths])
    if not np.isfinite(losses).all():
        raise ModelError("The variance is not positive and finite on every date at these values.")
    found = {}
    for i, name in enumerate(fit.data.frame.columns):
        equation, coefficients = _equation(fit, int(draws[losses[:, i].argmin()]), i)
        # Other families share GJR's parameter names, so the recursion itself is the criterion.
        later = slice(max(len(equation.alpha), len(equation.beta)), None)
        if not np.allclose((equation.terms @ coefficients)[later], equation.h[later], 1e-8, 0):
            raise refusal
        found[name] = equation
    return found


def _equation(fit: FitState, draw: int, i: int) -> tuple[Equation, np.ndarray]:
    """Give one series' equation at one draw, and the coefficients of its `terms`."""
    p = fit.take(draw)
    part = fit.spec.variance
    n_dates = len(fit.data.frame)
    residuals, variances = fit.paths.all(
        lambda filtered: [filtered.residual, filtered.variance], [draw]
    )
    e = residuals[0, i]
    v = variances[0, i]

    def own(name: str, count: int | None = None) -> np.ndarray:
        return np.atleast_1d(p[name][i])[:count] if name in p else np.empty(0)

    n_news = getattr(part, "p", 1)
    n_past = getattr(part, "q", 1)
    alpha = own("alpha", n_news)
    gamma = own("gamma", n_news)
    beta = own("beta", n_past)
    steps = zip(own("tv_delta"), own("tv_speed"), own("tv_location"), own("tv_used"), strict=False)
    transitions = [(delta, speed, at[used > 0]) for delta, speed, at, used in steps if used.any()]
    u = np.minimum(np.arange(1, n_dates + 1) / fit.n_fitted, 1.0)
    g, g_slopes = level_and_slopes(u, transitions)
    observed = fit.data.regressors
    columns = (
        [] if observed is None else [observed[name] for name in getattr(part, "regressors", ())]
    )
    intercepts = np.column_stack([np.ones(n_dates), *columns])
    news = np.column_stack([alpha, gamma]).ravel() if len(gamma) else alpha
    slopes = own("omega_x")
    if columns and getattr(part, "effect", "") == "multiplicative":
        # These are the derivatives of the intercept, which is omega times the first of them.
        intercepts = intercepts * np.exp(intercepts[:, 1:] @ slopes)[:, None]
        intercepts[:, 1:] *= own("omega")
        slopes = 0 * slopes
    coefficients = np.concatenate([own("omega"), slopes, news, beta])
    return Equation(e, v / g, g, alpha, gamma, beta, intercepts, g_slopes), coefficients
