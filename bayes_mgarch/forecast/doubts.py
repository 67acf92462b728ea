"""Say in words when a figure that a fit gives does not exist, or is not to be trusted."""

import numpy as np

from bayes_mgarch.data import calendar
from bayes_mgarch.exceptions import DataWarning, ReliabilityWarning, listed, warn
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.model.spec import label
from bayes_mgarch.parts.arrays import diagonal
from bayes_mgarch.parts.by_series import of_series

#: Explosive draws matter once their weight, times their growth over the horizon, reaches this.
_LEAST_WEIGHT = 0.05
#: In a stationary process, a mean that grows matters once it has grown by this share.
_LEAST_EXCESS = 0.5
#: The diagonal of Q is about 1. Above this, one date outweighs all the others.
_LARGEST_DIAGONAL = 25
#: The growth of the mean takes a quadrature, so it is found for this many draws.
_DRAWS = 200
#: A bootstrap may move the logarithm of an integrated variance by this much without a warning.
_LARGEST_DRIFT = 0.2


def no_mean(fit: FitState, finite: np.ndarray, by_premium: bool = False) -> str:
    """Say that the variance lacks an expectation, except for the series marked as `finite`."""
    model = fit.spec
    whose = f" of {listed(fit.data.frame.columns[~finite])}" if finite.any() else ""
    moment = "variance of the premium" if by_premium else "mean of the variance"
    return (
        f"Under {label(model.variance)} with {label(model.errors)} errors at these parameters, the "
        f"{moment}{whose} does not exist at later steps: the tails of the news are too heavy."
    )


def warn_of_closures(fit: FitState) -> None:
    """Warn of the series that have stopped trading, or may have."""
    frame = fit.data.frame
    if (ended := calendar.ended(fit.data.present)).any():
        warn(
            f"These series have had no return for more than {calendar.LONGEST_SPAN} dates, so they "
            "count as ended, and their forecasts are empty: "
            f"{calendar.last_returns(frame, ended)}.",
            DataWarning,
        )
    if (closed := calendar.may_have_ended(fit.data.present)).any():
        warn(
            "These series have been closed for longer than ever before, and are forecast as if "
            f"they trade again on the next date: {calendar.last_returns(frame, closed)}.",
            DataWarning,
        )


def warn_of_scores(fit: FitState, matrix: np.ndarray | None) -> None:
    """Warn if one score of a copula has swamped the next date's Q, which is given by draw."""
    if fit.structure.copula is None or matrix is None:
        return
    swamped = ~(np.median(diagonal(matrix), axis=0) < _LARGEST_DIAGONAL)
    if swamped.any():
        warn(
            f"A recent return of {listed(fit.data.frame.columns[swamped])} lies so far in the tail "
            "of its margin that its copula score swamps the correlations. Do not trust them, or "
            "the risk of portfolios. Check that return, or give the margin heavier tails.",
            ReliabilityWarning,
        )


def warn_of_growth(fit: FitState, horizon: int) -> None:
    """Warn if a variance whose mean grows without bound drives an expectation so far ahead."""
    variance = fit.structure.variance
    roots = variance.largest_root(fit.values)
    if roots is None or horizon == 1:
        return
    draws = evenly(fit.n_draws, _DRAWS)
    bounds = variance.growth_bounds(fit.take(draws), fit.structure.laws)
    assert bounds is not None
    trading = ~calendar.ended(fit.data.present)
    # A root that is 1 by construction is what the user asked for, and has its own remark.
    chosen = [of_series(fit.spec.variance, x).integrated for x in fit.data.frame]
    counted = trading & ~np.array(chosen)
    roots, lower, upper = (np.where(counted, x, 0.0).max(axis=-1) for x in (roots, *bounds))
    # Above a power of 2, the variance can have a long-run mean where its power has none.
    bounded = (roots[draws] >= 1).any() and (upper < 1).all()
    if _growth(roots, horizon) >= _LEAST_WEIGHT and not bounded:
        warn_of_roots(roots, horizon)
        return
    # An infinite factor means that there is no mean at all, which has a warning of its own.
    upper = np.where(np.isfinite(upper), upper, 0.0)
    if _growth(upper, horizon) - np.mean(upper >= 1) < _LEAST_EXCESS:
        return
    where, size = _extent(upper)
    verb = "grows" if np.array_equal(lower, upper) else "may grow"
    warn(
        f"The mean of the variance {verb} without bound{where}, by a factor of {size} each step. "
        "The persistence does not show this, because it describes another function of the "
        f"volatility. Over {horizon} steps a few paths may dominate the mean, so prefer quantiles.",
        ReliabilityWarning,
    )


def warn_of_drift(fit: FitState, pool: np.ndarray, horizon: int) -> None:
    """Warn if resampled errors, whose mean square is not 1, carry an integrated variance away."""
    for i, name in enumerate(fit.data.frame):
        if not of_series(fit.spec.variance, name).integrated:
            continue
        square = np.mean(pool[:, i] ** 2)
        alpha = np.median(fit.flat["alpha"].reshape(fit.n_draws, len(pool.T), -1)[:, i, 0])
        log_factor = (horizon - 1) * np.log1p(alpha * (square - 1))
        if abs(log_factor) > _LARGEST_DRIFT:
            warn(
                f"{name}: the resampled errors have a mean square of {square:.3g}, and at a "
                f"persistence of 1 that multiplies the variance by about {np.exp(log_factor):.3g} "
                f"over these {horizon} steps. Shorten the horizon, or leave bootstrap out.",
                ReliabilityWarning,
            )


def warn_of_roots(roots: np.ndarray, horizon: int) -> None:
    """Warn if the draws whose largest root reaches 1 matter this many steps ahead."""
    growth = _growth(roots, horizon)
    if horizon == 1 or growth < _LEAST_WEIGHT:
        return
    where, size = _extent(roots)
    if np.isfinite(growth):
        effect = f"the effect of a shock is multiplied by {growth:.3g}"
    else:
        effect = "a few simulated paths may decide it"
    warn(
        f"The variance is not stationary{where}: its persistence, as the largest root of the "
        f"recursion, is {size}. Its expectation then grows without bound, and {effect} over these "
        f"{horizon} steps. Do not trust long horizons. The default priors of sample() keep most "
        "models stationary.",
        ReliabilityWarning,
    )


def _growth(roots: np.ndarray, horizon: int) -> float:
    """Average the growth over the horizon, counting the draws that do not grow as zero."""
    with np.errstate(over="ignore"):
        return float(np.where(roots >= 1, roots ** (horizon - 1.0), 0.0).mean())


def _extent(roots: np.ndarray) -> tuple[str, str]:
    """Say in which draws a root reaches 1, and how large it is."""
    if len(roots) == 1:
        return "", f"{roots.max():.4g}"
    return f" in {np.mean(roots >= 1):.1%} of the draws", f"up to {roots.max():.4g}"
