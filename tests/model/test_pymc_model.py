import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.traversal import ancestors

import bayes_mgarch as bm
from tests import datasets
from tests.cases import case


def ops(pymc_model):
    return {type(each.owner.op).__name__ for each in ancestors([pymc_model.logp()]) if each.owner}


def test_scan_builds_no_kernel_and_the_default_builds_no_scan():
    returns = datasets.indices().iloc[:100]
    assert ops(bm.Model().to_pymc(returns, "scan")) & {"Scan", "KernelOp"} == {"Scan"}
    assert ops(bm.Model().to_pymc(returns)) & {"Scan", "KernelOp"} == {"KernelOp"}


@pytest.mark.parametrize(
    "recursion", ["kernel", pytest.param("scan", marks=pytest.mark.validation)]
)
def test_pymc_samples_the_same_posterior_and_predicts_from_it(recursion):
    returns, model = datasets.sp500().iloc[-400:], bm.Model(bm.GARCH(), errors=bm.Normal())
    ours = model.sample(returns, random_seed=1, progressbar=False).summary()
    with model.to_pymc(returns, recursion):
        idata = pm.sample(400, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
        few = idata.sel(draw=slice(0, 4))
        predicted = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)
    for name in ("mu", "omega", "alpha", "beta"):
        assert abs(idata.posterior[name].mean() - ours["mean"][name]) < 0.3 * ours["sd"][name]
    paths = predicted.posterior_predictive["returns"]
    assert paths.shape == (2, 5, 400)
    assert 0.6 < np.median(paths.std("time")) / returns.std() < 1.6


@pytest.mark.parametrize("recursion", ["kernel", "scan"])
def test_prior_draws_are_positive_and_stationary_with_named_dimensions(recursion):
    returns = datasets.indices().iloc[:60]
    with bm.Model().to_pymc(returns, recursion):
        idata = pm.sample_prior_predictive(100, random_seed=1)
    prior = idata.prior
    assert idata.prior_predictive["returns"].dims == ("chain", "draw", "time", "series")
    assert np.isfinite(idata.prior_predictive["returns"]).all()
    assert list(prior["series"]) == list(returns.columns)
    for positive in (
        prior["omega"],
        prior["alpha"],
        prior["alpha"] + prior["gamma"],
        prior["beta"],
    ):
        assert (positive > 0).all()
    assert (prior["dcc_a"] + prior["dcc_b"] < 1).all()
    assert_allclose(prior["gamma"] / (2 * prior["alpha"] + prior["gamma"]), prior["asymmetry"])


def test_unknown_recursion_is_refused():
    with pytest.raises(bm.ModelError, match="Did you mean 'scan'"):
        bm.Model().to_pymc(datasets.sp500(), "scann")


def test_a_generated_kernel_runs_inside_pytensors_numba_backend():
    example = case(variance=bm.EGARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
    density = example.density(returns := example.returns())
    function = example.model.to_pymc(returns).logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    point = example.point(density)
    for found, expected in zip(
        function(point), density.program.value_and_gradient(point), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-9)
