"""Markov switching: its probabilities, its mixture, and its closed forms against simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.simulation import draw_paths
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.errors.mixed import Mixed
from tests import family_loops

TWO = {"omega": [0.05, 0.8], "alpha": [0.03, 0.1], "beta": [0.8, 0.7]}
TWO |= {"transition": [[0.97, 0.03], [0.1, 0.9]]}
THREE = {"omega": [0.02, 0.2, 1.5], "alpha": [0.02, 0.05, 0.1], "gamma": [0.0, 0.1, 0.15]}
THREE |= {"beta": [0.8, 0.7, 0.5], "nu": 9, "xi": 0.8}
THREE |= {"transition": [[0.9, 0.08, 0.02], [0.05, 0.85, 0.1], [0.0, 0.3, 0.7]]}
SIMPLE = bm.Model(bm.MarkovSwitching(), None, bm.Normal(), bm.Zero())
RICH = bm.Model(bm.MarkovSwitching(bm.GJR(), 3), mean=bm.Zero())


@pytest.fixture(scope="module", params=[(SIMPLE, TWO), (RICH, THREE)], ids=["two", "three"])
def fit(request):
    model, params = request.param
    return model.fix(model.simulate(params, 3000, random_seed=1)[0], params)


def test_smoothed_probabilities_equal_a_sum_over_every_path_of_regimes():
    e = np.array([0.3, -2.5, 1.9, 0.1, -0.2, 3.0, 0.4])
    p = {name: np.array(value) for name, value in TWO.items()}
    _, h, predicted, _ = family_loops.hamilton(p, e, "sample", stats.norm.logpdf)
    paths = np.array(list(itertools.product(range(2), repeat=len(e))))
    weights = predicted[0][paths[:, 0]] * p["transition"][paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= stats.norm.pdf(e, scale=np.sqrt(h[np.arange(len(e)), paths])).prod(axis=1)
    assert_allclose(SIMPLE.fix(e, TWO).regimes()[2], weights @ paths / weights.sum())


def test_simulated_returns_are_calibrated(fit):
    assert stats.kstest(fit.pit().iloc[:, 0], "uniform").pvalue > 0.01
    assert (fit.residuals(standardized=True) ** 2).mean().item() == pytest.approx(1, abs=0.12)


def test_long_run_figures_are_those_of_the_simulation(fit):
    state, summary = state_of(fit), fit.summary()["estimate"]
    rng = np.random.default_rng(2)
    returns = draw_paths(state.structure, state.take(0), np.ones((2000, 1)), {}, 500, rng)
    squares = (returns[200:] ** 2).mean(axis=0)
    error = squares.std() / np.sqrt(len(squares))
    assert summary["long_run_volatility"] ** 2 == pytest.approx(squares.mean(), abs=4 * error)
    variance = fit.forecast(200).variance.iloc[:, 0]
    gaps = variance - summary["long_run_volatility"] ** 2
    assert gaps[150] / gaps[149] == pytest.approx(0.5 ** (1 / summary["half_life"]), abs=2e-3)


def test_risk_is_that_of_the_mixture(fit):
    ahead = fit.forecast(3, 1, n_paths=400_000)
    paths = ahead.paths().to_numpy()[..., 0]
    edge = -ahead.value_at_risk(0.02).iloc[0, 0]
    assert (paths[:, 0] < edge).mean() == pytest.approx(0.02, abs=0.001)
    shortfall = ahead.expected_shortfall(0.02).iloc[0, 0]
    assert -paths[paths[:, 0] < edge, 0].mean() == pytest.approx(shortfall, rel=0.02)
    assert_allclose(ahead.variance.iloc[:, 0], paths.var(axis=0), rtol=0.025)
    short = ahead.value_at_risk(0.02, [-1.0]).iloc[0]
    assert (paths[:, 0] > short).mean() == pytest.approx(0.02, abs=0.001)


@pytest.mark.parametrize("law", [bm.Normal(), bm.SkewT(), bm.SkewGED(), bm.JohnsonSU()], ids=str)
def test_matching_keeps_ranks(law):
    rng = np.random.default_rng(3)
    own = {"scale": [1.0], "nu": 4.0, "xi": [0.7], "shape": 1.2, "skew": [0.5]}
    p = Values(NUMPY, {name: np.array(value) for name, value in own.items()})
    share = rng.beta(0.3, 0.3, (500, 1))
    mixed = Mixed(law, [share, 1 - share], list(np.exp(rng.normal(0, 1, (2, 500, 1)))))
    w = rng.normal(0, 2, (500, 1))
    z = mixed.matching(p, w)
    assert_allclose(mixed.cdf(p, z), law.cdf(p, w), rtol=1e-8)
    assert_allclose(mixed.unmixed(p, z), w, atol=1e-6)


def test_a_posterior_is_ordered_and_finds_the_truth():
    returns = SIMPLE.simulate(TWO, 2000, random_seed=4)[0]
    posterior = SIMPLE.sample(returns, 400, random_seed=1, progressbar=False)
    draws = posterior.idata.posterior
    assert (draws["regime_volatility"].diff("regime") > 0).all()
    assert (draws["own_persistence"] < 1).all()
    truth = SIMPLE.fix(returns, TWO)
    assert posterior.regimes()[2].corr(truth.regimes()[2]) > 0.97
    levels = SIMPLE.qml(returns).summary()["estimate"].filter(like="regime_volatility")
    assert_allclose(levels, truth.summary()["estimate"][levels.index], rtol=0.15)
    assert len(bm.plots.regimes(posterior)) == 2


def test_paths_of_low_rank_keep_each_margin():
    names = list("ABCDEF")
    variance = bm.BySeries({"A": bm.MarkovSwitching()}, default=bm.EWMA())
    model = bm.Model(variance, bm.CCC(), bm.Copula(bm.Normal(), "normal"), bm.Zero())
    alpha = [TWO["alpha"], *[[0.05, np.nan]] * 5]
    params = {name: {"A": value} for name, value in TWO.items()} | {"alpha": alpha, "corr": 0.5}
    returns = pd.DataFrame(np.random.default_rng(5).normal(size=(100, 6)), columns=names)
    ahead = model.fix(returns, params).forecast(3, 1, n_paths=50_000)
    alone = SIMPLE.fix(returns["A"], TWO).forecast(3).variance["A"]
    assert_allclose(ahead.paths().sel(series="A").var("path"), alone, rtol=0.05)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bm.MarkovSwitching(bm.EGARCH()), "GARCH"),
        (lambda: bm.MarkovSwitching(regimes=4), "number of regimes"),
        (lambda: SIMPLE.fix([1.0], TWO | {"transition": [[0.9, 0.2], [0.1, 0.8]]}), "sum to 1"),
        (lambda: SIMPLE.fix([1.0], TWO | {"transition": np.eye(2)}), "for ever"),
        (lambda: bm.Model(bm.MarkovSwitching(), mean=bm.Constant(premium="log")), "premium"),
        (lambda: bm.Model.named("ewma").fix([1.0, 2.0], {"alpha": 0.1}).regimes(), "no regimes"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(bm.ModelError, match=words):
        call()
