"""Portfolio weights and hedge ratios through time."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.exceptions import ModelError, unknown
from bayes_mgarch.fit import paths
from bayes_mgarch.fit.averages import summarise
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.forecast.risk import probability
from bayes_mgarch.forecast.weights import weights as weights_by
from bayes_mgarch.kernels.cholesky import whiten_among
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.model.filtered import Filtered
from bayes_mgarch.model.predictive import packed_covariance
from bayes_mgarch.numerics import repeatable_numerics
from bayes_mgarch.parts.arrays import packed_index

#: The cost of the weights grows as draws × dates × series⁴. Above this, the draws are thinned.
_WORK = 2e10
_FEWEST_DRAWS = 200


def _check(fit: FitState, what: str, quantile: float | None, among: Any = True) -> None:
    if fit.structure.n == 1:
        raise ModelError(f"{what} needs at least two series, and this fit has one.")
    fit.require_assets(what, among)
    if quantile is not None:
        probability("quantile", quantile)


@repeatable_numerics()
def central_weights(fit: FitState, rule: str) -> pd.DataFrame:
    """Give a rule's weights under each date's covariance matrix, averaged over the draws."""
    _check(fit, "A portfolio", None)
    dates = zip(fit.filter.mean_covariances(), fit.data.present, strict=True)
    return paths.with_gaps(fit, np.array([weights_by(rule, *date) for date in dates]))


def minimum_variance_weights(fit: FitState, quantile: float | None) -> pd.DataFrame:
    """Implement `Fit.minimum_variance_weights`: H⁻¹ 1 / (1' H⁻¹ 1), with short sales allowed."""
    _check(fit, "A minimum-variance portfolio", quantile)
    if fit.structure.n > MANY_SERIES and (quantile is None or fit.n_draws == 1):
        return central_weights(fit, "minimum variance")
    structure = fit.structure
    frame = fit.data.frame
    n = fit.structure.n
    present = fit.data.present.T.astype(float)

    def weights(filtered: Filtered) -> Any:
        xp = filtered.values.xp
        packed = packed_covariance(structure, filtered, False)
        # With H = D L L' D, entry i of H⁻¹ 1 is the product of L⁻¹ D⁻¹ 1 and L⁻¹ D⁻¹ e_i.
        inverse = 1 / xp.sqrt(packed[np.diag(packed_index(n))])
        inverse = inverse * present
        ones = whiten_among(packed, inverse, present)[0]
        units = (whiten_among(packed, inverse * unit[:, None], present)[0] for unit in np.eye(n))
        solution = xp.stack([(column * ones).sum(axis=0) for column in units])
        return solution / solution.sum(axis=0)

    most = max(int(_WORK / (len(frame) * n**4)), _FEWEST_DRAWS)
    few = fit.thinned(most)
    return paths.with_gaps(few, summarise(few.covariance_paths, weights, quantile).T)


def hedge_ratio(fit: FitState, asset: Any, hedge: Any, quantile: float | None) -> pd.Series:
    """Implement `Fit.hedge_ratio`: the covariance of the two over the variance of the hedge."""
    named = np.isin(list(map(str, fit.data.frame.columns)), [str(asset), str(hedge)])
    _check(fit, "A hedge ratio", quantile, named)
    frame = fit.data.frame
    names = list(map(str, frame.columns))
    for name in (asset, hedge):
        if str(name) not in names:
            raise ModelError(unknown("series", name, names))
    i = names.index(str(asset))
    j = names.index(str(hedge))
    if i == j:
        raise ModelError(f"The asset and its hedge are both {asset!r}. Name two series.")
    if (few := fit.filter.among([i, j])) is not fit:
        return hedge_ratio(few, asset, hedge, quantile).reindex(frame.index)
    ratios = fit.filter.hedge_ratios(i, j, quantile)
    both = fit.data.present[:, [i, j]].all(axis=1)
    return pd.Series(np.where(both, ratios, np.nan), frame.index, name="hedge_ratio")
