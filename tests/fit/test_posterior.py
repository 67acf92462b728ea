import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc import diagnosis
from tests import datasets, loops


def draw(posterior, chain, number):
    values = posterior.idata.posterior.isel(chain=chain, draw=number)
    return {name: values[name].to_numpy() for name in state_of(posterior).table.coefficients}


def test_idata_has_named_dimensions_and_dates(dcc_posterior):
    idata = dcc_posterior.idata
    assert idata.posterior["corr"].dims == ("chain", "draw", "series", "series_aux")
    assert list(idata.posterior["series"]) == ["S&P 500", "NASDAQ"]
    assert (idata.log_likelihood["time"] == dcc_posterior.returns.index).all()
    theirs = az.summary(idata, var_names=["beta"], round_to="none")
    assert_allclose(theirs["mean"], dcc_posterior.summary()["mean"][theirs.index])


def test_log_likelihood_has_each_dates_joint_density(dcc_posterior):
    posterior = dcc_posterior
    expected = loops.filter_returns(posterior.model, draw(posterior, 2, 17), posterior.returns)[0]
    assert_allclose(posterior.idata.log_likelihood["returns"][2, 17], expected, rtol=1e-9)


def test_a_single_series_has_no_series_dimension(sp500_posterior):
    assert sp500_posterior.idata.posterior["omega"].dims == ("chain", "draw")
    rows = {"persistence", "half_life", "long_run_volatility", "alpha", "gamma", "xi"}
    assert rows < set(sp500_posterior.summary().index)


def test_paths_are_means_and_quantiles_over_the_draws():
    returns = datasets.indices().iloc[-120:]
    model = bm.Model(correlation=bm.DCC(), errors=bm.StudentT())
    with pytest.warns(bm.ConvergenceWarning):
        posterior = model.sample(returns, 15, chains=2, random_seed=1, progressbar=False)
    draws = [draw(posterior, *each) for each in np.ndindex(2, 15)]
    h = np.array([loops.filter_returns(model, each, returns)[1] for each in draws])
    z = [(returns.to_numpy() - p["mu"]) / np.sqrt(each) for p, each in zip(draws, h, strict=True)]
    r = np.array([loops.dcc(bm.DCC(), *each, {}) for each in zip(draws, z, strict=True)])
    assert_allclose(posterior.volatility(), np.sqrt(h).mean(axis=0))
    assert_allclose(posterior.volatility(quantile=0.05), np.quantile(np.sqrt(h), 0.05, axis=0))
    assert_allclose(posterior.residuals(standardized=True), np.mean(z, axis=0))
    assert_allclose(posterior.correlation(0.9), np.quantile(r, 0.9, axis=0))
    covariance = r * np.sqrt(h[..., None] * h[..., None, :])
    assert_allclose(posterior.covariance(), covariance.mean(axis=0))
    assert posterior.covariance().dims == ("time", "series", "series_aux")
    assert posterior.volatility().index.equals(returns.index)


def test_compare_qml_gives_no_wald_interval_on_a_boundary(sp500_posterior):
    table = sp500_posterior.compare_qml()
    assert list(table.index[table["on_boundary"]]) == ["alpha"]
    assert np.isnan(table["qml_lower"]["alpha"])
    assert table["qml_lower"]["beta"] < table["mean"]["beta"] < table["qml_upper"]["beta"]


def test_reprs_say_what_was_fitted_and_escape_names(dcc_posterior):
    assert "Sampling looks sound" in repr(dcc_posterior)
    assert "S&amp;P 500" in dcc_posterior._repr_html_()
    assert "S&P 500" not in dcc_posterior._repr_html_()


def test_a_fit_can_be_pickled(dcc_posterior):
    dcc_posterior.volatility()
    assert pickle.loads(pickle.dumps(dcc_posterior)).summary().equals(dcc_posterior.summary())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (None, None),
        ("shift", "chains disagree about x"),
        ("diverging", "diverged"),
        ("maxdepth_reached", "tree depth"),
        ("energy", "BFMI"),
    ],
)
def test_each_fault_is_named(fault, words):
    rng = np.random.default_rng(0)
    x, energy = rng.standard_normal((2, 4, 500))
    x[0] += fault == "shift"
    statistics = {
        name: np.arange(2000) < 50 * (name == fault) for name in ("diverging", "maxdepth_reached")
    }
    statistics["energy"] = energy.cumsum(axis=1) if fault == "energy" else energy
    table = diagnosis.mixing(pd.DataFrame({"x": x.ravel()}), 4)
    found = diagnosis.diagnose(table, statistics, (), ())
    assert found.ok if fault is None else words in found.problems[0]
