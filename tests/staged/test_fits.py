"""Fits in stages, as a user meets them."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayes_mgarch as bm
from bayes_mgarch.exceptions import warn
from bayes_mgarch.fit import fitting
from bayes_mgarch.inference.mcmc import runs, sampling
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.staged import margins, plan
from bayes_mgarch.inference.staged.dependence import SecondStage
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.model.structure import Structure

MODEL = bm.Model(bm.GARCH(), bm.DCC(), bm.Normal(), bm.Zero())
TRUTH = {"omega": 0.1, "alpha": 0.1, "beta": 0.8, "corr": 0.4, "dcc_a": 0.05, "dcc_b": 0.9}
SHORT = {"draws": 40, "tune": 60, "chains": 2, "random_seed": 1, "progressbar": False}


def simulated(n, n_dates=400):
    return MODEL.simulate(TRUTH, n_dates, n, random_seed=n).add_prefix("S")


def staged(returns, model=MODEL, **options):
    with pytest.warns(bm.ConvergenceWarning, match="series are in doubt"):
        return model.sample(returns, method="staged", **SHORT | options)


@pytest.fixture(scope="module")
def few():
    return staged(simulated(3))


@pytest.fixture(scope="module")
def many():
    return staged(simulated(32))


def test_a_large_fit_finds_the_truth_and_prints_briefly(many):
    table = many.summary()
    for name, truth in {"dcc_a": 0.05, "dcc_b": 0.9, "mean_corr": 0.4}.items():
        assert abs(table["mean"][name] - truth) < 3 * table["sd"][name]
    assert len(repr(many).splitlines()) < 30
    assert "blocks of series, with a shrunk target" in repr(many)
    assert list(many.diagnose().by_series.index) == [*many.returns, "(correlation)"]


def test_a_large_fit_seeds_its_own_analyses(many):
    pd.testing.assert_frame_equal(many.predictive_check(), many.predictive_check())


def test_named_series_agree_with_the_whole(many):
    pair = many.covariance(series=["S7", "S2"])
    whole = many.covariance().sel(series=["S7", "S2"], series_aux=["S7", "S2"])
    np.testing.assert_allclose(pair, whole, atol=0.05, rtol=0.05)
    np.testing.assert_allclose(many.minimum_variance_weights().sum(axis=1), 1)
    with pytest.raises(bm.ModelError, match="no quantiles"):
        many.correlation(0.9)


def test_a_saved_fit_opens_whole(few, many, tmp_path):
    estimate = MODEL.qml(many.returns, "two-step", likelihood="pairs")
    for fit in (few, many, estimate):
        fit.save(tmp_path / "fit.nc")
        opened = bm.load(tmp_path / "fit.nc")
        assert repr(opened) == repr(fit)
        pd.testing.assert_frame_equal(opened.summary(), fit.summary())
        np.testing.assert_allclose(opened.forecast(1).covariance, fit.forecast(1).covariance)
    assert estimate.params["dcc_a"] == pytest.approx(0.05, abs=0.012)
    assert 0.002 < estimate.std_errors()["dcc_a"] < 0.008


def test_the_report_of_many_series_has_a_heat_map_and_no_hole(many, tmp_path):
    many.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "similar series side by side" in text
    assert "could not be" not in text
    assert "omega[S31]" not in text.partition('id="parameters"')[2]
    image = bm.plots.correlation_map(many, ax=Figure()).images[0].get_array()
    expected = many.forecast(1).correlation.to_numpy()
    np.testing.assert_allclose(np.sort(image, axis=None), np.sort(expected, axis=None))


def test_the_draws_do_not_depend_on_the_executor(few):
    with ThreadPoolExecutor(2) as executor:
        other = staged(few.returns, executor=executor)
    pd.testing.assert_frame_equal(other.summary(), few.summary())


def test_failed_series_are_named_and_lose_no_others(few, monkeypatch):
    draw = margins.sample_joint

    def failing(density, *rest):
        if "broken" in density.returns.frame:
            raise RuntimeError("out of memory")
        return draw(density, *rest)

    monkeypatch.setattr(margins, "sample_joint", failing)
    returns = few.returns.assign(flat=0.0, broken=simulated(4)["S0"])
    with pytest.warns(bm.ReliabilityWarning, match="left out: (flat|broken)"):
        fit = staged(returns)
    pd.testing.assert_frame_equal(fit.summary(), few.summary())
    assert "broken is left out. RuntimeError: out of memory" in fit.notes
    with pytest.raises(bm.ModelError, match="has left out flat, broken"):
        fit.forecast(1).value_at_risk(0.01, {"S0": 1, "broken": 1})
    assert fit.update(returns.iloc[:2].set_axis([400, 401])).returns.shape == (402, 3)


def test_ctrl_c_in_a_margins_second_run_stops_the_whole_fit(few, monkeypatch):
    run = sampling.sample_posterior

    def interrupted(density, settings, rng):
        if settings.thin == 3:
            raise KeyboardInterrupt
        return run(density, settings, rng)

    monkeypatch.setattr(sampling, "sample_posterior", interrupted)
    monkeypatch.setattr(runs, "longer_run", lambda *_: Settings(thin=3))
    with pytest.raises(KeyboardInterrupt):
        MODEL.sample(few.returns, method="staged", sampler="nuts", **SHORT | {"draws": 1000})


def test_the_warning_of_a_margin_reaches_the_user(few, monkeypatch):
    draw = margins.sample_joint

    def doubting(density, *rest):
        if "S1" in density.returns.frame:
            warn("Something is odd.", bm.DataWarning)
        return draw(density, *rest)

    monkeypatch.setattr(margins, "sample_joint", doubting)
    with pytest.warns(bm.DataWarning, match="S1.*Something is odd"):
        staged(few.returns)


def test_an_interrupted_run_resumes(few, monkeypatch, tmp_path):
    draw = margins.sample_joint
    sampled = []

    def interrupted(density, *rest):
        sampled.extend(density.returns.frame)
        if len(sampled) == 3:
            raise KeyboardInterrupt
        return draw(density, *rest)

    monkeypatch.setattr(margins, "sample_joint", interrupted)
    with pytest.raises(KeyboardInterrupt):
        MODEL.sample(few.returns, method="staged", checkpoint=tmp_path, cores=1, **SHORT)
    pd.testing.assert_frame_equal(staged(few.returns, checkpoint=tmp_path).summary(), few.summary())
    assert sampled == ["S0", "S1", "S2", "S2"]


@pytest.mark.validation
def test_a_killed_worker_loses_nothing(few, tmp_path):
    from distributed import Client, LocalCluster, WorkerPlugin

    class KilledOnce(WorkerPlugin):
        def transition(self, key, start, finish, **options):
            if finish == "executing" and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os._exit(1)

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client:
        client.register_plugin(KilledOnce())
        other = staged(few.returns, executor=client)
    assert (tmp_path / "killed").exists()
    pd.testing.assert_frame_equal(other.summary(), few.summary())


def test_each_margin_is_that_of_the_series_alone_under_parts_by_series():
    variance = bm.BySeries({"S1": bm.EGARCH()}, default=bm.GARCH())
    model = bm.Model(variance, bm.CCC(), bm.StudentT(), bm.Zero())
    returns = simulated(3)
    returns.iloc[:50, 2] = np.nan
    found = model.qml(returns, "two-step", shrink=True).volatility()
    for name, part in {"S0": bm.GARCH(), "S1": bm.EGARCH(), "S2": bm.GARCH()}.items():
        alone = bm.Model(part, errors=bm.Normal(), mean=bm.Zero()).qml(returns[name].dropna())
        np.testing.assert_allclose(found[name].dropna(), alone.volatility()[name], rtol=1e-6)


def test_a_second_stage_may_have_nothing_to_sample(few, tmp_path):
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero())
    staged(few.returns, model, likelihood="pairs").save(tmp_path / "fit.nc")
    row = bm.load(tmp_path / "fit.nc").summary().loc["corr[S0, S1]"]
    assert abs(row["mean"] - 0.4) < 3 * row["sd"]


def test_a_backtest_of_many_series_scores_the_forecasts_of_its_fit():
    returns = simulated(32, 303)
    weights = np.ones(32) / 32
    options = {"weights": weights, "progressbar": False, "likelihood": "pairs"}
    result = bm.backtest(MODEL, returns, 300, 3, "two-step", **options)
    fit = MODEL.qml(returns[:300], "two-step", likelihood="pairs").update(returns[300:302])
    expected = fit.forecast(1).value_at_risk(0.01, weights)[1]
    assert result.value_at_risk(0.01)["portfolio"].iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["evidence", "prior_sensitivity"])
def test_what_needs_a_joint_posterior_says_so(few, name):
    with pytest.raises(bm.ModelError, match="sampled in stages has no"):
        getattr(few, name)()


@pytest.mark.parametrize(
    ("errors", "n", "expected"),
    [
        (bm.Copula(), 5, None),
        (bm.Copula(), 6, plan.Plan("full", False)),
        (bm.Copula(), 31, plan.Plan("blocks", True)),
        (bm.SkewT(), 10, None),
        (bm.SkewT(), 11, plan.Plan("full", False)),
        (bm.SkewT(), 201, plan.Plan("blocks", True)),
    ],
)
def test_the_default_method(errors, n, expected):
    model = bm.Model(errors=errors)
    data = prepared(model, np.random.default_rng(0).standard_normal((50, n)))
    assert plan.for_sampling(Structure.of(model, data), "auto", "auto", None) == expected


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bm.Model(bm.BEKK()), {"method": "staged"}, "ties the series together"),
        (MODEL, {"method": "joint", "shrink": True}, 'need method="staged"'),
        (MODEL, {"method": "fast"}, "method"),
        (bm.Model(fixed={"corr": 0.3}), {"likelihood": "pairs"}, "takes corr from the sample"),
    ],
)
def test_impossible_requests_are_refused(model, options, message):
    with pytest.raises(bm.ModelError, match=message):
        model.sample(simulated(3), **options)


def test_a_long_joint_fit_names_the_staged_method(capsys):
    for n in (3, 20):
        structure = Structure.of(MODEL, prepared(MODEL, simulated(n)))
        fitting._give_notice(structure, 2500, Settings(progressbar=True))
        assert ('method="staged"' in capsys.readouterr().err) == (n == 20)


def test_series_that_move_together_say_less_of_a_pooled_centre():
    """Six near copies of a series hold hardly more evidence than one."""
    parts = bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero()
    pooled = bm.Model(*parts, priors={"persistence": bm.Pooled()})
    truth = {"omega": 0.1, "alpha": 0.15, "beta": 0.75, "corr": 0.98}
    returns = bm.Model(*parts).simulate(truth, 2000, 6, random_seed=1)
    together, apart = (
        staged(returns, model, draws=100).summary()["sd"] for model in (pooled, bm.Model(*parts))
    )
    # Were the copies taken as independent, the centre's deviation would be half of this.
    alone = apart.filter(like="persistence[").mean()
    assert together["persistence_centre"] == pytest.approx(alone, rel=0.2)


def test_the_groups_follow_from_the_returns_and_not_from_the_first_stage():
    data = prepared(MODEL, simulated(60, 200))
    structure, returns = Structure.of(MODEL, data), data.frame.to_numpy().T
    for likelihood in ("blocks", "pairs"):
        one, other = (
            SecondStage(structure, data, returns - mean, plan.Plan(likelihood)).groups
            for mean in (0.0, 0.1)
        )
        assert np.array_equal(one, other)


def test_an_update_does_not_change_what_is_compared():
    returns = simulated(3)
    fit = staged(returns.iloc[:380], draws=60)
    with pytest.warns(bm.ConvergenceWarning, match="so is its rank"):
        table = bm.compare({"updated": fit.update(returns), "plain": fit})
    assert table["elpd"]["updated"] == pytest.approx(table["elpd"]["plain"])
