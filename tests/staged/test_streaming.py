"""The machinery for many series, against the kernels that hold every matrix."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayes_mgarch as bm
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.fit.streaming import StreamingFilter
from bayes_mgarch.inference.staged.plan import Plan, Stages

NAMES = list("ABC")
MARGINS = {"mu": 0.05, "omega": 0.1, "alpha": 0.05, "gamma": 0.1, "beta": 0.8}
DYNAMICS = {"corr": 0.4, "dcc_a": 0.2, "dcc_b": 0.7}
FACTOR = {"corr": 0.4, "factor_weight": 0.8, "factor_decay": 0.8, "loading_weight": 0.8}
FACTOR |= {"residual_weight": 0.5, "dispersion_weight": 0.7, "dispersion_decay": 0.6}
FACTOR |= {"volatility_weight": 0.5, "nu": [6, 8, 12], "xi": [0.8, 1, 1.2], "copula_nu": 7}
CASES = {
    "t copula, factor": (bm.Model(correlation=bm.FactorCorrelation(), errors=bm.Copula()), FACTOR),
    "t copula, ADCC": (
        bm.Model(correlation=bm.ADCC(), errors=bm.Copula()),
        {**DYNAMICS, "dcc_g": 0.05, "nu": [6, 8, 12], "xi": [0.8, 1, 1.2], "copula_nu": 7},
    ),
    "t, cDCC": (bm.Model(correlation=bm.DCC(True), errors=bm.StudentT()), {**DYNAMICS, "nu": 7}),
    "normal, CCC": (bm.Model(correlation=bm.CCC(), errors=bm.Normal()), {"corr": 0.4}),
}


class Streaming(EstimateState):
    filter = property(StreamingFilter)


@pytest.fixture(scope="module", params=CASES)
def fits(request):
    model, params = CASES[request.param]
    params = MARGINS | params
    returns = model.simulate(params, 300, 3, random_seed=1).set_axis(NAMES, axis=1)
    returns.iloc[:40, 1] = returns.iloc[[100, 295], 0] = returns.iloc[[100, 297], 2] = np.nan
    dense = model.fix(returns, params)
    state = state_of(dense)
    targets = {x: state.flat[x][0] for x in state.flat.keys() & {"corr", "dcc_nbar"}}
    stages = Stages(Plan(), targets, {})
    return dense, bm.Estimate(
        Streaming(state.spec, state.data, state.optimum, "fixed", None, stages)
    )


def test_paths_and_densities_are_those_of_the_kernels(fits):
    dense, streamed = fits
    for name in ("volatility", "covariance", "correlation", "risk_parity_weights"):
        np.testing.assert_allclose(getattr(streamed, name)(), getattr(dense, name)(), atol=1e-6)
    assert streamed.loglik == pytest.approx(dense.loglik, abs=1e-5)


@pytest.mark.parametrize("fits", ["t copula, factor"], indirect=True)
def test_two_series_keep_the_factor_of_all(fits):
    dense, streamed = fits
    for name in ("covariance", "correlation"):
        found, expected = (getattr(x, name)(series=["C", "A"]) for x in (streamed, dense))
        traded = dense.returns[["C", "A"]].notna().any(axis=1).to_numpy()
        np.testing.assert_allclose(found[traded], expected[traded], atol=1e-6)
    np.testing.assert_allclose(*(x.hedge_ratio("C", "A") for x in fits), atol=1e-6)


def test_an_update_in_pieces_gives_the_same_next_date(fits):
    dense, streamed = fits
    later = pd.DataFrame([[1.0, np.nan, -2.0], [-3.0, -1.0, 0.5]], [300, 301], NAMES)
    streamed.forecast(1)
    found, expected = (x.update(later).forecast(1).covariance for x in (streamed, dense))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_low_rank_paths_have_the_distribution_of_dense_ones(fits):
    dense, streamed = (fit.forecast(5, 1, n_paths=60_000) for fit in fits)
    np.testing.assert_allclose(streamed.correlation, dense.correlation, atol=0.01)
    np.testing.assert_allclose(streamed.covariance, dense.covariance, atol=0.025)
    for weights in ([1, 1, 1], [1, -1, 0]):
        found, expected = (x.expected_shortfall(0.025, weights, True) for x in (streamed, dense))
        np.testing.assert_allclose(found, expected, rtol=0.04)


def test_priors_are_drawn_beside_a_posterior_whose_draws_share_their_target():
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 31)))
    posterior = bm.Model.named("ccc-garch").sample(returns, random_seed=1, progressbar=False)
    assert bm.plots.prior_posterior(posterior, ["mu[3]"], ax=Figure()).get_title("left") == "mu[3]"


def test_the_prior_of_many_series_is_checked_series_by_series():
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 31)) * np.arange(1, 32))
    table = bm.Model(errors=bm.Normal()).prior_predictive_check(returns, 200, random_seed=1)
    deviations = table.loc["standard deviation"]
    np.testing.assert_allclose(deviations["observed"], returns.std(ddof=0))
    ratios = deviations["median"] / deviations["observed"]
    assert ratios.max() < 1.6 * ratios.min()
