import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.workflows.backtest.window import Scorer
from tests.forecast.tools import GJR, one, two

NORMAL = bm.Model(errors=bm.Normal())


def run(returns=None, model=NORMAL, **options):
    returns = one(560) if returns is None else returns
    return bm.backtest(model, returns, **{"window": 500, "method": "qml", **options})


@pytest.fixture(scope="module")
def result():
    return run()


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize(
    ("model", "returns", "held"),
    [(bm.Model(), one(525), [-1.0]), (bm.Model(errors=bm.StudentT()), two(525), [0.6, 0.4])],
    ids=["one", "two"],
)
def test_a_window_equals_a_direct_fit(model, returns, held, expanding):
    found = run(returns, model, weights=held, expanding=expanding)
    fit = model.qml(returns.iloc[0 if expanding else 20 : 520]).update(returns.iloc[520:524])
    ahead, seen = fit.forecast(1), fit.update(returns.iloc[524:])
    for name in ("value_at_risk", "expected_shortfall"):
        direct = np.c_[getattr(ahead, name)(0.01), getattr(ahead, name)(0.01, held)]
        assert_allclose(getattr(found, name)(0.01).iloc[-1:], direct, rtol=1e-6)
    assert_allclose(found.variance.iloc[-1:, :-1], ahead.variance)
    assert_allclose(found.pit.iloc[-1, 0], seen.pit().iloc[-1, 0])
    assert found.log_score.iloc[-1] == pytest.approx(seen.loglik - fit.loglik)
    assert found.returns.index.equals(returns.index[500:])


def test_a_sampled_window_equals_a_direct_fit():
    options = {"draws": 100, "tune": 200, "chains": 2, "cores": 1}
    with pytest.warns(bm.ConvergenceWarning, match="1 of 1 windows are in doubt"):
        found = run(one(505), bm.Model(), method="nuts", random_seed=1, **options)
    seed = found.windows["seed"].item()
    with pytest.warns(bm.ConvergenceWarning):
        fit = bm.Model().sample(one(505)[:500], random_seed=seed, progressbar=False, **options)
    ahead = fit.update(one(505)[500:504]).forecast(1)
    assert_allclose(found.value_at_risk(0.01)[-1:], ahead.value_at_risk(0.01), rtol=1e-8)
    assert_allclose(found.expected_shortfall(0.01)[-1:], ahead.expected_shortfall(0.01), rtol=1e-6)
    assert found.windows["status"].item() == "in doubt"


def test_several_skewed_series_agree_with_a_direct_forecast():
    found = run(two(501), bm.Model(), weights=[0.5, 0.5], random_seed=1)
    ahead = bm.Model().qml(two(501)[:500]).forecast(1, 2)
    direct = np.c_[ahead.value_at_risk(0.05), ahead.value_at_risk(0.05, [0.5, 0.5])]
    assert_allclose(found.value_at_risk(0.05), direct, rtol=0.04)  # Four simulation errors.
    assert found.value_at_risk(0.05).iloc[0, 0] == pytest.approx(direct[0, 0])


def test_later_data_change_nothing(result):
    changed = one(560).copy()
    changed.iloc[530:] *= 3
    assert_frame_equal(run(changed).value_at_risk(0.01)[:31], result.value_at_risk(0.01)[:31])
    assert_frame_equal(run(one(560)[:531]).value_at_risk(0.01), result.value_at_risk(0.01)[:31])


def test_one_percent_var_of_t5_data_is_hit_one_percent_of_the_time():
    model = bm.Model(errors=bm.StudentT())
    returns = model.simulate({**GJR, "nu": 5}, 14_000, random_seed=1)
    found = run(returns, model, window=4000, refit_every=2500, levels=0.01)
    assert abs(found.hits(0.01).sum().item() - 100) < 35
    assert (found.tests()["p_value"] > 0.001).all()
    assert stats.kstest(found.pit[0], "uniform").pvalue > 0.001
    thin = run(returns, window=4000, refit_every=2500, levels=0.01)
    assert thin.summary()["p_expected_shortfall"].item() < 0.001
    assert found.compare(thin).loc["log", "verdict"].item() == "this model is better"


def test_losses_are_their_definitions(result):
    losses, r, h = result.losses(), result.returns, result.variance
    assert_allclose(losses["log"], -stats.norm.logpdf(r, result.mean, np.sqrt(h)))
    assert_allclose(losses["qlike"], 2 * losses["log"] - np.log(2 * np.pi))
    gap = r + result.value_at_risk(0.05)
    assert_allclose(losses["pinball 0.05"], np.maximum(0.05 * gap, -0.95 * gap))
    assert_frame_equal(result.hits(0.05), (result.pit < 0.05).astype("boolean"))
    both = run(two(510)).losses()
    assert_allclose(both["qlike", "(all)"], 2 * both["log", "(all)"] - 2 * np.log(2 * np.pi))


def test_only_like_is_compared_with_like(result):
    assert (result.compare(result)["p_value"] == 1).all()
    with pytest.raises(bm.DataError, match="different returns"):
        result.compare(run(one(560) / 100))
    with pytest.raises(bm.ModelError, match=r"levels 0\.01, 0\.05"):
        result.hits(0.025)


def test_a_failed_window_is_reported_and_loses_no_other():
    returns = one(200).copy()
    returns.iloc[50:100] = 0.1
    with pytest.warns(bm.BayesMgarchWarning) as caught:
        found = run(returns, window=50, refit_every=50)
    assert "1 of 3 windows failed" in str(caught[0].message)
    assert (found.windows["status"] == "failed").tolist() == [False, True, False]
    assert "constant" in found.windows["message"][1]
    assert found.returns.index.equals(returns.index[50:100].append(returns.index[150:]))
    assert "1 failed" in repr(found)
    with pytest.raises(bm.FitError, match=r"All 2 windows failed.*constant"):
        run(pd.Series(np.zeros(540)))


def test_an_interrupted_run_resumes(result, tmp_path, monkeypatch):
    calls, score = [], Scorer.__call__

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return score(*arguments)

    monkeypatch.setattr(Scorer, "__call__", counted)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path)
    assert_frame_equal(run(checkpoint=tmp_path).losses(), result.losses(), check_exact=True)
    assert len(calls) == 4
    damaged = sorted(tmp_path.iterdir())[0]
    damaged.write_bytes(damaged.read_bytes()[:300])
    assert_frame_equal(run(checkpoint=tmp_path).losses(), result.losses(), check_exact=True)
    assert len(calls) == 5
    run(checkpoint=tmp_path, model=bm.Model())
    run(2 * one(560), checkpoint=tmp_path)
    assert len(calls) == 11


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 560}, "leaves none"),
        ({"window": 10}, "at least 30"),
        ({"refit_every": 0}, "refit_every"),
        ({"method": "mle"}, "Unknown method"),
        ({"levels": [0.99]}, "probabilities of the tail"),
        ({"levels": []}, "one or more"),
        ({"draws": 10}, "Unknown option"),
        ({"method": "nuts", "draws": 0}, "draws"),
        ({"executor": 4}, "Executor"),
        ({"weights": [1, 2]}, "each of 1 series"),
        ({"model": "dcc"}, "must be a Model"),
        ({"model": bm.Model(correlation=bm.DCC())}, "two series"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(options, message):
    with pytest.raises(bm.ModelError, match=message):
        run(**options)


def test_a_date_without_a_forecast_is_no_hit_but_is_an_exception_for_basel():
    returns = two(560).copy()
    returns.iloc[:490, 1] = np.nan  # The first window is too short for this series.
    found = run(returns)
    hits = found.hits(0.01)["NASDAQ"]
    assert hits.isna().tolist() == [True] * 20 + [False] * 40
    light = found.traffic_light().loc["NASDAQ"]
    assert light[["dates", "hits", "unforecast", "zone"]].tolist() == [
        60,
        20 + hits.sum(),
        20,
        "red",
    ]
    with pytest.raises(bm.ModelError, match=r"0\.01 only"):
        found.traffic_light(0.05)
