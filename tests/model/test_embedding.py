"""Models inside a user's PyMC graph."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import ancestors
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.inference.user_graph import UserDensity
from bayes_mgarch.kernels.by_date import ByDate
from bayes_mgarch.kernels.tape import evaluate, lower
from tests import datasets
from tests.forecast.tools import two

QUIET = {"random_seed": 1, "progressbar": False}
PLAIN = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero())
X = np.arange(6.0).reshape(3, 2)


@pytest.mark.parametrize(
    "expression",
    [
        lambda v: (X @ v[:2]) ** 2,
        lambda v: pt.dot(v, v),
        lambda v: pt.dot(v.reshape((2, 2)), v.reshape((2, 2)).T),
        lambda v: pt.matmul(pt.stack([X, 2 * X]), v.reshape((2, 2))) ** 2,
        lambda v: pt.zeros(3)[[0, 0, 2, 1]].inc(v**2),
        lambda v: v[1:3].inc(v[:2] ** 2) ** 2,
        lambda v: v[np.array([2, 2, 0])] ** 2,
        lambda v: pt.special.softmax(v, axis=0) * np.arange(4),
    ],
)
def test_common_operations_run_on_the_tape(expression):
    v = pt.tensor("v", shape=(4,))
    output = expression(v).sum()
    point = np.array([0.3, -1.2, 0.7, 2.0])
    value, gradient = lower({v: (4,)}, [output], {}, 100).value_and_gradient(point)
    expected = evaluate([output, pt.grad(output, v)], {v: point})
    assert_allclose(value, expected[0])
    assert_allclose(gradient, expected[1], atol=1e-12)


def test_the_density_is_the_users_priors_and_the_likelihood_at_their_values():
    returns = two().iloc[:200]
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.StudentT(), bm.Zero(), fixed={"corr": 0.4})
    rest = {"omega": 0.05, "beta": 0.8}
    with pm.Model() as graph:
        b = pm.Normal("b", 0.05, 0.02, shape=2)
        tails = pm.Normal("tails", 8, 1)
        with pytest.warns(bm.ModelWarning, match="neither stationarity"):
            model.add_to(returns, {"alpha": X[:2] @ b / 4, "nu": tails, **rest}, "s")
    density = UserDensity(graph)
    found = density.log_density(np.array([[0.04, 0.07, 7.0], [0.04, 0.07, 1.9]]))
    fit = model.fix(returns, {"alpha": X[:2] @ [0.04, 0.07] / 4, "nu": 7.0, **rest})
    priors = stats.norm.logpdf([0.04, 0.07], 0.05, 0.02).sum() + stats.norm.logpdf(7, 8)
    assert_allclose(found, [fit.loglik + priors, -np.inf])


def test_sampling_a_graph_equals_sampling_the_equivalent_model(tmp_path):
    returns = datasets.sp500().iloc[-700:]
    model = bm.Model(errors=bm.StudentT())
    with pm.Model() as graph:
        model.add_to(returns, params={"mu": pm.Normal("yearly", 0, 5) / 250}, name="a")
        PLAIN.add_to(returns.iloc[:300], name="b")
    idata = bm.sample(graph, **QUIET)
    prior = {"mu": bm.Prior("Normal", mu=0, sigma=0.02)}
    expected = bm.Model(errors=bm.StudentT(), priors=prior).sample(returns, **QUIET).summary()
    for name in ("mu", "gamma", "beta", "nu"):
        draws = idata.posterior[f"a::{name}"]
        row = expected.loc[name]
        assert float(draws.mean()) == pytest.approx(row["mean"], abs=0.12 * row["sd"])
        assert float(draws.std()) == pytest.approx(row["sd"], rel=0.15)
    assert idata.log_likelihood["b::returns"].dims == ("chain", "draw", "b_time")
    idata.to_netcdf(tmp_path / "graph.nc")


def test_a_prior_may_have_a_variable_as_its_argument():
    returns = two().iloc[:200, 0]
    with pm.Model() as graph:
        shape = pm.Gamma("shape", 20, 2)
        model = bm.Model(priors={"persistence": bm.Prior("Beta", alpha=shape, beta=1.5)})
        model.add_to(returns)
    assert shape in ancestors([graph["persistence"]])
    assert np.isfinite(UserDensity(graph).program(UserDensity(graph).guess())[0])
    with pytest.raises(bm.ModelError, match="add_to"):
        model.sample(returns)


def test_an_operation_that_the_tape_lacks_goes_to_pymc(monkeypatch):
    monkeypatch.setattr(
        pm, "sample", lambda *_, model, **__: xr.DataTree(name=str(len(model.free_RVs)))
    )
    monkeypatch.setattr(pm, "compute_log_likelihood", lambda *_, **__: None)
    with pm.Model() as graph:
        scale = pt.linalg.det(pt.eye(2) * pm.HalfNormal("s", shape=2))
        PLAIN.add_to(two().iloc[:100, 0], params={"omega": scale})
    with pytest.warns(bm.ModelWarning, match="compiled and sampled by PyMC.*cannot run"):
        idata = bm.sample(graph, **QUIET)
    assert idata.name == "3"
    assert "PyMC" in idata.attrs["notes"]


def test_mistakes_are_named_and_leave_the_graph_as_it_was():
    returns = two().iloc[:100]
    with pytest.raises(bm.ModelError, match="with pm"):
        PLAIN.add_to(returns)
    with pm.Model() as graph:
        omega = pm.HalfNormal("omega", shape=3)
        with pytest.raises(bm.ModelError, match=r"shape \(2,\), and has shape \(3,\)"):
            PLAIN.add_to(returns, params={"omega": omega}, name="a")
        with pytest.raises(bm.ModelError, match="already has variables called"):
            PLAIN.add_to(returns)
        with pytest.raises(bm.ModelError, match="omega"):
            PLAIN.add_to(returns, params={"omgea": omega[0]}, name="a")
        with pytest.raises(bm.ModelError, match="not in this PyMC model"):
            PLAIN.add_to(returns, params={"omega": pm.Gamma.dist(4, 1)}, name="a")
    assert list(graph.named_vars) == ["omega"]


def test_an_exploding_variance_has_a_density_of_zero():
    graph = bm.Model(bm.EGARCH()).to_pymc(datasets.sp500().iloc[-300:])
    point = graph.initial_point() | {"alpha": np.array(-50.0), "drift": np.array(-2000.0)}
    given = {x: point[x.name] for x in graph.value_vars}
    assert evaluate([graph.datalogp], given)[0] == -np.inf


def test_rewrites_take_the_total_in_place_of_the_dates():
    graph = PLAIN.to_pymc(two().iloc[:100, 0])
    assert any(isinstance(x.owner and x.owner.op, ByDate) for x in ancestors([graph.logp()]))
    rewritten = pm.pytensorf.rewrite_pregrad(graph.logp())
    assert not any(isinstance(x.owner and x.owner.op, ByDate) for x in ancestors([rewritten]))
    with pytest.raises(NullTypeGradError, match='recursion="scan"'):
        graph.d2logp(negate_output=False)


def test_one_step_replicates_have_the_conditional_moments(dcc_posterior):
    tree = dcc_posterior.with_predictive(random_seed=1)
    assert stats.kstest(az.loo_pit(tree)["returns"].to_numpy().ravel(), "uniform").statistic < 0.05
    replicates = tree.posterior_predictive["returns"]
    values = replicates.to_numpy().reshape(-1, *replicates.shape[2:])
    ratios = values.std(axis=0) / dcc_posterior.volatility().to_numpy()
    assert_allclose(ratios.mean(axis=0), 1, atol=0.02)
    z = stats.zscore(values, axis=0)
    expected = dcc_posterior.correlation().to_numpy()[:, 0, 1]
    assert np.abs((z[..., 0] * z[..., 1]).mean(axis=0) - expected).mean() < 0.02
    assert "posterior_predictive" not in dcc_posterior.idata


def test_arviz_finds_the_replicates_calibrated(sp500_posterior):
    levels = az.loo_pit(sp500_posterior.with_predictive())["returns"].to_numpy()
    assert stats.kstest(levels, "uniform").statistic < 0.05


@pytest.mark.filterwarnings("ignore::bayes_mgarch.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["zoned", "period"])
def test_idata_can_be_written_with_any_calendar(kind, tmp_path):
    dates = pd.date_range("2020-01-01", periods=200)
    index = dates.tz_localize("Asia/Tokyo") if kind == "zoned" else dates.to_period()
    returns = two().iloc[:200, 0].set_axis(index)
    PLAIN.sample(returns, draws=50, chains=2, **QUIET).idata.to_netcdf(tmp_path / "x.nc")
    with xr.open_datatree(tmp_path / "x.nc") as tree:
        assert list(tree["observed_data"].indexes["time"]) == list(dates)


def test_series_in_another_order_are_refused():
    returns = two().iloc[:100]
    with pm.Model(coords={"firm": returns.columns[::-1]}):
        omega = 2 * pm.HalfNormal("w", dims="firm")
        with pytest.raises(bm.ModelError, match="another order"):
            PLAIN.add_to(returns, params={"omega": omega})


def test_a_correlation_matrix_may_be_an_expression():
    returns = np.random.default_rng(0).normal(size=(100, 3))
    shape = np.array([[1, 0.5, -0.2], [0.5, 1, 0.7], [-0.2, 0.7, 1]])
    with pm.Model() as graph:
        size = pm.Uniform("size", 0, 1)
        bm.Model(bm.GARCH(), bm.CCC()).add_to(returns, params={"corr": size * shape})
    expected = 0.6 * shape + 0.4 * np.eye(3)
    assert_allclose(evaluate([graph["corr"]], {size: np.array(0.6)})[0], expected)
