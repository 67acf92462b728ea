"""Descriptive statistics of returns."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats import stattools

from bayes_mgarch.analysis.residuals import arch_lm, robust_ljung_box
from bayes_mgarch.analysis.testing import DATES_PER_TERM
from bayes_mgarch.workflows.specification.arguments import as_data

_LAGS = 5
_COLUMNS = [
    *("n", "mean", "sd", "min", "max"),
    *("skewness", "excess_kurtosis", "robust_skewness", "robust_kurtosis"),
    *("jarque_bera_p", "ljung_box_p", "arch_lm_p"),
]


def describe(returns: Any) -> pd.DataFrame:
    """Tabulate descriptive statistics, with measures of shape that outliers do not sway.

    Parameters
    ----------
    returns
        A Series, DataFrame or array, dates by series.

    Returns
    -------
    DataFrame
        A row for each series. `robust_skewness` is Bowley's, from quartiles, and `robust_kurtosis`
        is Moors's, from octiles; like `skewness` and `excess_kurtosis` they are 0 for a normal
        distribution. The last columns are the p-values of tests of normality, and of
        autocorrelation and ARCH up to lag 5. The test of autocorrelation is robust to ARCH.
        What the data are too few or too alike to give is NaN.
    """
    frame = as_data(returns).frame
    rows = [_statistics(column) for _, column in frame.items()]
    return pd.DataFrame(rows, frame.columns.rename("series"), _COLUMNS)


def _statistics(column: pd.Series) -> dict[str, float]:
    x = column.to_numpy()
    row = {"n": len(x), "mean": x.mean(), "sd": column.std(), "min": x.min(), "max": x.max()}
    if not np.ptp(x):
        return row
    x = (x - x.mean()) / np.ptp(x)
    _, row["jarque_bera_p"], row["skewness"], kurtosis = stattools.jarque_bera(x)
    row["excess_kurtosis"] = kurtosis - 3
    if np.ptp(np.quantile(x, [0.25, 0.75])):
        row["robust_skewness"] = stattools.robust_skewness(x)[1]
        # statsmodels also averages the tails beyond two quantiles, which ties would leave empty.
        # Moving the extremes further out prevents that, and changes no octile.
        apart = x.copy()
        if len(x) > 8:
            apart[[x.argmin(), x.argmax()]] += [-1, 1]
            row["robust_kurtosis"] = stattools.robust_kurtosis(apart)[1]
    if len(x) >= DATES_PER_TERM * (_LAGS + 1):
        row["ljung_box_p"] = robust_ljung_box(x, _LAGS)[1]
        row["arch_lm_p"] = arch_lm(x, _LAGS)[1]
    return row
