"""Descriptive statistics of returns."""

import numpy as np
import numpy.typing as npt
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


def describe(returns: pd.DataFrame | pd.Series | npt.ArrayLike) -> pd.DataFrame:
    """Tabulate descriptive statistics, including measures of shape that are robust to outliers.

    Parameters
    ----------
    returns : pandas.Series, pandas.DataFrame or array_like
        Dates by series, in any units.

    Returns
    -------
    pandas.DataFrame
        A row for each series. A statistic is NaN if the values are too few or too alike to give it.

        - `n` is the number of dates. `mean`, `sd`, `min` and `max` are in the units of the returns.
        - `skewness` and `excess_kurtosis` come from moments. `robust_skewness` is Bowley's, from
          quartiles, and `robust_kurtosis` is Moors's, from octiles. All four are 0 for a normal
          distribution.
        - `jarque_bera_p` is the p-value of a test of normality. `ljung_box_p` and `arch_lm_p` are
          those of tests of autocorrelation and of ARCH, up to lag 5. The test of autocorrelation is
          robust to ARCH.

    References
    ----------
    Moors (1988), *The Statistician* 37, 25–32.

    Ljung and Box (1978), *Biometrika* 65, 297–303.

    Engle (1982), *Econometrica* 50, 987–1007.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [1.0, -2.0, 0.5, -0.5], "B": [0.2, 0.0, -0.4, 1.0]})
    >>> table = bm.describe(returns)
    >>> table.shape
    (2, 12)
    >>> table["max"].to_dict()
    {'A': 1.0, 'B': 1.0}
    """
    frame = as_data(returns, "keep").frame
    rows = [_statistics(column.dropna()) for _, column in frame.items()]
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
