"""Returns that identify no model, or may mislead one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.data.checks import MIN_DATES
from tests import datasets
from tests.data.samples import prices, returns_of

NOISE = returns_of(prices(301, "ABC"))
MODEL = bm.Model(variance=bm.GARCH(), errors=bm.Normal())

# Hostile data may well leave an estimate in doubt; these tests are about the warnings on the data.
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayes_mgarch.ConvergenceWarning", "ignore::bayes_mgarch.ReliabilityWarning"
)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (NOISE.assign(B=0.0), "B: constant"),
        (NOISE.assign(B=0.1), "B: constant"),
        (NOISE.assign(D=NOISE["B"]), "columns B, D are collinear"),
        (NOISE.assign(D=NOISE["A"] + NOISE["B"]), "columns A, B, D are collinear"),
        (NOISE.assign(D=NOISE["A"], E=-NOISE["C"]), "columns A, C, D, E are collinear"),
        (NOISE * 1e200, "Rescale"),
        (NOISE * 1e-200, "Rescale"),
        (NOISE[:1], f"at least {MIN_DATES}"),
        (NOISE[:10], f"at least {MIN_DATES}"),
        (NOISE.to_numpy().T, "GB of memory.*transposed"),
    ],
)
def test_refused_before_any_work(returns, message):
    with pytest.raises(bm.DataError, match=message):
        MODEL.qml(returns)


def test_near_collinearity_gives_a_finite_fit_and_a_warning():
    first = datasets.sp500()[-300:]
    returns = pd.DataFrame({"A": first, "B": first + 0.014 * first.std() * NOISE["B"].to_numpy()})
    with pytest.warns(bm.DataWarning, match="A, B are almost collinear"):
        assert np.isfinite(MODEL.qml(returns).loglik)


def test_a_fifty_sigma_day_gives_a_finite_fit_and_a_warning():
    returns = NOISE["A"].mask(NOISE.index == "2020-03-02", -50)
    with pytest.warns(bm.DataWarning, match="2020-03-02"):
        assert np.isfinite(MODEL.qml(returns).loglik)


def test_a_summary_of_a_hundred_dates_of_noise():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bm.DataWarning)
        summary = MODEL.qml(NOISE["A"][:100]).summary()
    assert np.isfinite(summary.iloc[:4, 0]).all()


@pytest.mark.parametrize("unit", [1e-4, 100])
def test_the_unit_of_the_returns_changes_only_what_it_must(unit):
    returns = datasets.sp500()[-500:]
    plain = MODEL.qml(returns)
    scaled = MODEL.qml(unit * returns)
    assert scaled.loglik == pytest.approx(plain.loglik - 500 * np.log(unit), abs=1e-4)
    for name, power in {"mu": 1, "omega": 2, "alpha": 0, "beta": 0}.items():
        assert scaled.params[name] == pytest.approx(plain.params[name] * unit**power, rel=1e-3)
