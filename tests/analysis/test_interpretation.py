"""Figures that would mislead without their size, their direction or their evidence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.analysis.bayes_factor import Judge
from tests.forecast.tools import DCC, GJR, SKEW, one, posterior_of, two


def shifting(locations, delta, location):
    model = bm.Model(bm.TVGJR(locations), errors=bm.Normal())
    params = GJR | {"tv_delta": delta, "tv_speed": 500.0, "tv_location": location}
    return model.fix(one(), params)


def test_a_spell_is_a_fall_and_a_rise_that_undoes_it():
    table = shifting((2,), 3.0, [[[0.3, 0.7]]]).transitions()
    assert list(table["direction"]) == ["fall", "rise"]
    assert_allclose(table[["ratio", "lasting"]], [[0.5, 1.0], [2.0, 2.0]], rtol=1e-3)


def test_a_shift_whose_sign_is_unknown_has_no_direction():
    fit = posterior_of([shifting((1,), delta, 0.5) for delta in (-0.36, 0.44, 0.69, 0.96)])
    row = fit.transitions(0.5).iloc[0]
    assert (row["direction"], row["p_rise"]) == ("unclear", 0.75)
    assert_allclose(row[["ratio_lower", "ratio", "ratio_upper"]].tolist(), [1.1, 1.25, 1.325])


@pytest.mark.validation
def test_only_the_real_one_of_two_transitions_has_evidence():
    model = bm.Model(bm.TVGJR((1,)), errors=bm.Normal())
    truth = GJR | {"beta": 0.7, "tv_delta": 5.0, "tv_speed": 100.0, "tv_location": 0.25}
    returns = model.simulate(truth, 1500, random_seed=1)
    places = {"tv_location": [[[0.25], [0.7]]], "tv_speed": 100.0}
    larger = bm.Model(bm.TVGJR((1, 1)), errors=bm.Normal(), fixed=places)
    table = larger.sample(returns, random_seed=1, progressbar=False).transitions(evidence=True)
    assert table["log_bf"].iloc[0] > 5
    assert table["log_bf"].iloc[1] < 0
    assert table["ratio_lower"].iloc[0] < np.sqrt(6) < table["ratio_upper"].iloc[0]


def test_no_series_responds_to_anothers_shock_under_gjr_dcc():
    response = bm.Model().fix(two(), SKEW | DCC).impulse_response(5).to_numpy()
    assert (response[:, [0, 1], [1, 0]] == 0).all()
    assert (response[:, [0, 1], [0, 1]] > 0).all()


def test_spillovers_that_the_prior_forces_get_their_evidence():
    model = bm.Model(bm.VectorGARCH(), bm.CCC(), bm.Normal(), bm.Zero())
    truth = {"omega": 0.1, "alpha": [[0.1, 0.2], [0.0, 0.1]], "beta": 0.6 * np.eye(2), "corr": 0.2}
    returns = model.simulate(truth, 1500, random_seed=1).set_axis(["A", "B"], axis=1)
    posterior = model.sample(returns, draws=500, random_seed=1, progressbar=False)
    table = posterior.spillovers(evidence=True).set_index("target")
    assert (table["lower"] > 0).all()
    assert (table["note"] == "positive by the prior").all()
    assert table["verdict"]["A"] == "very strong evidence for spillovers into A"
    assert table["log_bf"]["B"] < 1
    with pytest.raises(bm.ModelError, match="hypotheses"):
        posterior.spillovers(pd.DataFrame())


def test_many_factors_in_doubt_give_one_warning():
    judge = Judge(bm.Evidence(0.0, 0.1, ("Sampling is in doubt.",)))
    for feature in ("leverage", "leverage", "skewness"):
        assert judge.against(bm.Evidence(-4.0, 0.1), feature).verdict.endswith("(unreliable)")
    with pytest.warns(bm.ReliabilityWarning, match="leverage, skewness is unreliable") as heard:
        judge.warn()
    assert len(heard) == 1
