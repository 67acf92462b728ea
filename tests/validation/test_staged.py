"""Fits to many series against the truth of simulated systems, and against the joint posterior."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from tests import datasets

pytestmark = pytest.mark.validation

MODELS = {
    "normal": bm.Model(bm.GARCH(), bm.DCC(), bm.Normal(), bm.Zero()),
    "portfolio": bm.Model.named("portfolio"),
}
N_DATES = 1000
SHORT = {"draws": 100, "tune": 100, "chains": 2, "cores": 1, "progressbar": False}
MARGIN_NU, COPULA_NU = 7, 10
#: The number of systems of each size.
COUNTS = {10: 12, 25: 6, 50: 3}


def simulated(name, n, rng):
    """Draw a system, and run it by a plain loop. Give its truth and its returns."""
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


@pytest.mark.parametrize("method", ["sample", "two-step", "joint"])
@pytest.mark.parametrize("name", MODELS)
def test_errors_have_no_bias_and_the_stated_size(name, method):
    """Without its correction, dcc_a is off by several standard errors at 50 series."""
    counts = {10: COUNTS[10]} if method == "joint" else COUNTS
    found = {(n, k): errors(name, n, method, k) for n in counts for k in range(counts[n])}
    distances = pd.DataFrame({key: x for key, (x, _) in found.items()}).T
    covered = pd.DataFrame({key: x for key, (_, x) in found.items()}).T[distances.notna()]
    print(f"\n{name}, {method}\n{covered.astype(float).groupby(level=0).mean().round(2)}")
    assert distances[["dcc_a", "dcc_b"]].notna().all(axis=None)
    # Each mean may be four of its standard errors from its own: 0 for an error, and 1 for a square.
    by_size = distances.groupby(level=0)
    assert not (by_size.mean().abs() * np.sqrt(by_size.count()) > 4).any(axis=None)
    squares = np.nanmean(distances**2)
    assert squares == pytest.approx(1, abs=4 * np.sqrt(2 / distances.count().sum()))


def test_blocks_forecast_better_than_pairs():
    returns = datasets.reference("us_stocks_460.csv.gz").iloc[:, :50]
    model = bm.Model(bm.GARCH(), bm.DCC(), bm.StudentT())
    scores = {}
    for likelihood in ("blocks", "pairs", "full"):
        with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
            fit = model.qml(returns.iloc[:1500], "two-step", likelihood=likelihood, shrink=True)
            later = fit.update(returns.iloc[1500:], confirm=True)
        scores[likelihood] = (later.loglik - fit.loglik) / (len(returns) - 1500)
    print({name: round(score - scores["full"], 2) for name, score in scores.items()})
    assert scores["blocks"] > scores["pairs"] + 0.5
    assert scores["blocks"] > scores["full"] - 0.1


def test_staged_is_near_joint_on_five_stocks():
    returns = 100 * datasets.reference("dji30ret.csv").iloc[-1500:, -5:]
    model = bm.Model.named("portfolio")
    with warnings.catch_warnings(action="ignore", category=bm.BayesMgarchWarning):
        joint, staged = (
            model.sample(returns, 500, method=method, random_seed=1, progressbar=False)
            for method in ("joint", "staged")
        )
    tables = joint.summary(), staged.summary()
    kinds = tables[0].index.str.partition("[").get_level_values(0)
    shifts = ((tables[1]["median"] - tables[0]["median"]) / tables[0]["sd"]).abs().groupby(kinds)
    widths = (tables[1]["sd"] / tables[0]["sd"]).groupby(kinds)
    risks = [x.forecast(1, 1).value_at_risk(0.01, np.ones(5) / 5)[1] for x in (joint, staged)]
    print(shifts.max().to_frame("largest shift").assign(width=widths.median()).dropna(), risks)
    shared = ["dcc_a", "dcc_b", "corr"]
    assert shifts.max()[shared].max() < 0.75
    assert widths.median()[shared].between(0.8, 1.25).all()
    assert risks[1] == pytest.approx(risks[0], rel=0.05)
