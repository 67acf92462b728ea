from concurrent.futures import ThreadPoolExecutor

import pytest
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm

MODEL = bm.Model(errors=bm.Normal())
TRUTH = {"mu": 0, "omega": 0.05, "alpha": 0.04, "gamma": 0.14, "beta": 0.84}
FITTED = {"gjr": MODEL, "garch": bm.Model.named("garch")}


def test_the_right_model_is_unbiased_covers_and_tracks_volatility_best():
    study = bm.simulation_study(MODEL, TRUTH, 2000, FITTED, 30, random_seed=1)
    table, paths = study.parameters(), study.paths()
    assert (table.loc["gjr", "bias"].abs() < 0.6 * table.loc["gjr", "rmse"])[:5].all()
    assert table.loc["gjr", "coverage"][:5].mean() > 0.88
    assert table["bias"]["garch", "alpha[0]"] > 0.05
    assert paths["rmse"]["gjr"].item() < paths["rmse"]["garch"].item() / 1.5


def test_an_executor_gives_the_same_study():
    with ThreadPoolExecutor(2) as pool:
        studies = [
            bm.simulation_study(MODEL, TRUTH, 500, None, 3, executor=x, random_seed=1)
            for x in (None, pool)
        ]
    assert_frame_equal(*(each.estimates for each in studies))


def test_drawing_from_the_prior_gives_ranks_and_correlation_errors():
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), start=1.0, scale=1.0)
    with pytest.warns(bm.ConvergenceWarning):
        study = bm.simulation_study(
            model, None, 100, None, 2, "nuts", n_series=2, random_seed=1, draws=20, chains=1
        )
    assert study.estimates["rank"].between(0, 20).all()
    assert study.estimates.groupby("parameter")["truth"].nunique().min() == 2
    assert "correlation[0, 1]" in set(study.errors["path"])


def test_a_prior_that_depends_on_the_data_is_refused():
    with pytest.raises(bm.ModelError, match="free of the data"):
        bm.simulation_study(MODEL, None, 100)
