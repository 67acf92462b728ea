from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.workflows.specification import select_tvgjr, tvgjr_tests
from bayes_mgarch.workflows.specification.gjr_equation import equations
from tests import datasets
from tests.cases import case
from tests.specification.designs import GJR

NORMAL = bm.Model(errors=bm.Normal())
SHIFTED = GJR(0.05, 0.05, 0.05, 0.85, transitions=((3, 50, [0.5]),))


@pytest.mark.parametrize(
    "variance",
    [
        bm.GARCH(2, 0),
        bm.GJR(2, 3, regressors=["x"]),
        bm.GJR(2, 3, regressors=["x"], effect="additive"),
        bm.TVGJR((1, 3)),
        bm.TVGJR((2,), 2, 2),
    ],
    ids=repr,
)
def test_derivatives_are_those_of_the_model(variance):
    own = case(variance=variance, errors=bm.Normal())
    returns = own.returns(80)
    fit = own.fix(returns)
    found, numerical = equations(state_of(fit))["A"].null, []
    for name, values in fit.params.items():
        for place in np.argwhere(np.asarray(values) != 0) if name != "mu" else ():
            step = np.zeros(np.shape(values))
            step[tuple(place)] = 1e-6
            up, down = (own.fix(returns, fit.params | {name: values + x}) for x in (step, -step))
            numerical.append(np.log(up.volatility() / down.volatility())["A"] / 1e-6)
    assert found.shape[1] == len(numerical)
    for column in numerical:
        assert np.abs(found.T - column.to_numpy()).max(axis=1).min() < 1e-6


#: Amado and Teräsvirta's table 3: p-values of the whole cubic, and of its terms from the highest.
PUBLISHED = {
    "AXP": (0.0184, 0.1177, 0.0071, 0.5722),
    "BA": (0.0021, 0.0616, 0.0461, 0.0072),
    "CAT": (0.0044, 0.0260, 0.0107, 0.1971),
    "INTC": (5e-5, 9e-5, 0.1600, 0.0197),
    "JPM": (9e-4, 0.0073, 0.0023, 0.8500),
    "WHR": (6e-5, 7e-4, 0.0011, 0.9401),
    "XOM": (0.0018, 0.0836, 7e-4, 0.4271),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_constant_variance_is_rejected_as_in_the_paper(name):
    returns = datasets.log_returns(datasets.reference("dow7_adjclose_1998_2008.csv"))[name]
    table = tvgjr_tests(NORMAL.qml(returns))
    # Their prices came from another vendor, and their smallest p-values have one digit.
    np.testing.assert_allclose(table["p_value"][:4], PUBLISHED[name], rtol=0.25)
    assert f"with {3 - np.argmin(PUBLISHED[name][1:])} location" in table["verdict"][0]


def test_each_series_gets_its_own_transitions_at_a_halving_level():
    steady = replace(SHIFTED, transitions=())
    returns = pd.DataFrame({"A": SHIFTED.samples(3000, 1)[0], "B": steady.samples(3000, 1, 1)[0]})
    found = select_tvgjr(returns, 0.01)
    assert found.variance == bm.TVGJR({"A": (1,), "B": ()})
    steps = found.tests.query("test == 'transition'")
    assert steps[["series", "null", "level"]].to_numpy().tolist() == [
        ["A", (), 0.01],
        ["A", (1,), 0.005],
        ["B", (), 0.01],
    ]
    assert repr(found).startswith("Selected TVGJR(")
    assert select_tvgjr(returns["B"].to_numpy(), 0.01).variance == bm.GJR()


def test_a_shift_of_the_intercept_finds_a_spell():
    returns = replace(SHIFTED, transitions=((4, 100, [0.3, 0.7]),)).samples(2500, 1)[0]
    found = select_tvgjr(returns, 0.01, shift="intercept")
    assert found.variance == bm.TVGJR({"returns": (2,)})


def test_the_search_says_when_it_is_cut_short():
    found = select_tvgjr(SHIFTED.samples(500, 1)[0], 1 - 1e-9, max_transitions=1)
    assert len(found.variance.locations["returns"]) == 1
    assert found.tests["verdict"].str.contains("max_transitions is reached").sum() == 1


def test_an_estimate_that_did_not_converge_is_told(monkeypatch):
    monkeypatch.setattr(fitting, "maximise", partial(fitting.maximise, max_iterations=1))
    with pytest.warns(bm.ConvergenceWarning, match="did not converge"):
        found = select_tvgjr(GJR().samples(500, 1)[0], 1e-9)
    assert "in doubt" in found.tests["verdict"][0]


def test_units_and_other_series_change_nothing():
    returns = datasets.indices().iloc[-1000:, :2]
    both = bm.Model(correlation=bm.CCC(), errors=bm.Normal()).qml(returns, "two-step")
    together = tvgjr_tests(both).set_index("series").loc[returns.columns[1]]
    alone = tvgjr_tests(NORMAL.qml(returns.iloc[:, 1] / 1e4))
    np.testing.assert_allclose(together["p_value"], alone["p_value"], atol=1e-3)


def test_a_posterior_is_tested_like_its_estimate():
    returns = datasets.sp500()
    posterior = NORMAL.sample(returns, chains=2, random_seed=1, progressbar=False)
    found, expected = (tvgjr_tests(x, robust=True) for x in (posterior, NORMAL.qml(returns)))
    np.testing.assert_allclose(found["p_value"], expected["p_robust"], atol=0.05)


def test_evidence_chooses_the_largest_and_tells_its_doubts():
    returns = replace(SHIFTED, transitions=((20, 50, [0.5]),)).samples(300, 1)[0]
    options = {"draws": 25, "chains": 2, "random_seed": 1, "progressbar": False}
    with pytest.warns(bm.ReliabilityWarning, match="in doubt"):
        found = select_tvgjr(returns, method="evidence", max_transitions=1, **options)
    table = found.tests
    assert table["locations"].tolist() == [(), (1,), (2,), (3,)]
    best = table.loc[table["log_evidence"].idxmax()]
    assert best["verdict"].startswith("chosen")
    assert found.variance == bm.TVGJR({"returns": best["locations"]})


@pytest.mark.parametrize(
    "variance",
    [bm.TGARCH(), bm.VectorGARCH(), bm.BEKK(), bm.OGARCH()],
    ids=repr,
)
def test_other_families_are_refused(variance):
    own = case(2, variance=variance, errors=bm.Normal())
    with pytest.raises(bm.ModelError, match="GARCH, GJR or TVGJR"):
        tvgjr_tests(own.fix(own.returns()))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": 5}, "between 0 and 1"),
        ({"level": "evidence"}, "level must be a number"),
        ({"method": "tests"}, "Did you mean 'test'"),
        ({"max_transitions": 0}, "max_transitions"),
        ({"shift": "omega"}, "Unknown shift"),
        ({"robust": "yes"}, "True or False"),
        ({"mean": bm.Constant(regressors=["x"])}, "regressors"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(bm.ModelError, match=cause):
        select_tvgjr(datasets.sp500(), **options)


def test_bad_data_name_their_cause():
    returns = datasets.sp500()
    with pytest.raises(bm.DataError, match="Too few dates"):
        select_tvgjr(returns[:20])
    with pytest.raises(bm.DataError, match="not a fit"):
        select_tvgjr(NORMAL.qml(returns))
