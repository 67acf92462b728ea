"""Panels with gaps: calibration, and the bias from holidays."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.prior_draws import draw_prior
from bayes_mgarch.model.simulation import draw_paths
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.sample import PRESENT
from tests.figures.test_combinations import doubts
from tests.validation.test_calibration import LEVEL, N_DRAWS, N_REPLICATIONS, model, uniformity
from tests.validation.tools import simulate_many

pytestmark = pytest.mark.validation

N_DATES = 150
MODELS = {
    "DCC-t": (model(bm.GARCH(), bm.DCC(), bm.StudentT()), 3),
    "t copula": (model(bm.GARCH(), bm.DCC(), bm.Copula()), 2),
}


def with_gaps(truth, n, rng):
    """Draw parameters from the prior, and returns with 5% gaps and a late start of one series."""
    present = rng.random((N_DATES, n)) > 0.05
    present[: N_DATES // 3, -1] = False
    present[~present.any(axis=1), 0] = True
    structure = Structure(truth, Layout(tuple(range(n)), gaps=True))
    table = Table(structure, bayesian=True)
    drawn = draw_prior(table, structure.context(), 1, rng)
    p = structure.with_constants(drawn)
    values = draw_paths(structure, p, np.ones((1, n)), {PRESENT: 1.0 * present}, N_DATES, rng)
    returns = bm.as_returns(pd.DataFrame(values[:, 0]), kind="returns")
    return returns, {name: drawn[name][0] for name in table.coefficients}


@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(name):
    truth, n = MODELS[name]
    rng = np.random.default_rng(1)
    ranks = []
    for _ in range(N_REPLICATIONS):
        with doubts():
            returns, params = with_gaps(truth, n, rng)
            fit = truth.sample(returns, N_DRAWS, 200, 1, rng, False, thin=4)
            true = state_of(truth.fix(returns, params)).rows().iloc[0]
        ranks.append((state_of(fit).rows() < true).sum())
    assert uniformity(pd.DataFrame(ranks)) > LEVEL


@pytest.mark.parametrize("closed", [0.02, 0.05, 0.1])
@pytest.mark.parametrize("errors", [bm.Normal(), bm.Copula(bm.StudentT())], ids=["normal", "t"])
def test_returns_that_span_a_holiday_lower_the_correlation(errors, closed):
    """Prices move on every date, and each market is closed on its own share of them."""
    truth = bm.Model(bm.GARCH(), bm.CCC(), errors, bm.Zero())
    params = {"omega": 0.03, "alpha": 0.07, "beta": 0.9, "corr": 0.6}
    if errors != bm.Normal():
        params |= {"nu": 7, "copula_nu": 7}
    rng = np.random.default_rng(2)
    ratios = []
    for returns in simulate_many(truth, params, 20, 5000):
        prices = returns.cumsum().mask(rng.random(returns.shape) < closed)
        spanning = prices.apply(lambda column: column.dropna().diff()).dropna(how="all")
        fits = (truth.qml(data, "two-step") for data in (spanning, returns))
        ratios.append(np.divide(*(fit.params["corr"][0, 1] for fit in fits)))
    ratio, error = np.mean(ratios), np.std(ratios) / np.sqrt(len(ratios))
    print(f"\n{closed:.0%} closed: the correlation falls by {1 - ratio:.1%} ± {error:.1%}")
    # Two returns share 1 / (1 - closed²) dates on average, and each spans 1 / (1 - closed).
    assert abs(ratio - 1 / (1 + closed)) < 4 * error
