"""Say in words when a figure that a fit gives does not exist, or is not to be trusted."""

import numpy as np

from bayes_mgarch.exceptions import ReliabilityWarning, warn
from bayes_mgarch.results.state import FitState
from bayes_mgarch.spec import label

#: Explosive draws matter once their weight, times their growth over the horizon, reaches this.
_LEAST_WEIGHT = 0.05


def no_mean(fit: FitState) -> str:
    """Say that the variance lacks an expectation, for a fit in which it does."""
    model = fit.spec
    return (
        f"Under {label(model.variance)} with {label(model.errors)} errors at these parameters, the "
        "mean of the variance does not exist at later steps: the tails of the news are too heavy."
    )


def warn_of_growth(fit: FitState, horizon: int) -> None:
    """Warn if a variance that is not stationary drives an expectation this many steps ahead."""
    roots = fit.spec.variance.largest_root(fit.values)
    if roots is None or horizon == 1:
        return
    largest = roots.max(axis=-1)
    with np.errstate(over="ignore"):
        growth = np.where(largest >= 1, largest ** (horizon - 1.0), 0.0)
    if growth.mean() < _LEAST_WEIGHT:
        return
    where = "" if len(largest) == 1 else f" in {np.mean(largest >= 1):.1%} of the draws"
    size = f"up to {largest.max():.4g}" if where else f"{largest.max():.4g}"
    warn(
        f"The variance is not stationary{where}: its persistence, as the largest root of the "
        f"recursion, is {size}. Its expectation then grows without bound, and the effect of a "
        f"shock is multiplied by {growth.mean():.3g} over these {horizon} steps. Do not trust long "
        "horizons. The default priors of sample() keep the variance stationary.",
        ReliabilityWarning,
    )
