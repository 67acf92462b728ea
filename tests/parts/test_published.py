"""Values that other software has published, and peers at equal parameters."""

from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from pymgarch import bekk, correlation

import bayes_mgarch as bm
from tests import datasets


def test_egarch_benchmark_of_tsp():
    fit = bm.Model(bm.EGARCH(), errors=bm.Normal()).qml(datasets.reference("dem2gbp.csv")["ret"])
    names = ["mu", "omega", "gamma", "alpha", "beta"]
    estimates = [-0.01156256, -0.12634299, -0.03840129, 0.33305812, 0.91265497]
    errors = [0.0083219, 0.0272141, 0.0183016, 0.0387589, 0.0161787]
    assert fit.loglik == pytest.approx(-1101.6761612, abs=1e-6)
    assert (
        np.abs([fit.params[x] for x in names] - np.array(estimates)) < 1e-3 * np.array(errors)
    ).all()
    assert fit.loglik >= fit.model.fix(fit.returns, dict(zip(names, estimates, strict=True))).loglik
    assert_allclose([fit.std_errors("hessian")[x] for x in names], errors, rtol=1e-3)


def test_bekk_matches_rs_bekks():
    returns = datasets.reference("bekks_stocksbonds.csv").iloc[:, -2:]
    model = bm.Model(bm.BEKK("full"), errors=bm.Normal(), mean=bm.Zero(), start="variance")
    params = {
        "bekk_c": [[0.026486941, 0], [-0.054371863, 0.118496142]],
        "bekk_a": [[0.199628848, -0.008865618], [-0.007720701, 0.298887218]],
        "bekk_b": [[0.976954018, 0.019283272], [0.003170047, 0.941393723]],
    }
    assert model.fix(returns, params).loglik == pytest.approx(-7425.6375, abs=1e-4)
    for structure, theirs in {"full": -7382, "diagonal": -7388, "scalar": -7417}.items():
        assert replace(model, variance=bm.BEKK(structure)).qml(returns).loglik > theirs - 1


@pytest.mark.parametrize(
    ("part", "ours", "options", "theirs"),
    [
        (bm.EGARCH(), [0.01, 0.13, -0.15, 0.97], {"vol": "EGARCH"}, [0.01, 0.13, -0.15, 0.97]),
        # arch's TARCH adds gamma on falls alone.
        (bm.TGARCH(), [0.02, 0.09, -0.07, 0.9], {"power": 1.0}, [0.02, 0.02, 0.14, 0.9]),
        (bm.APARCH(), [0.02, 0.08, 0.6, 0.9, 1.3], {"vol": "APARCH"}, [0.02, 0.08, 0.6, 0.9, 1.3]),
    ],
    ids=["EGARCH", "TGARCH", "APARCH"],
)
def test_variances_equal_archs(part, ours, options, theirs):
    fixed = arch_model(datasets.sp500(), o=1, **options).fix([0.03, *theirs])
    params = dict(
        zip(["mu", "omega", "alpha", "gamma", "beta", "power"], [0.03, *ours], strict=False)
    )
    model = bm.Model(part, errors=bm.Normal(), start=fixed.conditional_volatility.iloc[0] ** 2)
    assert model.fix(datasets.sp500(), params).loglik == pytest.approx(
        fixed.loglikelihood, abs=1e-6
    )


def test_adcc_equals_pymgarchs():
    params = {
        "mu": 0,
        "omega": 0.02,
        "alpha": 0.1,
        "beta": 0.88,
        "dcc_a": 0.03,
        "dcc_b": 0.94,
        "dcc_g": 0.02,
    }
    fit = bm.Model(bm.GARCH(), bm.ADCC(target="sample"), bm.Normal()).fix(
        datasets.indices(), params
    )
    z = np.ascontiguousarray(fit.residuals(standardized=True))
    theirs = correlation.dcc_path(
        z, 0.03, 0.94, 0.02, fit.params["corr"], correlation.correlation_targets(z)[1]
    )
    assert_allclose(fit.correlation(), theirs.R, atol=1e-10)


def test_diagonal_bekk_equals_pymgarchs():
    returns = datasets.indices() - datasets.indices().mean()
    a, b, moments = np.array([0.25, 0.24]), np.array([0.96, 0.962]), np.cov(returns.T, ddof=0)
    c = np.linalg.cholesky(moments * (1 - np.outer(a, a) - np.outer(b, b)))
    model = bm.Model(bm.BEKK(), errors=bm.Normal(), mean=bm.Zero(), start="variance")
    ours = model.fix(returns, {"bekk_c": c, "bekk_a": a, "bekk_b": b}).loglik
    assert ours == pytest.approx(
        bekk._bekk_llt(np.ascontiguousarray(returns), a, b, moments).sum(), abs=1e-6
    )
