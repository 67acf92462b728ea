import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from tests import datasets, loops

RETURNS = datasets.sp500().iloc[-700:]
MODELS = {"garch": bm.Model.named("garch"), "gjr": bm.Model()}


def sample(model, returns=RETURNS):
    return model.sample(returns, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def posteriors():
    return {"garch": sample(bm.Model(bm.GARCH(), errors=bm.StudentT())), "gjr": sample(bm.Model())}


@pytest.mark.parametrize("method", ["loo", "lfo", "evidence"])
def test_the_asymmetric_model_ranks_first(posteriors, method):
    table = bm.compare(posteriors, method)
    assert list(table.index) == ["gjr", "garch"]
    assert table["probability" if method == "evidence" else "weight"].sum() == pytest.approx(1)


def test_arviz_takes_the_data_tree_as_it_is(posteriors):
    theirs = az.compare({name: each.idata for name, each in posteriors.items()}, round_to="none")
    assert_allclose(theirs["elpd"], bm.compare(posteriors)["elpd"], atol=0.05)


@pytest.mark.parametrize("method", ["aic", "bic", "hq"])
def test_criteria_rank_qml_fits(method):
    fits = {name: model.qml(RETURNS) for name, model in MODELS.items()}
    table = bm.compare(fits, method)
    assert list(table.index) == ["gjr", "garch"]
    assert table[method]["gjr"] == getattr(fits["gjr"], method)


@pytest.mark.parametrize("other", [RETURNS[1:], RETURNS / 100, RETURNS.shift(7, freq="D")])
def test_fits_to_different_data_are_refused(other):
    with pytest.raises(bm.DataError, match="different data"):
        bm.compare({"a": bm.Model().qml(RETURNS), "b": bm.Model().qml(other)}, "aic")


def test_the_wrong_kind_of_fit_is_refused(posteriors):
    with pytest.raises(bm.ModelError, match=r"results of qml\(\)"):
        bm.compare(posteriors, "bic")
    with pytest.raises(bm.ModelError, match=r"results of sample\(\)"):
        bm.compare({name: model.qml(RETURNS) for name, model in MODELS.items()})


def test_loo_names_the_date_that_sways_the_fit():
    returns = RETURNS.copy()
    returns["2017-06-01"] = -9.0
    with pytest.warns(bm.ReliabilityWarning, match="unreliable on 2017-06-01"):
        sample(MODELS["garch"], returns).loo()


def test_approximate_lfo_agrees_with_refitting_at_every_date():
    posterior = sample(bm.Model(bm.GARCH(), errors=bm.StudentT()), RETURNS[-140:])
    approximate, exact = (posterior.lfo(120, method=each) for each in ("approx", "exact"))
    assert approximate.n_refits < 3
    assert exact.n_refits == exact.n_data_points == 20
    assert_allclose(approximate.elpd_i, exact.elpd_i, atol=0.1)
    assert approximate.elpd == pytest.approx(exact.elpd, abs=0.2)
    assert exact.elpd_i["time"][0] == RETURNS.index[-20]


def test_lfo_scores_a_date_by_the_posterior_before_it():
    model, returns = bm.Model(bm.GARCH(), errors=bm.Normal(), start=1.0), RETURNS[-61:].to_frame()
    earlier = state_of(sample(model, returns[:-1])).flat
    draws = ({name: each[k] for name, each in earlier.items()} for k in range(0, 4000, 16))
    expected = logsumexp([loops.filter_returns(model, each, returns)[0][-1] for each in draws])
    assert sample(model, returns).lfo(60).elpd == pytest.approx(expected - np.log(250), abs=0.05)
