"""Simulation-based calibration: under the prior, the truth's rank in the posterior is uniform."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table

pytestmark = pytest.mark.validation

N_REPLICATIONS = 200
N_DRAWS = 99
#: The chance that a right sampler fails a model's check, shared among its parameters.
LEVEL = 0.01


def model(variance, correlation=None, errors=None):
    return bm.Model(variance, correlation, errors or bm.Normal(), bm.Zero(), start=1.0, scale=1.0)


_INTERCEPTS = dict.fromkeys(("omega", "zeta"), bm.Prior("Normal", mu=0, sigma=0.02))
MODELS = {
    "skew-t GJR": (bm.Model(start=1.0, scale=1.0), 1),
    "EGARCH": (model(bm.EGARCH()), 1),
    "DCC": (model(bm.GARCH(), bm.DCC()), 2),
    "TV-GJR": (model(bm.TVGJR((1,))), 1),
    "diagonal DAMGARCH": (model(bm.DAMGARCH(structure="diagonal"), bm.CCC()), 2),
    "diagonal BEKK": (model(bm.BEKK()), 2),
    "negative spillovers": (model(bm.VectorGARCH("all", negative=True), bm.CCC()), 2),
    "IGARCH with Johnson SU": (model(bm.IGARCH(), errors=bm.JohnsonSU()), 1),
    "EWMA": (model(bm.EWMA()), 1),
    "component GARCH": (model(bm.ComponentGARCH()), 1),
    "FIGARCH": (model(bm.FIGARCH(50)), 1),
    "MF2": (model(bm.MF2(10)), 1),
    "Markov switching": (model(bm.MarkovSwitching()), 1),
    "HExp": (model(bm.HExp(), errors=bm.StudentT()), 1),
    "factor correlation": (model(bm.GARCH(), bm.FactorCorrelation()), 3),
    "GARCH-in-mean": (replace(model(bm.GARCH()), mean=bm.Constant(premium="volatility")), 1),
    # The default priors of the intercepts read the measure's mean, which a simulation cannot.
    "realized GARCH": (replace(model(bm.RealizedGARCH()), priors=_INTERCEPTS), 1),
}


def smallest_p_value(truth, n_series, fitted=None, method="nuts"):
    with warnings.catch_warnings(record=True) as heard:
        # One short chain is always reported as in doubt, and wild draws as suspect data.
        warnings.simplefilter("always", bm.BayesMgarchWarning)
        study = bm.simulation_study(
            truth,
            None,
            150,
            {"fitted": fitted or truth},
            N_REPLICATIONS,
            method,
            n_series=n_series,
            random_seed=1,
            draws=N_DRAWS,
            chains=1,
            tune=200,
            thin=4,
        )
    assert all(issubclass(each.category, bm.BayesMgarchWarning) for each in heard)
    assert len(study.failures) <= 0.05 * N_REPLICATIONS
    ranks = study.estimates.pivot(index="replication", columns="parameter", values="rank")
    return uniformity(ranks)


def uniformity(ranks):
    """Give the smallest p-value of the columns of ranks, times their number."""
    ranks = ranks.drop(columns=ranks.filter(like="half_life").columns)  # As persistence.
    levels = (ranks + np.random.default_rng(0).random(ranks.shape)) / (N_DRAWS + 1)
    p_values = levels.apply(lambda x: float(array_stats.uniformity_test(x.to_numpy())[0]))
    adjusted = min(p_values.min() * len(p_values), 1.0)
    print(
        f"\n{len(ranks)} fits, {len(p_values)} quantities, p {adjusted:.3g} ({p_values.idxmin()})"
    )
    return adjusted


@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(name):
    assert smallest_p_value(*MODELS[name]) > LEVEL


@pytest.mark.parametrize("name", [name for name, (_, n) in MODELS.items() if n == 1])
def test_ranks_are_uniform_under_the_mixture_sampler(name):
    assert smallest_p_value(*MODELS[name], method="auto") > LEVEL


@pytest.mark.filterwarnings("default::bayes_mgarch.BayesMgarchWarning")
def test_ranks_are_uniform_under_midas():
    """A study takes no regressors. These draws are enough to be remixed, and are then thinned."""
    rng, midas, ranks = np.random.default_rng(1), model(bm.MIDAS("x", 6, "week")), []
    weekly = pd.Series(
        rng.normal(size=40), pd.date_range("2001", periods=40, freq="W-FRI"), name="x"
    )
    inputs = {"regressors": weekly}
    example = midas.simulate(
        dict.fromkeys(("alpha", "gamma", "beta", "m", "theta"), 0) | {"w1": 1, "w2": 1},
        150,
        **inputs,
    )
    data = prepared(midas, example, weekly)
    structure = Structure.of(midas, data)
    table = Table(structure, bayesian=True)
    prior = draw_prior(table, structure.context(data), N_REPLICATIONS, rng)
    for k in range(N_REPLICATIONS):
        truth = {name: prior[name][k] for name in table.coefficients}
        returns = bm.as_returns(midas.simulate(truth, 150, 1, rng, **inputs), kind="returns")
        options = {"random_seed": rng, "progressbar": False, **inputs}
        draws = state_of(midas.sample(returns, 3 * N_DRAWS, 200, 1, **options)).flat
        ranks.append({name: (draws[name][::3] < truth[name]).sum() for name in truth})
    assert uniformity(pd.DataFrame(ranks)) > LEVEL


@dataclass(frozen=True)
class TooNarrow(bm.Normal):
    """A wrong likelihood: the errors' variance is taken to be 0.7."""

    def total_log_density(self, p, w, n):
        return super().total_log_density(p, w / np.sqrt(0.7), n)

    def log_density(self, p, w, n):
        return super().log_density(p, w / np.sqrt(0.7), n)


@pytest.mark.parametrize("method", ["nuts", "auto"])
def test_a_wrong_likelihood_fails_the_same_check(method):
    wrong = model(bm.GJR(), errors=TooNarrow())
    assert smallest_p_value(model(bm.GJR()), 1, wrong, method) < LEVEL
