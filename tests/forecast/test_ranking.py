"""Verdicts on backtests, and several backtests together."""

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.analysis.backtest.statistics import traffic_light
from tests.forecast.tools import one


@pytest.mark.parametrize(("statistic", "method"), [("range", "R"), ("max", "max")])
def test_the_confidence_set_agrees_with_arch(statistic, method):
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.standard_normal((400, 5)), columns=list("abcde")).ewm(1).mean()
    losses = noise - noise.mean() + [0.0, 0.04, 0.11, 0.16, 0.5]
    theirs = MCS(losses, 0.1, 4000, 20, method, seed=1)
    theirs.compute()
    ours = bm.model_confidence_set(losses, statistic=statistic, n_resamples=4000)
    assert_allclose(ours["p_value"], theirs.pvalues["Pvalue"][ours.index], atol=0.03)
    assert set(ours.index[ours["in_set"]]) == set(theirs.included)


@pytest.mark.parametrize("statistic", ["range", "max"])
def test_identical_losses_stay_in_the_set_together(statistic):
    loss = np.random.default_rng(0).standard_normal(100)
    losses = pd.DataFrame({"a": loss, "b": loss, "worse": loss + 1})
    assert bm.model_confidence_set(losses, statistic=statistic)["p_value"].tolist() == [1, 1, 0]


def test_the_zones_are_those_of_basels_table():
    zones = [traffic_light(hits, 250)[1] for hits in range(11)]
    assert zones == 5 * ["green"] + 5 * ["yellow"] + ["red"]
    assert traffic_light(4, 250)[0] == pytest.approx(0.8922, abs=5e-5)


@pytest.fixture(scope="module")
def backtests():
    models = {name: bm.Model.named(name) for name in ("garch", "skewt-gjr")}
    models["constant"] = bm.Model(bm.GARCH(), errors=bm.Normal(), fixed={"alpha": 0, "beta": 0})
    options = {"method": "qml", "progressbar": False}
    return {name: bm.backtest(x, one(750), 500, 250, **options) for name, x in models.items()}


def test_a_constant_variance_fails_in_words_and_leaves_the_set(backtests):
    words = backtests["constant"].verdict()
    assert "too many, so the risk is understated" in words
    assert "traffic light at 1% is red" in words
    ranking = bm.model_confidence_set(backtests)
    assert ranking["in_set"].to_dict() == {"skewt-gjr": True, "garch": False, "constant": False}
    assert_allclose(ranking["mean_loss"]["garch"], -backtests["garch"].log_score.mean())


def test_no_weights_on_a_grid_beat_the_stacking_weights(backtests):
    weights = bm.stacking_weights(backtests)
    densities = np.exp([x.log_score for x in backtests.values()])
    grid = np.random.default_rng(0).dirichlet([0.3] * 3, 2000)
    assert weights.sum() == pytest.approx(1)
    assert (
        np.log(weights.to_numpy() @ densities).sum() >= np.log(grid @ densities).sum(1).max() - 1e-6
    )
