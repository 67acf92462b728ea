import numpy as np
import pytest
from numba.core import event
from scipy import stats

import bayes_mgarch as bm
from tests import datasets

SYMMETRIC = {"mu": 0, "omega": 0.05, "alpha": 0.08, "gamma": 0, "beta": 0.87, "nu": 8, "xi": 1}


def sample(returns, seed=1, draws=1000, **options):
    return bm.Model(**options).sample(returns, draws, random_seed=seed, progressbar=False)


@pytest.fixture(scope="module")
def symmetric():
    return sample(bm.Model().simulate(SYMMETRIC, 1000, random_seed=1)[0], draws=2000)


def test_leverage_in_the_sp500_is_huge_finite_and_stable_over_seeds(sp500_posterior):
    sp500_posterior.compare_qml()  # On a new machine, the first QML fit compiles two loops.
    with event.install_recorder("numba:run_pass") as compilations:
        table = sp500_posterior.asymmetry().set_index("hypothesis")
    assert compilations.buffer == []
    assert list(table.index) == ["leverage", "skewness"]
    leverage = table.loc["leverage"]
    assert 80 < leverage["log_bf"] < 100
    assert leverage["verdict"].startswith("very strong evidence for leverage: falls raise")
    assert leverage["p_sign"] == 1
    other = sample(datasets.sp500(), seed=2).bayes_factor({"gamma": 0})
    assert abs(other.log_bf - leverage["log_bf"]) < 4 * np.hypot(
        other.mc_error, leverage["mc_error"]
    )
    gjr, garch = (bm.Model(each).qml(datasets.sp500()).loglik for each in (bm.GJR(), bm.GARCH()))
    assert leverage["lr"] == pytest.approx(2 * (gjr - garch), abs=1e-3)
    assert leverage["lr_p_value"] == stats.chi2.sf(leverage["lr"] / leverage["lr_scale"], 1)


def test_savage_dickey_agrees_where_the_null_has_mass(symmetric):
    table, draws = symmetric.asymmetry().set_index("hypothesis"), symmetric.idata.posterior
    priors = {"leverage": ("asymmetry", 0, 0.5), "skewness": ("xi", 1, stats.lognorm(0.25).pdf(1))}
    for name, (parameter, null, prior) in priors.items():
        posterior = stats.gaussian_kde(draws[parameter].values.ravel())(null).item()
        assert table["log_bf"][name] == pytest.approx(np.log(prior / posterior), abs=0.1)


def test_narrower_and_wider_factors_equal_refits_under_those_priors(symmetric):
    row = symmetric.asymmetry().set_index("hypothesis").loc["skewness"]
    for column, sigma in (("log_bf_narrower", 0.125), ("log_bf_wider", 0.5)):
        refit = sample(symmetric.returns, priors={"xi": bm.Prior("LogNormal", mu=0, sigma=sigma)})
        assert row[column] == pytest.approx(refit.bayes_factor({"xi": 1}).log_bf, abs=0.06)


@pytest.mark.validation
def test_symmetric_data_usually_favour_the_null():
    data = (bm.Model().simulate(SYMMETRIC, 1500, random_seed=seed) for seed in range(15))
    factors = np.array([sample(each).asymmetry()["log_bf"] for each in data])
    assert ((factors < 0).mean(axis=0) >= 0.7).all()


def test_several_series_get_a_row_each_and_one_for_all():
    returns = datasets.indices().iloc[-500:]
    posterior = sample(returns, correlation=bm.CCC(), fixed={"xi": {"NASDAQ": 1}})
    table = posterior.asymmetry()
    assert table[["hypothesis", "series", "lr_df"]].to_numpy().tolist() == [
        ["leverage", "S&P 500", 1],
        ["leverage", "NASDAQ", 1],
        ["leverage", "all", 2],
        ["skewness", "S&P 500", 1],
        ["skewness", "all", 1],
    ]
    garch = sample(returns, variance=bm.GARCH(), correlation=bm.CCC(), fixed=posterior.model.fixed)
    ratio = posterior.evidence().log_evidence - garch.evidence().log_evidence
    assert table["log_bf"][2] == pytest.approx(ratio, abs=0.1)


def test_a_symmetric_model_has_an_empty_table():
    table = sample(datasets.sp500()[-300:], variance=bm.GARCH(), errors=bm.Normal()).asymmetry()
    assert table.empty
    assert "log_bf" in table


@pytest.mark.parametrize(
    ("pins", "message"),
    [
        ({"gamma": 0.1}, "has no meaning"),
        ({"gama": 0}, "Did you mean 'gamma'"),
        ({"dcc_a": 0}, "Unknown parameter"),
        ({"nu": 1}, "must lie in"),
        ({}, "nothing to compare"),
    ],
)
def test_a_pin_without_meaning_is_refused(sp500_posterior, pins, message):
    with pytest.raises(bm.ModelError, match=message):
        sp500_posterior.bayes_factor(pins)
