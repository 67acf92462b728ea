"""Leave-one-out where ratios tie, hypotheses that must be nested, and PyMC's view of a fit."""

import arviz_stats
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.hypotheses import likelihood_ratio
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.importance import smooth
from bayes_mgarch.model.pymc_model import variable_name
from tests import datasets
from tests.cases import PARTS


def sample(model, returns):
    return model.sample(returns, random_seed=1, progressbar=False)


@pytest.mark.parametrize(
    "options",
    [
        {"mean": bm.Zero(), "start": "variance"},
        {"mean": bm.Zero(), "start": 1.5},
        {"fixed": {"mu": 0}, "start": "variance"},
    ],
    ids=["zero mean", "numeric start", "fixed mu"],
)
def test_a_date_whose_density_is_known_scores_that_density(options):
    params = {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    returns = bm.Model(bm.GARCH(), errors=bm.Normal()).simulate(params, 1000, 1, 0)[0]
    posterior = sample(bm.Model(bm.GARCH(), errors=bm.Normal(), **options), returns)
    first = 1.5 if options["start"] == 1.5 else np.mean(returns**2)
    found = posterior.loo()
    assert found.elpd_i[0] == pytest.approx(stats.norm(0, np.sqrt(first)).logpdf(returns.iloc[0]))
    later = arviz_stats.loo(posterior.idata.isel(time=slice(1, None)), pointwise=True)
    assert_allclose(found.elpd_i[1:], later.elpd_i, atol=1e-3)
    assert len(bm.compare({"a": posterior, "b": posterior})) == 2


@pytest.mark.parametrize(("n_tied", "reliable"), [(4000, True), (300, True), (5, False)])
def test_tied_ratios_are_judged_by_how_many_draws_carry_the_weight(n_tied, reliable):
    log_weights, k = smooth(np.where(np.arange(4000) < n_tied, 0.0, -20.0))
    assert np.exp(log_weights[:n_tied]).sum() == pytest.approx(1, abs=1e-4)
    assert (k <= 0.7) == reliable


def test_pymc_predicts_from_the_posterior_of_a_partly_fixed_parameter():
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), fixed={"mu": {"S&P 500": 0}})
    returns = datasets.indices()[-300:]
    idata = sample(model, returns).idata.isel(draw=slice(5))
    with model.to_pymc(returns) as graph:
        assert {variable.name for variable in graph.free_RVs} <= set(idata["posterior"].data_vars)
        again = pm.compute_deterministics(
            idata["posterior"].to_dataset(), var_names=["mu"], progressbar=False
        )
    assert_allclose(again["mu"], idata["posterior"]["mu"])


@pytest.mark.parametrize("example", PARTS, ids=str)
def test_idata_has_every_variable_of_the_graph(example):
    density = example.density(example.returns())
    values = density.constrain(np.tile(example.point(density), (2, 1)))
    draws = {name: value[None] for name, value in values.items()}
    posterior = bm.Posterior(
        PosteriorState(example.model, density.returns, draws, {"diverging": np.zeros((1, 2))})
    )
    for free in density.table.free:
        found = posterior.idata["posterior"][variable_name(free)]
        assert_allclose(found[0, 0].to_numpy().ravel(), values[free.name][0][free.mask])


def test_outer_thresholds_are_not_tested_under_a_common_psi():
    model = bm.Model(bm.DAMGARCH(common_psi=True), errors=bm.Normal(), mean=bm.Zero())
    posterior = sample(model, datasets.sp500()[-500:])
    with pytest.raises(bm.ModelError, match="not nested"):
        posterior.hypotheses("outer thresholds")
    assert list(posterior.asymmetry(progressbar=False)["hypothesis"]) == ["dynamic asymmetry"]


@pytest.mark.parametrize(("tilt", "df"), [(0, 3), ([0, np.nan], 2)])
def test_the_null_of_dvec_without_leverage_is_the_symmetric_model(tilt, df):
    returns = datasets.indices()[-1000:]
    full, null, symmetric = (
        bm.Model(bm.DVEC(asymmetric), errors=bm.Normal(), fixed=fixed).qml(returns)
        for asymmetric, fixed in [(True, {}), (True, {"tilt": tilt}), (False, {})]
    )
    assert likelihood_ratio(state_of(full), state_of(null), False)[1] == df
    if df == 3:
        assert null.loglik == pytest.approx(symmetric.loglik, abs=1e-4)


@pytest.mark.parametrize(("nu", "scale"), [(1e6, 1.0), (10, 1.5)])
def test_the_likelihood_ratio_is_scaled_by_half_the_variance_of_the_squared_errors(nu, scale):
    params = {"omega": 0.05, "alpha": 0.08, "beta": 0.87, "nu": nu}
    returns = bm.Model(bm.GARCH(), errors=bm.StudentT(), mean=bm.Zero()).simulate(
        params, 30_000, 1, 0
    )
    full, null = (
        bm.Model(errors=bm.Normal(), mean=bm.Zero(), fixed=fixed).qml(returns)
        for fixed in ({}, {"gamma": 0})
    )
    ratio, _, p_value, found = likelihood_ratio(state_of(full), state_of(null), True)
    assert found == pytest.approx(scale, rel=0.15)
    assert p_value == pytest.approx(stats.chi2.sf(ratio / found, 1))
