"""Staged posteriors against the truth of simulated systems, and against the joint posterior."""

import warnings

import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.simulation import Stepper
from tests import datasets

pytestmark = pytest.mark.validation

MODEL = bm.Model(bm.GARCH(), bm.DCC(), bm.Normal(), bm.Zero())
N_DATES = 1000
OPTIONS = {"draws": 200, "tune": 150, "chains": 2, "cores": 1, "progressbar": False}


def simulated(n, rng):
    """Draw a system, and run it by a plain loop. Give its truth, returns and next covariance."""
    loadings = rng.uniform(0.4, 0.8, n)
    corr = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    a = rng.uniform(0.02, 0.05)
    b = rng.uniform(0.95, 0.985) - a
    alpha = rng.uniform(0.04, 0.12, n)
    beta = rng.uniform(0.94, 0.99, n) - alpha
    h = np.ones(n)
    q = corr
    returns = []
    for _ in range(300 + N_DATES):
        z = np.linalg.cholesky(q) @ rng.standard_normal(n) / np.sqrt(np.diag(q))
        returns.append(np.sqrt(h) * z)
        h = 1 - alpha - beta + alpha * returns[-1] ** 2 + beta * h
        q = (1 - a - b) * corr + a * np.outer(z, z) + b * q
    sizes = np.sqrt(h / np.diag(q))
    return {"dcc_a": a, "dcc_b": b}, np.array(returns[300:]), q * np.outer(sizes, sizes)


def ranks(n, seed, likelihood):
    """Give the share of the draws that lie below the truth, for each of the three quantities."""
    truth, returns, covariance = simulated(n, np.random.default_rng([n, seed]))
    # Such short chains fall under the limits of the diagnosis. Their coverage is what is tested.
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        options = {"method": "staged", "likelihood": likelihood, "random_seed": seed}
        state = state_of(MODEL.sample(returns, **options, **OPTIONS))
    few = state.representative
    now = Stepper(few.structure, few.values, few.filter.last_states()).predict({})
    variances = now.covariance().mean(axis=(1, 2))
    return [
        *((state.flat[x] < truth[x]).mean() for x in truth),
        (variances < covariance.mean()).mean(),
    ]


@pytest.mark.parametrize(("n", "likelihood"), [(10, "full"), (10, "pairs"), (50, "pairs")])
def test_intervals_of_ninety_percent_cover_the_truth(n, likelihood):
    found = np.array([ranks(n, seed, likelihood) for seed in range(100)])
    coverage = (np.abs(found - 0.5) <= 0.45).mean(axis=0)
    print(f"{n} series: dcc_a, dcc_b and the portfolio's variance are covered in {coverage}")
    assert ((coverage >= 0.83) & (coverage <= 0.96)).all()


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
    assert shifts.max()[["dcc_a", "dcc_b", "corr"]].max() < 1
    assert risks[1] == pytest.approx(risks[0], rel=0.1)
