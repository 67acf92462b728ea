"""With its extra parameters pinned, each model is the one that it extends."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.analysis.bayes_factor import Nested
from bayes_mgarch.analysis.hypotheses import _nulls
from bayes_mgarch.fit.posterior import PosteriorState
from tests import datasets
from tests.cases import PARTS

RETURNS = datasets.indices()[:200]
EYE = np.eye(2)
BASE = bm.Model(bm.GJR(), bm.CCC(), bm.Normal(), bm.Zero())
GJR = {"omega": 0.05, "alpha": 0.03, "gamma": 0.1, "beta": 0.88, "corr": 0.7}
SYSTEM = {"alpha": 0.03 * EYE, "gamma": 0.1 * EYE, "beta": 0.88 * EYE}
DCC = {"dcc_a": 0.04, "dcc_b": 0.9}
ROOT = (0.13 / 0.03) ** 0.5
APARCH = {"power": 2, "gamma": (ROOT - 1) / (ROOT + 1), "alpha": 0.03 * (ROOT + 1) ** 2 / 4}
BEKK = {"bekk_c": [[0.2, 0], [0.1, 0.15]], "bekk_a": 0.25, "bekk_b": 0.95, "bekk_g": 0.1}
DVEC = {
    "dvec_c": [[0.04, 0.02], [0.02, 0.0325]],
    "dvec_a": 0.0625,
    "dvec_b": 0.9025,
    "dvec_g": 0.01,
}

#: The parts and values of the larger model, and those of the smaller.
PAIRS = {
    "higher orders": (
        {"variance": bm.GJR(2, 2)},
        {"alpha": [0.03, 0], "gamma": [0.1, 0], "beta": [0.88, 0]},
    ),
    "APARCH": ({"variance": bm.APARCH()}, APARCH),
    "TVGJR": ({"variance": bm.TVGJR()}, {"tv_delta": 0, "tv_speed": 9, "tv_location": 0.5}),
    "DAMGARCH": (
        {"variance": bm.DAMGARCH()},
        {**SYSTEM, "alpha": np.multiply.outer([0, 0.13, 0.03, 0], EYE), "psi": 0, "gamma": None},
    ),
    "VectorGARCH": ({"variance": bm.VectorGARCH("all", asymmetric=True)}, SYSTEM),
    "ARMA": ({"mean": bm.ARMA()}, {"mu": 0, "ar": 0.3, "ma": -0.3}),
    "VAR": ({"mean": bm.VAR(2)}, {"mu": 0, "ar": 0}),
    "SkewGED": ({"errors": bm.SkewGED()}, {"shape": 2, "xi": 1}),
    "DCC": ({"correlation": bm.DCC(corrected=True)}, {**DCC, "dcc_a": 0}),
    "TseTsui": ({"correlation": bm.TseTsui()}, {**DCC, "dcc_a": 0}),
    "STCC": (
        {"correlation": bm.STCC()},
        {"corr": None, "corr_1": 0.7, "corr_2": 0.7, "corr_speed": 9, "corr_location": 0.5},
    ),
    "ADCC": ({"correlation": bm.ADCC()}, {**DCC, "dcc_g": 0}, {"correlation": bm.DCC()}, DCC),
    "GDCC": (
        *({"correlation": bm.GDCC(asymmetric=True)}, {**DCC, "dcc_g": 0.02}),
        *({"correlation": bm.ADCC()}, {**DCC, "dcc_g": 0.02}),
    ),
    "TVECC": (
        {"variance": bm.TVECC()},
        {
            **SYSTEM,
            "gamma": None,
            "tv_omega": 0,
            "tv_alpha": 0,
            "tv_beta": 0,
            "tv_speed": 9,
            "tv_location": 0.5,
        },
        *({}, {"gamma": 0}),
    ),
}


def loglik(parts=None, changes=None):
    params = {name: each for name, each in (GJR | (changes or {})).items() if each is not None}
    return replace(BASE, **parts or {}).fix(RETURNS, params).loglik


@pytest.mark.parametrize("name", PAIRS)
def test_pinned_model_is_the_nested_one(name):
    assert loglik(*PAIRS[name][:2]) == pytest.approx(loglik(*PAIRS[name][2:]), abs=1e-8)


def test_whole_covariance_models_nest_each_other():
    def whole(part, params):
        return bm.Model(part, errors=bm.Normal(), mean=bm.Zero()).fix(RETURNS, params).loglik

    scalar = whole(bm.BEKK("scalar", True), BEKK)
    matrices = {name: each if name == "bekk_c" else each * EYE for name, each in BEKK.items()}
    assert whole(bm.BEKK("diagonal", True), matrices) == pytest.approx(scalar, abs=1e-8)
    assert whole(bm.BEKK("full", True), matrices) == pytest.approx(scalar, abs=1e-8)
    assert whole(bm.DVEC(True), DVEC) == pytest.approx(scalar, abs=1e-8)
    factors = {"omega": 0.05, "alpha": [0.1, 0.05], "beta": 0.85}
    rotated = whole(bm.GOGARCH(), {**factors, "rotation": 0})
    assert rotated == pytest.approx(whole(bm.OGARCH(), factors), abs=1e-8)


@pytest.mark.parametrize("case", PARTS, ids=str)
def test_every_declared_null_is_a_pin_under_the_same_priors(case):
    density = case.density(case.returns())
    draws = {
        name: each[None] for name, each in density.constrain(case.point(density)[None]).items()
    }
    posterior = PosteriorState(case.model, density.returns, draws, {"diverging": np.zeros((1, 1))})
    structure = posterior.structure
    for hypothesis in (x for part in structure.parts for x in part.hypotheses(structure.layout)):
        for _, nested, _ in _nulls(posterior, hypothesis):
            assert 0 < nested.removed.sum() < density.table.size
    assert not Nested(posterior, {}).removed.any()


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: {"variance": bm.BEKK(), "correlation": bm.DCC()}, "whole covariance"),
        (
            lambda: {"variance": bm.DAMGARCH(), "correlation": bm.CCC(target="sample")},
            "thresholds depend",
        ),
        (lambda: {"variance": bm.MEM(), "errors": bm.StudentT()}, "log-t has no mean"),
        (lambda: {"variance": bm.OGARCH(variance=bm.BEKK())}, "part for one series"),
        (lambda: {"variance": bm.TVGJR((4,))}, "1, 2 or 3 locations"),
        (lambda: {"variance": bm.TVGJR({"Dow": (1,)})}, "names Dow, but leaves out S&P 500"),
        (lambda: {"variance": bm.DAMGARCH((0.9, 0.5))}, "rising probabilities"),
        (lambda: {"variance": bm.DAMGARCH(structure=[["NASDAQ"]])}, "must hold each"),
        (
            lambda: {"variance": bm.MEM()},
            "needs positive values, but S&P 500, NASDAQ is zero or neg",
        ),
        (lambda: {"mean": bm.Constant(regressors=["x"])}, "Pass the values as regressors"),
    ],
)
def test_what_cannot_work_says_why(parts, message):
    with pytest.raises(ValueError, match=message):
        bm.Model(**parts()).qml(RETURNS)


def test_a_regressor_that_the_model_would_not_use_is_refused():
    with pytest.raises(bm.DataError, match="would not use the regressors x"):
        bm.Model().qml(RETURNS, regressors=RETURNS["NASDAQ"].rename("x"))
