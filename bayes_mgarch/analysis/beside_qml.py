"""The posterior beside QML."""

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import DataError, ModelError
from bayes_mgarch.results.estimate import Estimate
from bayes_mgarch.results.posterior import Posterior


def compare_qml(posterior: Posterior, estimate: Estimate | None) -> pd.DataFrame:
    """Implement `Posterior.compare_qml`."""
    fitted = posterior._data.head(posterior._n_fitted)
    if estimate is None:
        estimate = posterior.model.qml(fitted)
    elif not isinstance(estimate, Estimate):
        raise ModelError("compare_qml takes the result of qml().")
    elif not np.array_equal(estimate._data.head(estimate._n_fitted).values, fitted.values):
        raise DataError("The estimate and the posterior were fitted to different returns.")
    point, bayes = estimate.summary(), posterior.summary()
    if not len(shared := point.index.intersection(bayes.index, sort=False)):
        raise ModelError("The estimate and the posterior have no parameter in common.")
    point, bayes = point.loc[shared], bayes.loc[shared]
    interval = estimate._intervals(0.95).loc[shared].mask(point["on_boundary"], axis=0)
    note = point["note"].mask(point["on_boundary"], "on a boundary: no Wald interval")
    return pd.DataFrame(
        {
            "mean": bayes["mean"],
            "sd": bayes["sd"],
            "median": bayes["median"],
            "lower": bayes.iloc[:, 3],
            "upper": bayes.iloc[:, 4],
            "qml": point["estimate"],
            "qml_se": point["std_error"],
            "qml_lower": interval["lower"],
            "qml_upper": interval["upper"],
            "on_boundary": point["on_boundary"],
            "note": note if estimate.converged else "QML did not converge",
        }
    )
