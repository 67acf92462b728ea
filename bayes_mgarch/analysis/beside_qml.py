"""The posterior beside QML."""

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, ModelError
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.model.structure import Structure


def own_qml(posterior: PosteriorState) -> EstimateState:
    """Give the estimate that goes with a posterior: joint, or in two steps if it is staged."""
    fitted = posterior.data.head(posterior.n_learnt)
    structure = Structure.of(posterior.spec, fitted)
    if posterior.stages is None:
        return fitting.qml(structure, fitted)
    return fitting.qml(structure, fitted, "two-step", posterior.stages.plan)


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
