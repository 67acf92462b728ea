"""The posterior beside QML."""

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, ModelError
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.results import fitting
from bayes_mgarch.results.estimate import EstimateState
from bayes_mgarch.results.posterior import PosteriorState
from bayes_mgarch.results.staged import estimation
from bayes_mgarch.results.staged.fits import StagedPosterior


def own_qml(posterior: PosteriorState) -> EstimateState:
    """Give the estimate that goes with a posterior: joint, or in two steps if it is staged."""
    fitted = posterior.data.head(posterior.n_learnt)
    if not isinstance(posterior, StagedPosterior):
        return fitting.qml(posterior.spec, fitted)
    plan = posterior.record.plan
    if plan.by_pairs or plan.shrink or posterior.wide:
        return estimation.estimate(Structure.of(posterior.spec, fitted), fitted, plan, 2000)
    return fitting.qml(posterior.spec, fitted, "two-step")


def compare_qml(posterior: PosteriorState, estimate: EstimateState | None) -> pd.DataFrame:
    """Implement `Posterior.compare_qml`."""
    fitted = posterior.data.head(posterior.n_learnt)
    if estimate is None:
        estimate = own_qml(posterior)
    elif not np.array_equal(estimate.fitted_data.values, fitted.values, equal_nan=True):
        raise DataError("The estimate and the posterior were fitted to different returns.")
    point = estimate.summary()
    bayes = posterior.summary()
    shared = point.index.intersection(bayes.index, sort=False)
    if shared.empty:
        raise ModelError("The estimate and the posterior have no parameter in common.")
    point = point.loc[shared]
    bayes = bayes.loc[shared]
    interval = estimate.intervals(0.95).loc[shared].mask(point["on_boundary"], axis=0)
    note = point["note"].mask(point["on_boundary"], "on a boundary: no Wald interval")
    lower, upper = bayes.filter(regex="^eti").columns
    return pd.DataFrame(
        {
            "mean": bayes["mean"],
            "sd": bayes["sd"],
            "median": bayes["median"],
            "lower": bayes[lower],
            "upper": bayes[upper],
            "qml": point["estimate"],
            "qml_se": point["std_error"],
            "qml_lower": interval["lower"],
            "qml_upper": interval["upper"],
            "on_boundary": point["on_boundary"],
            "note": note if estimate.converged else "QML did not converge",
        }
    )
