from itertools import combinations

import numpy as np
import pytest
from arch.univariate import ZeroMean
from scipy import linalg
from statsmodels.api import OLS

import bayes_mgarch as bm
from bayes_mgarch.analysis import residuals
from tests import datasets
from tests.cases import PARTS


def rejected(table):
    return set(table["test"][table["verdict"].str.startswith("rejected")])


#: Each model takes a second to build, so most wait for the long run.
CASES = [pytest.param(x, marks=[pytest.mark.validation] * (k % 7 > 0)) for k, x in enumerate(PARTS)]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_every_model_gets_the_whole_table(case):
    table = case.fix(case.returns()).check(lags=3)
    assert list(table) == ["test", "series", "statistic", "p_value", "verdict"]
    assert len(table) == 5 * case.n + 3 * (case.n > 1)
    assert table["p_value"].between(0, 1).all()


def test_a_posterior_is_checked_on_its_mean_errors(sp500_posterior):
    z = sp500_posterior.residuals(standardized=True).iloc[:, 0].to_numpy()
    x, n = z - z.mean(), len(z)
    expected = n * (n + 2) * sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, 11))
    table = sp500_posterior.check().set_index("test")
    assert table.loc["Ljung-Box", "statistic"] == pytest.approx(expected)
    assert table["p_value"].between(0, 1).all()


def test_each_fault_is_found():
    returns, normal = datasets.sp500(), {"errors": bm.Normal()}
    garch = bm.Model(bm.GARCH(), **normal)
    assert rejected(garch.qml(returns).check()) >= {"sign bias", "PIT uniformity"}
    flat = garch.fix(returns, {"mu": 0, "omega": returns.var(), "alpha": 0, "beta": 0})
    assert rejected(flat.check()) >= {"Ljung-Box on squares", "ARCH-LM"}
    smoothed = returns.rolling(2).mean().dropna()
    assert "Ljung-Box" in rejected(garch.qml(smoothed).check())


def test_moving_correlations_fail_a_constant_model_and_pass_a_dynamic_one():
    dcc, ccc = (bm.Model(bm.GARCH(), x, bm.Normal(), bm.Zero()) for x in (bm.DCC(), bm.CCC()))
    params = {"omega": 0.05, "alpha": 0.05, "beta": 0.9, "corr": [[1, 0.3], [0.3, 1]]}
    returns = dcc.simulate(params | {"dcc_a": 0.08, "dcc_b": 0.9}, 2000, random_seed=1)
    assert ccc.qml(returns).check()["p_value"].iloc[-1] < 1e-6
    assert "constant correlation" not in rejected(dcc.qml(returns).check())


@pytest.fixture
def w():
    return np.random.default_rng(0).standard_t(7, (200, 3))


def test_arch_lm_is_that_of_arch(w):
    expected = ZeroMean(w[:, 0]).fit(disp="off").arch_lm_test(4)
    # It multiplies R² by all the dates, and not by those in the regression.
    assert residuals.arch_lm(w[:, 0], 4)[0] == pytest.approx(expected.stat * 196 / 200)


def test_the_portmanteau_is_hoskings(w):
    x, n = w - w.mean(axis=0), len(w)
    inverse, lagged = np.linalg.inv(x.T @ x), {k: x[k:].T @ x[:-k] for k in (1, 2, 3)}
    expected = n**2 * sum(
        np.trace(c.T @ inverse @ c @ inverse) / (n - k) for k, c in lagged.items()
    )
    assert residuals.portmanteau(w, 3)[0] == pytest.approx(expected)


def test_constant_correlation_sums_the_scores_of_every_pair(w):
    white, scores = w @ np.linalg.inv(linalg.sqrtm(w.T @ w / len(w))), np.zeros((len(w), 2))
    for i, j in combinations(range(3), 2):
        product = white[:, i] * white[:, j]
        for k in (1, 2):
            scores[k:, k - 1] += product[k:] * product[:-k]
    expected = len(w) - OLS(np.ones(len(w)), scores).fit().ssr
    assert residuals.constant_correlation(w, 2)[0] == pytest.approx(expected)


def test_bad_calls_name_their_cause():
    case = PARTS[0]
    fit = case.fix(case.returns())
    for lags in (0, 2.5, "ten"):
        with pytest.raises(bm.ModelError, match="lags must be"):
            fit.check(lags)
    with pytest.raises(bm.DataError, match="Lower lags"):
        fit.check(30)
