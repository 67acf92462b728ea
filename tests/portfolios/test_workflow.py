"""A portfolio with holidays, a late listing and a delisting, through all that a user does."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.commands.cli import main
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.present.report import page
from tests.figures.test_combinations import doubts
from tests.model.test_likelihood import PLAIN

PORTFOLIO = bm.Model.named("portfolio")
TRUTH = {
    "mu": 0.03,
    "omega": {"A": 0.05, "B": 0.1, "C": 0.05},
    "alpha": 0.03,
    "gamma": 0.15,
    "beta": 0.85,
    "nu": [5, 8, 12],
    "xi": [0.8, 1.0, 1.1],
    "corr": 0.5,
    "dcc_a": 0.05,
    "dcc_b": 0.9,
    "copula_nu": 6,
}
MIXED = bm.Model(
    bm.BySeries({"A": bm.EGARCH()}, default=bm.GJR()),
    bm.CCC(),
    bm.Copula(bm.BySeries({"C": bm.Normal()}, default=bm.SkewT()), "normal"),
)


@pytest.fixture(scope="module")
def returns():
    table = PORTFOLIO.simulate(TRUTH, 500, random_seed=3)
    table.index = pd.bdate_range("2020-01-01", periods=500)
    table = table.mask(np.random.default_rng(1).random(table.shape) < 0.04)
    table.iloc[:150, 1] = table.iloc[440:, 2] = np.nan
    return table.dropna(how="all")


@pytest.fixture(scope="module")
def posterior(returns):
    with doubts():
        return PORTFOLIO.sample(returns, 250, 200, 2, 1, False)


@pytest.fixture(scope="module")
def given(returns):
    return PORTFOLIO.fix(returns, TRUTH)


def test_the_posterior_finds_the_truth(posterior, given):
    table = posterior.summary()
    truth = given.summary()["estimate"][table.index]
    assert (abs(table["mean"] - truth) / table["sd"]).max() < 3.5
    assert {"nu[A]", "nu[C]", "copula_nu"} <= set(table.index)
    assert (
        posterior.idata["observed_data"]["returns"].isnull().sum()
        == given.returns.isna().sum().sum()
    )


def test_scores_and_checks_use_every_date(posterior, returns):
    with doubts():
        assert posterior.loo().n_data_points == len(returns)
        assert np.isfinite(posterior.evidence().log_evidence)
        assert posterior.lfo(len(returns) - 15, progressbar=False).n_data_points == 15
        checks = posterior.predictive_check(40)
    assert np.isfinite(checks.drop(columns="verdict")).all(axis=None)
    assert (checks["verdict"] == "plausible").mean() > 0.8
    tests = posterior.check()
    assert tests["p_value"].notna().all()
    assert tests["p_value"].min() > 0.05 / len(tests) / 10


def test_a_series_that_has_ended_is_not_forecast(given):
    with pytest.warns(bm.DataWarning, match=r"ended.*C \(last return 2021-09"):
        ahead = given.forecast(3, 1, n_paths=5000)
    for table in (ahead.mean, ahead.variance, ahead.value_at_risk(0.05), ahead.quantile(0.9)):
        assert table.isna().all().tolist() == [False, False, True]
    assert ahead.paths(3).isnull().all(["path", "step"]).values.tolist() == [False, False, True]
    assert np.isfinite(ahead.covariance[:, :2, :2]).all()
    assert np.isfinite(ahead.expected_shortfall(0.05, {"A": 1, "B": 2}, True)).all()
    with pytest.raises(bm.ModelError, match=r"holds series that have ended.*C"):
        ahead.value_at_risk(0.05, [1, 1, 1])
    assert "C (last return" in given.notes[0]
    with pytest.warns(bm.DataWarning, match="ended"):
        resampled = given.forecast(1, bootstrap=True).value_at_risk(0.1, {"A": 1, "B": 2})
    assert resampled[1] == pytest.approx(ahead.value_at_risk(0.1, {"A": 1, "B": 2})[1], rel=0.25)


def test_weights_and_hedges_are_among_the_series_that_trade(given, returns):
    weights, covariance = given.minimum_variance_weights(), given.covariance().to_numpy()
    assert weights.isna().equals(returns.isna())
    for t in (10, 200, 470):
        own = returns.iloc[t].notna().to_numpy()
        solution = np.linalg.solve(covariance[t][np.ix_(own, own)], np.ones(own.sum()))
        assert_allclose(weights.iloc[t, own], solution / solution.sum())
    assert_allclose(given.hedge_ratio("A", "B"), covariance[:, 0, 1] / covariance[:, 1, 1])


def test_a_backtest_scores_each_series_while_it_trades(returns):
    fixed = {name: TRUTH[name] for name in ("alpha", "gamma", "beta", "nu", "xi", "dcc_a", "dcc_b")}
    model = bm.Model(bm.GJR(), bm.DCC(), bm.Copula(), fixed=fixed | {"copula_nu": 6})
    with doubts():
        found = bm.backtest(
            model,
            returns,
            160,
            155,
            "two-step",
            levels=0.05,
            weights={"A": 1, "B": 1},
            progressbar=False,
        )
        direct = model.qml(returns.iloc[155:315], "two-step")
    assert "failed" not in set(found.windows["status"])
    scored = found.pit.notna()
    expected = returns.iloc[160:].notna()
    expected.iloc[:155, 1] = False  # B has only just started in the first window.
    assert scored[list("ABC")].equals(expected)
    unknown = returns["B"].iloc[160:].notna() & ~expected["B"]
    assert scored["portfolio"].equals((expected["A"] | expected["B"]) & ~unknown)
    assert found.summary()["dates"].tolist() == scored.sum().tolist()
    assert found.summary()["p_kupiec"].min() > 0.001
    t = 315 + returns.iloc[316:].notna().all(axis=1).argmax() + 1
    risk = direct.update(returns.iloc[315:t]).forecast(1).value_at_risk(0.05)
    assert_allclose(
        found.value_at_risk(0.05).loc[returns.index[t], list("ABC")], risk.loc[1], rtol=1e-5
    )
    assert (found.compare(found)["difference"] == 0).all()


def test_joint_losses_are_compared_only_on_the_same_series(returns):
    model = bm.Model(bm.GARCH(), bm.GDCC([["A"], ["B", "C"]]), bm.Normal(), bm.Zero())
    with doubts():
        one, other = (
            bm.backtest(model, returns[:330], 170, every, "two-step", progressbar=False)
            for every in (80, 160)
        )
    assert "failed" not in set(one.windows["status"])
    table = one.compare(other)
    # Until the second window, both have the same fit, without B. After it, only one scores B.
    assert table.loc[("qlike", "B"), "verdict"] == "no dates in common"
    assert abs(table.loc[("log", "(all)"), "difference"]) < 0.02


def test_fit_each_gives_each_asset_its_own_margin(returns):
    fits = bm.fit_each(MIXED, returns, method="qml", progressbar=False)
    assert fits["A"].model == bm.Model(bm.EGARCH())
    assert fits["C"].model == bm.Model(errors=bm.Normal())
    assert fits["B"].returns["B"].equals(returns["B"].dropna())


def test_a_score_that_swamps_the_correlation_is_named(returns):
    model = bm.Model(errors=bm.Copula(bm.Normal()))
    fit = model.fix(returns[:400], {k: x for k, x in TRUTH.items() if k not in ("nu", "xi")})
    with doubts() as said:
        fit.update(returns[400:401].fillna(0).assign(A=-15.0)).forecast(1)
    assert any("return of A lies so far" in text for text in said)


def test_leave_future_out_names_a_series_that_starts_too_late(posterior):
    with pytest.raises(bm.ModelError, match=r"returns of B\. Give min_observations at least 18"):
        posterior.lfo(160)


def test_the_command_line_fits_parts_by_series(returns, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(page, "picture", lambda *_, **__: "")
    returns.to_csv(tmp_path / "returns.csv")
    (tmp_path / "model.toml").write_text(
        """
        correlation = "CCC"
        variance = { kind = "BySeries", default = "GJR", parts = { A = "EGARCH" } }
        [errors]
        kind = "Copula"
        family = "normal"
        margins = { kind = "BySeries", default = "SkewT", parts = { C = "Normal" } }
        """
    )
    files = [str(tmp_path / name) for name in ("returns.csv", "model.toml", "out")]
    options = ["--draws", "200", "--tune", "200", "--chains", "2", "--seed", "1"]
    with doubts():
        assert not main(["fit", files[0], "--model", files[1], "--out", files[2], *options])
    printed = capsys.readouterr().out
    assert "@" not in printed
    assert re.findall(r"^(?:leverage|skewness)? +([ABC]) ", printed, re.M) == list("ABCAB")
    assert "could not be made" not in (tmp_path / "out" / "report.html").read_text()
    fit = bm.load(tmp_path / "out" / "fit.nc")
    assert fit.model == MIXED
    assert "nu[C]" not in fit.summary().index
    assert fit.summary().loc["gamma[A]", "mean"] < 0 < fit.summary().loc["gamma[B]", "mean"]
    with doubts() as said:
        method = fit.forecast(3, n_paths=400).variance.attrs["method"]
    assert method == "simulated median for A; closed form for B"
    assert any("variance of A does not exist" in text for text in said)


@pytest.mark.validation
def test_asymmetry_and_the_report_of_a_joint_fit(returns, tmp_path):
    with doubts():
        fit = MIXED.sample(returns, 500, random_seed=1, progressbar=False)
        table = fit.asymmetry(progressbar=False).set_index(["hypothesis", "series"])
        fit.report(tmp_path / "report.html")
    assert table.loc["leverage"].index.tolist() == ["A", "B", "C", "all"]
    assert table.loc["skewness"].index.tolist() == ["A", "B", "all"]
    assert (table.loc["leverage", "p_sign"] > 0.5).all()
    assert table.loc[("skewness", "A"), "log_bf"] > 1 > table.loc[("skewness", "B"), "log_bf"]
    assert "could not be made" not in (tmp_path / "report.html").read_text()


def test_pymc_neither_imputes_the_gaps_nor_fills_them_in_a_prediction(returns):
    with PORTFOLIO.to_pymc(returns.iloc[130:190]) as model:
        drawn = pm.draw(model["returns"], random_seed=1, mode=PLAIN)
    assert not any("returns" in variable.name for variable in model.free_RVs)
    assert np.array_equal(np.isnan(drawn), returns.iloc[130:190].isna())


def test_priors_and_fixed_values_reach_the_series_that_have_them(returns):
    prior = bm.Prior("Normal", mu=[0.1, 0.2, 0.3], sigma=1e-3)
    model = bm.Model(
        MIXED.variance,
        errors=bm.Copula(),
        priors={"xi": prior},
        fixed={"gamma": {"A": -0.1, "B": 0}},
    )
    values = state_of(model.fix(returns, {**TRUTH, "gamma": [-0.1, 0, 0.1]})).values
    assert values["gamma"].tolist() == [[-0.1, 0, 0.1]]
    names = [variable.name for variable in model.to_pymc(returns).free_RVs]
    assert "asymmetry@variance2_free" in names
    assert "gamma@variance1" not in names


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            lambda: {"variance": bm.BySeries({"D": bm.EGARCH()}, bm.GJR())},
            "series in BySeries: 'D'",
        ),
        (lambda: {"variance": bm.BySeries({"A": bm.EGARCH()})}, "no part for B, C"),
        (lambda: {"variance": bm.BySeries({"A": bm.BEKK()}, bm.GJR())}, "BEKK ties several"),
        (lambda: {"variance": bm.BySeries({"A": bm.Zero()}, bm.GJR())}, "takes a variance part"),
        (lambda: {"variance": bm.BySeries({"A": bm.GJR})}, r"Call it: GJR\(\)"),
        (lambda: {"errors": bm.BySeries({"A": bm.GED()}, bm.Normal())}, "need a copula"),
        (lambda: {"errors": bm.Copula(kind="clayton")}, "kind of copula"),
        (lambda: {"errors": bm.Copula(bm.GJR())}, "margins= takes a distribution"),
        (lambda: {"errors": bm.Copula(), "variance": bm.BEKK()}, "cannot take a Copula"),
        (lambda: {"errors": MIXED.errors, "fixed": {"nu": {"C": 5}}}, "part of C has no nu"),
    ],
)
def test_a_bad_model_gets_a_clear_error(returns, parts, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model(**parts()).qml(returns)


@pytest.mark.parametrize(
    "parts", [{"mean": bm.VAR()}, {"variance": bm.BEKK()}, {"variance": bm.VectorGARCH()}], ids=str
)
def test_models_in_which_one_series_drives_another_refuse_gaps(returns, parts):
    with pytest.raises(bm.DataError, match=r'Values are missing for A on.*missing="drop"'):
        bm.Model(**parts).sample(returns)


def test_bad_panels_get_a_clear_error(returns):
    with pytest.raises(bm.DataError, match=r"Too few returns.*B has 12"):
        PORTFOLIO.sample(returns.assign(B=returns["B"].dropna().iloc[:12]).dropna(how="all"))
    with pytest.raises(bm.DataError, match=r"never overlap.*B with C"):
        PORTFOLIO.sample(returns.assign(C=returns["C"].iloc[:150]).dropna(how="all"))
    with pytest.raises(bm.DataError, match="collinear on their common dates: A with B"):
        PORTFOLIO.sample(returns.assign(B=2 * returns["A"].iloc[100:]).dropna(how="all"))
    with doubts() as said:
        bm.Model(correlation=bm.CCC(), errors=bm.Normal()).qml(
            returns.assign(C=returns["C"].iloc[:165]), "two-step"
        )
    assert any(re.search("fewer than 30 dates.*B with C", text) for text in said)
