"""What is learnt from a fit in stages: scores, Bayes factors, defaults and bands."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayes_mgarch as bm

MODEL = bm.Model(bm.GARCH(), bm.DCC(), bm.Normal(), bm.Zero())
CONSTANT = replace(MODEL, correlation=bm.CCC())
MARGINS = {"omega": 0.1, "alpha": 0.1, "beta": 0.8, "corr": 0.4}
TRUTH = MARGINS | {"dcc_a": 0.05, "dcc_b": 0.9}
SHORT = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}


def sampled(model, returns, **options):
    # Such short chains fall under the limits of the diagnosis.
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        return model.sample(returns, **SHORT | options)


@pytest.fixture(scope="module")
def returns():
    return MODEL.simulate(TRUTH, 600, 6, random_seed=1)


@pytest.fixture(scope="module")
def staged(returns):
    return sampled(MODEL, returns, method="staged")


def test_leave_one_out_is_that_of_the_joint_posterior(returns):
    joint, staged = (
        sampled(CONSTANT, returns, method=method, draws=500).loo() for method in ("joint", "staged")
    )
    assert staged.p == pytest.approx(joint.p, rel=0.15)
    assert staged.elpd == pytest.approx(joint.elpd, abs=6)
    assert np.corrcoef(staged.elpd_i, joint.elpd_i)[0, 1] > 0.995


def test_leave_one_out_of_many_series_predicts_the_score_of_new_dates():
    """The in-sample score is too high by about 1 for each date, which the target causes."""
    still = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero(), fixed={"alpha": 0, "beta": 0})
    returns = still.simulate({"omega": 1.0, "corr": 0.4}, 3400, 32, random_seed=1)
    fit = sampled(still, returns[:400], shrink=False)
    estimate = still.qml(returns[:400], "two-step", shrink=False)
    truth = [still.fix(x, {"omega": 1.0, "corr": 0.4}).loglik for x in (returns[:400], returns)]
    later = estimate.update(returns[400:]).loglik - estimate.loglik
    loss = (truth[1] - truth[0] - later) / 3000
    assert (truth[0] - fit.loo().elpd) / 400 == pytest.approx(loss, abs=0.15)
    assert (truth[0] - estimate.loglik) / 400 < loss - 1


def test_staged_fits_are_compared_and_the_dynamic_one_wins(returns, staged):
    fits = {"ccc": sampled(CONSTANT, returns, method="staged"), "dcc": staged}
    for method, options in {"loo": {}, "lfo": {"min_observations": 480, "random_seed": 1}}.items():
        with pytest.warns(bm.BayesMgarchWarning, match="in doubt"):
            assert list(bm.compare(fits, method, **options).index) == ["dcc", "ccc"]


def test_the_bayes_factor_finds_a_moving_correlation_and_invents_none(staged):
    row = staged.hypotheses("dynamic correlation", progressbar=False).iloc[0]
    assert row["log_bf"] > 10
    assert staged.bayes_factor({"dcc_a": 0}).log_bf == pytest.approx(row["log_bf"], abs=0.5)
    steady = sampled(MODEL, CONSTANT.simulate(MARGINS, 600, 6, random_seed=1), method="staged")
    assert steady.bayes_factor({"dcc_a": 0}).log_bf < 0
    with pytest.raises(bm.ModelError, match="such as dcc_a, and not for alpha"):
        staged.bayes_factor({"alpha": 0})


def test_a_reweighted_fit_is_scored_by_its_original_draws(returns):
    fit = bm.Model.named("garch").sample(returns[0][:590], random_seed=1, progressbar=False)
    later = fit.update(returns[0], reweight=True)
    assert later.loo().elpd == pytest.approx(fit.loo().elpd)
    assert later.evidence() == fit.evidence()


def test_unnamed_errors_become_a_copula_and_named_ones_stay(returns, tmp_path):
    (tmp_path / "model.toml").write_text('variance = "GJR"')
    default = pickle.loads(pickle.dumps(bm.Model()))
    models = default, bm.Model(errors=bm.SkewT()), bm.Model.from_file(tmp_path / "model.toml")
    fits = [sampled(x, returns.iloc[:200, :2], method="staged", draws=20) for x in models]
    assert [fit.model.errors for fit in fits] == [bm.Copula(), bm.SkewT(), bm.SkewT()]
    assert bm.Model().qml(returns.iloc[:200, :2], "two-step").model.errors == bm.SkewT()


def test_series_with_regimes_get_a_copula(returns):
    model = bm.Model.named("ms-garch")
    fit = sampled(model, returns.iloc[:200, :2], method="staged", draws=20)
    assert fit.model.errors == bm.Copula()
    assert np.isfinite(fit.forecast(2, 1).value_at_risk(0.01, [1, 1])).all()


def test_a_pair_of_many_series_has_the_bands_of_that_pair_alone():
    returns = CONSTANT.simulate(MARGINS, 300, 32, random_seed=1)
    fit = sampled(CONSTANT, returns, draws=200)
    expected = 2 * (1 - 0.4**2) / np.sqrt(300)
    paths = fit.correlation([0.16, 0.84], series=[0, 1]).to_numpy()
    ahead = fit.forecast(1).quantile([0.16, 0.84], "correlation").to_numpy()
    for band in (paths, ahead):
        assert np.ptp(band[:, -1, 0, 1]) == pytest.approx(expected, rel=0.25)


def test_a_sample_target_has_its_error_in_a_joint_posterior(returns):
    model = replace(MODEL, correlation=bm.CCC(target="sample"))
    table = sampled(model, CONSTANT.simulate(MARGINS, 600, 2, random_seed=1), draws=500).summary()
    assert table["sd"]["corr[0, 1]"] == pytest.approx((1 - 0.4**2) / np.sqrt(600), rel=0.2)


@pytest.mark.parametrize("method", ["joint", "two-step"])
def test_the_correction_raises_the_persistence_whatever_the_order(returns, method):
    plain = MODEL.qml(returns, method, correct_bias=False)
    corrected, turned = (MODEL.qml(x, method) for x in (returns, returns.iloc[:, ::-1]))
    persistences = [x.params["dcc_a"] + x.params["dcc_b"] for x in (plain, corrected, turned)]
    assert persistences[0] < persistences[1] == pytest.approx(persistences[2], abs=1e-5)
    assert 0 < plain.loglik - corrected.loglik < 2
    assert any("correct_bias" in note for note in corrected.notes)


def test_blocks_and_pairs_have_the_standard_errors_of_all_the_series(returns):
    full, *others = (
        MODEL.qml(returns, "two-step", likelihood=x, shrink=False, correct_bias=False).std_errors()
        for x in ("full", "blocks", "pairs")
    )
    np.testing.assert_allclose(others[0]["dcc_a"], full["dcc_a"], rtol=1e-3)
    for errors in others:
        np.testing.assert_allclose(errors["alpha"], full["alpha"])
        np.testing.assert_allclose(errors["corr"], full["corr"], rtol=0.2)
