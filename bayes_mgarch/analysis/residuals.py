"""Tests of what any fit leaves unexplained."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats import diagnostic
from statsmodels.tsa.vector_ar.var_model import VAR

from bayes_mgarch.analysis.testing import ALL, DATES_PER_TERM, check_lags, self_normalised, verdict
from bayes_mgarch.analysis.uniformity import uniformity
from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.fit import paths
from bayes_mgarch.fit.state import FitState

LEVEL = 0.05
FAULTS = {
    "Ljung-Box": "the residuals are autocorrelated",
    "Ljung-Box on squares": "volatility clustering remains",
    "ARCH-LM": "ARCH effects remain",
    "sign bias": "the response to rises and falls is misjudged",
    "PIT uniformity": "the errors do not have the assumed distribution",
    "portmanteau": "past errors predict errors",
    "portmanteau on squares": "clustering or spillovers of volatility remain",
    "constant correlation": "correlations move in ways that the model misses",
}

#: A statistic and its p-value.
type Result = tuple[float, float]
_UNDEFINED = np.nan, np.nan


def check(fit: FitState, lags: int = 10) -> pd.DataFrame:
    """Implement `Fit.check`."""
    check_lags(lags, int(fit.data.present.sum(axis=0).min()))
    standardized = paths.residuals(fit, None, standardized=True)
    white = paths.by_series(fit, lambda x: x.white, None)
    if (broken := (~np.isfinite(white) & fit.data.present).any()).any():
        raise ModelError(
            f"{listed(white.columns[broken])}: the errors are not finite, so these parameter "
            "values give a variance that is not positive, or that overflows."
        )
    results: dict[tuple[str, Hashable], Result] = {}
    of_pit = uniformity(fit, paths.pit(fit).to_numpy())
    for (name, column), uniform in zip(standardized.items(), of_pit, strict=True):
        z = column.dropna().to_numpy()
        results["Ljung-Box", name] = ljung_box(z, lags)
        results["Ljung-Box on squares", name] = ljung_box(z * z, lags)
        results["ARCH-LM", name] = arch_lm(z, lags)
        results["sign bias", name] = sign_bias(z)
        results["PIT uniformity", name] = uniform
    for index in (index for index in fit.filter.groups if len(index) > 1):
        results |= _together(white.iloc[:, index].dropna().to_numpy(), lags)
    rows = [
        (test, series, float(statistic), float(p_value), verdict(p_value, LEVEL, FAULTS[test]))
        for (test, series), (statistic, p_value) in results.items()
    ]
    return pd.DataFrame(rows, columns=["test", "series", "statistic", "p_value", "verdict"])


def _together(w: np.ndarray, lags: int) -> dict[tuple[str, Hashable], Result]:
    """Test all series together, on the dates that they all have."""
    tests: dict[str, Callable[[np.ndarray, int], Result]] = {
        "portmanteau": portmanteau,
        # The squares of heavy-tailed errors are far from this test's χ² limit. Their ranks are not.
        "portmanteau on squares": lambda w, k: portmanteau(stats.rankdata(w * w, axis=0), k),
        "constant correlation": constant_correlation,
    }
    enough = len(w) >= DATES_PER_TERM * (lags + 1)
    return {(name, ALL): test(w, lags) if enough else _UNDEFINED for name, test in tests.items()}


def _degenerate(columns: np.ndarray) -> bool:
    """Whether a column is constant, or a combination of the others and a constant."""
    centred = (columns - columns.mean(axis=0)).reshape(len(columns), -1)
    tolerance = 1e-9 * np.linalg.norm(columns)
    return bool(np.linalg.matrix_rank(centred, tolerance) < centred.shape[1])


def ljung_box(x: np.ndarray, lags: int) -> Result:
    """Test for autocorrelation."""
    return _UNDEFINED if _degenerate(x) else tuple(diagnostic.acorr_ljungbox(x, [lags]).iloc[0])


def robust_ljung_box(x: np.ndarray, lags: int) -> Result:
    """Test for autocorrelation in a series whose variance moves (Diebold, 1986).

    Each autocovariance is set against the observed scatter of its own terms.
    """
    if _degenerate(x):
        return _UNDEFINED
    centred = x - x.mean()
    terms = np.zeros((len(x), lags))
    for k in range(1, lags + 1):
        terms[k:, k - 1] = centred[k:] * centred[:-k]
    statistic = self_normalised(terms)
    return statistic, stats.chi2.sf(statistic, lags)


def arch_lm(z: np.ndarray, lags: int) -> Result:
    """Test whether past squares predict squares (Engle, 1982)."""
    windows = np.lib.stride_tricks.sliding_window_view(z * z, lags + 1)
    if _degenerate(windows[:, -1]) or _degenerate(windows[:, :-1]):
        return _UNDEFINED
    found = diagnostic.het_arch(z, lags, result_object=True)
    return found.lm, found.lmpval


def sign_bias(z: np.ndarray) -> Result:
    """Test whether the last shock's sign and size predict z² (Engle and Ng, 1993, jointly)."""
    # The errors of a positive series have no sign until they are centred.
    z = z - z.mean() if z.min() >= 0 else z
    last, fell = z[:-1], z[:-1] < 0
    y, terms = z[1:] ** 2, np.column_stack([fell, fell * last, ~fell * last])
    if _degenerate(y) or _degenerate(terms):
        return _UNDEFINED
    statistic = len(y) * OLS(y, np.column_stack([np.ones(len(y)), terms])).fit().rsquared
    return statistic, stats.chi2.sf(statistic, terms.shape[1])


def portmanteau(x: np.ndarray, lags: int) -> Result:
    """Test all auto- and cross-correlations together (Hosking, 1980)."""
    if _degenerate(x):
        return _UNDEFINED
    found = VAR(x).fit(0).test_whiteness(lags, adjusted=True)
    return found.test_statistic, found.pvalue


def constant_correlation(w: np.ndarray, lags: int) -> Result:
    """Test whether past products of whitened errors predict them (Engle and Sheppard, 2001).

    The errors were whitened by the model's own correlations, so for a dynamic model this tests
    for dynamics that remain. It is the score test of their pooled regression, with a variance
    that allows for the dependence among the pairs of one date.
    """
    if _degenerate(w):
        return _UNDEFINED
    values, vectors = np.linalg.eigh(w.T @ w / len(w))
    w = w @ (vectors / np.sqrt(values)) @ vectors.T
    terms = np.zeros((len(w), lags))
    for k in range(1, lags + 1):
        # Σ_{i<j} a_i a_j = ((Σ a)² - Σ a²) / 2, so no array has an entry for each pair.
        products = w[k:] * w[:-k]
        terms[k:, k - 1] = products.sum(axis=1) ** 2 - (products**2).sum(axis=1)
    statistic = self_normalised(terms)
    return statistic, stats.chi2.sf(statistic, lags)
