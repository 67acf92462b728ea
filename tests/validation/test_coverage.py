"""The 95% intervals of QML cover the truth as often as they should, for every kind of error."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.fit.intervals import is_unbounded
from bayes_mgarch.fit.state import state_of
from tests.validation.tools import simulate_many

pytestmark = pytest.mark.validation

COUNT, N_DATES = 200, 3000
#: A Gaussian first step under heavy tails has the roughest intervals, so it is measured closely.
COUNT_IN_STEPS_WITH_T = 600
KINDS = ["robust", "hessian", "opg"]

GARCH = {"mu": 0.05, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
GJR = GARCH | {"alpha": 0.05, "gamma": 0.1}
EGARCH = {"mu": 0.05, "omega": 0.0, "alpha": 0.2, "gamma": -0.08, "beta": 0.95}
SYSTEM = GARCH | {"alpha": [[0.08, 0.04], [0.04, 0.08]], "beta": 0.82 * np.eye(2), "corr": 0.5}
DCC = {"corr": 0.5, "dcc_a": 0.04, "dcc_b": 0.94}
T = {"nu": 7}


def model(variance=None, correlation=None, errors=None):
    return bm.Model(variance or bm.GARCH(), correlation, errors or bm.Normal())


#: The true model, its parameters, the method, and the errors that are fitted if they are wrong.
DESIGNS = {
    "GARCH": (model(), GARCH, "joint", None),
    "GARCH, wrongly normal": (model(errors=bm.StudentT()), GARCH | T, "joint", bm.Normal()),
    "skew-t GJR": (bm.Model(), GJR | T | {"xi": 0.85}, "joint", None),
    "GED, shape 1.1": (model(errors=bm.GED()), GARCH | {"shape": 1.1}, "joint", None),
    "GED, shape 0.8": (model(errors=bm.GED()), GARCH | {"shape": 0.8}, "joint", None),
    "DCC, joint": (model(None, bm.DCC()), GARCH | DCC, "joint", None),
    "DCC, joint with a target": (model(None, bm.DCC(target="sample")), GARCH | DCC, "joint", None),
    "DCC, two steps": (model(None, bm.DCC()), GARCH | DCC, "two-step", None),
    "DCC-t, two steps": (model(None, bm.DCC(), bm.StudentT()), GARCH | DCC | T, "two-step", None),
    "cDCC-t, two steps": (
        model(None, bm.DCC(True), bm.StudentT()),
        GARCH | DCC | T,
        "two-step",
        None,
    ),
    "ADCC, two steps": (
        model(None, bm.ADCC()),
        GARCH | DCC | {"dcc_a": 0.03, "dcc_b": 0.92, "dcc_g": 0.04},
        "two-step",
        None,
    ),
    "EGARCH-CCC-t, two steps": (
        model(bm.EGARCH(), bm.CCC(), bm.StudentT()),
        EGARCH | T | {"corr": 0.5},
        "two-step",
        None,
    ),
    "spillovers, two steps": (model(bm.VectorGARCH(), bm.CCC()), SYSTEM, "two-step", None),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_intervals_cover_the_truth(name):
    truth, params, method, wrong = DESIGNS[name]
    fitted, kinds = (replace(truth, errors=wrong), KINDS[:1]) if wrong else (truth, KINDS)
    covered = []
    count = COUNT_IN_STEPS_WITH_T if "-t, two steps" in name else COUNT
    for returns in simulate_many(truth, params, count, N_DATES):
        if not covered:
            true = (
                truth.fix(returns, params)
                .summary()["estimate"]
                .drop("dcc_persistence", errors="ignore")
            )
        with warnings.catch_warnings(record=True):  # A cusp is warned of, and so is an outlier.
            warnings.simplefilter("always", bm.BayesMgarchWarning)
            fit = fitted.qml(returns, method)
        estimate, interval = fit.summary()["estimate"], state_of(fit).intervals(0.95)
        target = true[estimate.index.intersection(true.index)]
        coefficient = ~is_unbounded(target.index)
        miss = (estimate[target.index] - target).abs()[coefficient]
        row = {kind: miss <= 1.96 * fit.summary(kind)["std_error"][miss.index] for kind in kinds}
        interval = interval.loc[target.index]
        row["robust"] = (interval["lower"] <= target) & (target <= interval["upper"])
        covered.append(pd.DataFrame(row).astype(float))
    rates = pd.concat(covered).groupby(level=0, sort=False).mean()
    print(f"\n{name}\n{(100 * rates).round(1)}")
    # Several hundred rates are checked, so each is allowed four of its standard errors.
    assert rates.min(axis=None) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / count)
    # No rate can show that intervals are too wide, but their mean can.
    assert rates.mean(axis=None) < 0.975
