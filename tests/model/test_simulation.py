from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.model.spec import measures_of
from bayes_mgarch.parts.arrays import NUMPY, Values
from tests import loops
from tests.cases import PARTS

GJR = {"mu": 0.05, "omega": 0.05, "alpha": 0.03, "gamma": 0.12, "beta": 0.86, "nu": 7, "xi": 0.85}


# Regimes are drawn besides the shocks, so `tests/parts/test_regimes.py` checks their simulation.
@pytest.mark.parametrize("case", [x for x in PARTS if "Markov" not in str(x)], ids=str)
def test_filtering_a_simulation_gives_back_its_shocks(case):
    returns = case.returns(80)
    model = replace(case.model, start=0.9, fixed={})
    params = case.fix(returns).params
    inputs = {} if measures_of(model) else case.inputs(returns)
    simulated = model.simulate(params, 80, case.n, random_seed=5, **inputs)
    if measures_of(model):
        inputs = {"regressors": simulated.pop("x").to_frame()}
    p = Values(NUMPY, {**params, "scale": np.ones(case.n)})
    shocks = model.errors.draw(p, np.random.default_rng(5), (80, case.n))
    found = loops.filter_returns(model, params, simulated, **inputs)[2]
    assert_allclose(found, shocks, atol=1e-8)


def test_long_simulation_has_the_unconditional_variance():
    returns = bm.Model().simulate(GJR, 200_000, random_seed=1)
    long_run = bm.Model().fix(returns, GJR).summary()["estimate"]["long_run_volatility[0]"]
    assert returns.std().item() == pytest.approx(long_run, rel=0.03)


def test_sampling_and_qml_recover_simulated_parameters():
    truth = {**GJR, "corr": [[1, 0.5], [0.5, 1]], "dcc_a": 0.04, "dcc_b": 0.9}
    model = bm.Model.named("dcc")
    returns = model.simulate(truth, 2500, random_seed=2)
    table = model.sample(returns, random_seed=2, progressbar=False).compare_qml()
    for label, row in table.iterrows():
        if (name := label.partition("[")[0]) in truth:
            value = 0.5 if name == "corr" else truth[name]
            assert abs(row["mean"] - value) < 3.5 * row["sd"], label
            assert abs(row["qml"] - value) < 3.5 * row["qml_se"], label


@pytest.mark.parametrize(
    ("change", "message"),
    [({"beta": 3.0}, "explodes"), ({"gamma": -0.5}, "must lie in"), ({"betta": 1}, "Did you mean")],
)
def test_impossible_parameters_are_refused(change, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model().simulate({**GJR, **change}, 100, random_seed=1)


def test_missing_parameters_are_named():
    with pytest.raises(bm.ModelError, match="missing for: corr, dcc_a, dcc_b"):
        bm.Model().simulate(GJR, 100, n_series=2)
