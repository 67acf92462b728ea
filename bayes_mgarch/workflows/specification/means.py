"""The robust portmanteau test, and the choice of each series' ARMA orders."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy.typing as npt
import pandas as pd

from bayes_mgarch.analysis.residuals import robust_ljung_box
from bayes_mgarch.analysis.testing import check_dates, verdict
from bayes_mgarch.console import printable
from bayes_mgarch.data.checks import check_estimable
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import FitError, check_choice, check_count
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.formatting import short
from bayes_mgarch.model.spec import ModelSpec, label
from bayes_mgarch.parts.base import Mean
from bayes_mgarch.parts.by_series import BySeries
from bayes_mgarch.parts.errors.student import StudentT
from bayes_mgarch.parts.mean.arma import ARMA
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.parts.variance.gjr import GJR
from bayes_mgarch.workflows.specification import arguments


def portmanteau(
    returns: pd.DataFrame | pd.Series | npt.ArrayLike, lags: int = 5, level: float = 0.05
) -> pd.DataFrame:
    """Test each series for autocorrelation, in a way that holds when its volatility clusters.

    The usual Ljung–Box test takes the returns to be independent, and so rejects GARCH noise far too
    often. Here the autocovariances are weighted by the inverse of their estimated covariance, which
    is Francq and Zakoïan's generalised Bartlett formula for a martingale difference.

    Parameters
    ----------
    returns : pandas.Series, pandas.DataFrame or array_like
        Dates by series. Each series is tested on its own dates.
    lags : int, default 5
        The number of autocorrelations, and so the degrees of freedom.
    level : float, default 0.05
        The significance level of the verdicts.

    Returns
    -------
    pandas.DataFrame
        A row for each series, with its `statistic`, `df`, `p_value` and `verdict`.

    References
    ----------
    Francq and Zakoïan (2009), *Journal of Time Series Analysis* 30, 449–465.

    Examples
    --------
    >>> noise = np.random.default_rng(1).normal(size=1001)
    >>> bm.portmanteau(noise[1:] + 0.3 * noise[:-1])["p_value"].lt(0.001).tolist()
    [True]
    """
    check_count("lags", lags)
    arguments.check_level(level)
    frame = arguments.as_data(returns, "keep").frame
    check_estimable(frame)
    rows = []
    for _, column in frame.items():
        check_dates(column.count(), lags, "Use fewer lags.")
        statistic, p_value = robust_ljung_box(column.dropna().to_numpy(), lags)
        rows.append([statistic, lags, p_value, verdict(p_value, level, "it is autocorrelated")])
    columns = ["statistic", "df", "p_value", "verdict"]
    return pd.DataFrame(rows, frame.columns.rename("series"), columns)


@dataclass(frozen=True, eq=False, repr=False)
class MeanSelection:
    """The means that `select_arma` chose, and what it chose them by.

    Attributes
    ----------
    mean : Mean
        The part to give a model as its ``mean``. It is a `BySeries` unless all series agree.
    tests : pandas.DataFrame
        The table of `portmanteau`, with each series' orders `p` and `q`.
    criteria : pandas.DataFrame
        The criterion of each series that was autocorrelated, with a column for each pair of orders.
        It is NaN where QML was in doubt.
    """

    mean: Any
    tests: pd.DataFrame
    criteria: pd.DataFrame

    @printable
    def __repr__(self) -> str:
        return f"Selected {label(self.mean)}\n\n{self.tests.to_string(float_format=short)}"


def _mean(p: int, q: int) -> Mean:
    return ARMA(p, q) if p or q else Constant()


def _criterion(mean: Mean, data: Returns, name: str) -> float:
    try:
        fit = fitting.maximum(ModelSpec(GJR(), None, StudentT(), mean), data)
    except FitError:
        return float("nan")
    return fit.criterion(name) if fit.converged else float("nan")


def select_arma(
    returns: pd.DataFrame | pd.Series | npt.ArrayLike,
    max_p: int = 2,
    max_q: int = 2,
    criterion: str = "bic",
    *,
    lags: int = 5,
    level: float = 0.05,
) -> MeanSelection:
    """Choose the ARMA orders of each series' mean.

    A series keeps a constant mean unless `portmanteau` finds it autocorrelated. If it does, every
    pair of orders is fitted by QML, with a GJR variance and t errors, and the criterion chooses.

    Parameters
    ----------
    returns : pandas.Series, pandas.DataFrame or array_like
        Dates by series.
    max_p : int, default 2
        The highest autoregressive order.
    max_q : int, default 2
        The highest moving-average order.
    criterion : {"bic", "aic", "hq"}, default "bic"
        The information criterion.
    lags : int, default 5
        The lags of the portmanteau test.
    level : float, default 0.05
        Its significance level.

    Returns
    -------
    MeanSelection
        The mean, with the tests and the criteria.

    References
    ----------
    Campos-Martins and Amado (2021), NIPE Working Paper 12/2021, Universidade do Minho.
    """
    check_count("max_p", max_p, 0)
    check_count("max_q", max_q, 0)
    check_choice("criterion", criterion, ("bic", "aic", "hq"))
    data = arguments.as_data(returns, "keep")
    tests = portmanteau(returns, lags, level)
    orders = list(product(range(max_p + 1), range(max_q + 1)))
    found: dict[Hashable, list[float]] = {
        name: [_criterion(_mean(*pair), data.alone(i), criterion) for pair in orders]
        for i, name in enumerate(data.frame)
        if tests["p_value"].iloc[i] < level
    }
    columns = pd.MultiIndex.from_tuples(orders, names=["p", "q"])
    criteria = pd.DataFrame(list(found.values()), list(found), columns, float)
    if (failed := criteria.isna().all(axis=1)).any():
        raise FitError(f"No mean could be estimated for {criteria.index[failed][0]}.")
    chosen = [criteria.loc[name].idxmin() if name in found else (0, 0) for name in data.frame]
    tests[["p", "q"]] = chosen
    means = {str(name): _mean(*pair) for name, pair in zip(data.frame, chosen, strict=True)}
    mean = _mean(*chosen[0]) if len(set(chosen)) == 1 else BySeries(means)
    return MeanSelection(mean, tests, criteria)
