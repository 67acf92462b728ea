"""Fits to many series against the truth of simulated systems, and against the joint posterior."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm

pytestmark = pytest.mark.validation

MODELS = {
    "normal": bm.Model(bm.GARCH(), bm.DCC(), bm.Normal(), bm.Zero()),
    "portfolio": bm.Model.named("portfolio"),
}
N_DATES = 1000
SHORT = {"draws": 100, "tune": 100, "chains": 2, "cores": 1, "progressbar": False}
MARGIN_NU, COPULA_NU = 7, 10


def simulated(name, n, rng):
    """Draw a system, and run it by a plain loop. Give its truth, returns and next correlations."""
    loadings = rng.uniform(0.4, 0.8, n)
    corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    a = rng.uniform(0.02, 0.05)
    b = rng.uniform(0.95, 0.985) - a
    alpha = rng.uniform(0.04, 0.12, n)
    beta = rng.uniform(0.94, 0.99, n) - alpha
    count = 300 + N_DATES
    w = rng.standard_normal((count, n))
    if name == "portfolio":
        w *= np.sqrt((COPULA_NU - 2) / rng.chisquare(COPULA_NU, (count, 1)))
    q = corr
    z = np.empty((count, n))
    for t in range(count):
        z[t] = np.linalg.cholesky(q) @ w[t] / np.sqrt(np.diag(q))
        q = (1 - a - b) * corr + a * np.outer(z[t], z[t]) + b * q
    if name == "portfolio":
        levels = stats.t.cdf(z * np.sqrt(COPULA_NU / (COPULA_NU - 2)), COPULA_NU)
        z = stats.t.ppf(levels, MARGIN_NU) * np.sqrt((MARGIN_NU - 2) / MARGIN_NU)
    h = np.ones(n)
    returns = np.empty((count, n))
    for t in range(count):
        returns[t] = np.sqrt(h) * z[t]
        h = 1 - alpha - beta + alpha * returns[t] ** 2 + beta * h
    return {"dcc_a": a, "dcc_b": b, "corr[0, 1]": corr[0, 1]}, returns[300:]


def errors(name, n, method, seed):
    """Give each estimate's error in its standard errors, and whether its 90% interval covers."""
    truth, returns = simulated(name, n, np.random.default_rng([n, seed]))
    model = MODELS[name]
    # Short chains fall under the limits of the diagnosis. Their coverage is what is tested.
    with warnings.catch_warnings(action="ignore", category=bm.BayesMgarchWarning):
        if method == "sample":
            table = model.sample(returns, random_seed=seed, **SHORT).summary(0.9)
        else:
            table = model.qml(returns, method).summary()
    truth = pd.Series(truth)
    table = table.reindex(truth.index)
    if method == "sample":
        lower, upper = table.filter(regex="^eti").T.to_numpy()
        distance = (table["mean"] - truth) / table["sd"]
        return distance, (lower <= truth) & (truth <= upper)
    distance = (table["estimate"] - truth) / table["std_error"]
    return distance, distance.abs() <= stats.norm.ppf(0.95)
