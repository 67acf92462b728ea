"""The correlation target of series with gaps, and its sampling error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.parts.arrays import unit_diagonal
from bayes_mgarch.parts.correlation import incomplete

MODEL = bm.Model(
    bm.GARCH(), bm.CCC(target="sample"), bm.Normal(), bm.Zero(), fixed={"alpha": 0, "beta": 0}
)


def listed_in_a_crisis(n, early=1300, late=200):
    """Correlations are 0.2, and 0.7 on the late dates, on which alone series 0 trades."""
    rng = np.random.default_rng(0)
    corr = np.repeat([0.2, 0.7], [early, late])[:, None]
    values = np.sqrt(corr) * rng.standard_normal((len(corr), 1))
    values = values + np.sqrt(1 - corr) * rng.standard_normal((len(corr), n))
    values[:early, 0] = np.nan
    return values


def unexplained(corr):
    return 1 / np.linalg.inv(corr)[0, 0]


def test_the_target_is_stambaughs():
    """With this many dates, the regression is hardly shrunk."""
    values = listed_in_a_crisis(6, 13_000, 2000)
    early = np.cov(values[:, 1:].T)
    slopes, rest = np.linalg.lstsq(values[-2000:, 1:], values[-2000:, 0])[:2]
    expected = np.block(
        [[slopes @ early @ slopes + rest / 1995, early @ slopes], [np.c_[early @ slopes], early]]
    )
    found = incomplete.correlation(values, ~np.isnan(values), False)
    assert_allclose(found, unit_diagonal(expected), atol=0.003)


@pytest.mark.parametrize(
    ("n", "method", "options"),
    [
        (12, "joint", {}),
        (12, "two-step", {}),
        (12, "two-step", {"shrink": True}),
        (60, "two-step", {}),
    ],
)
def test_a_late_listing_invents_no_hedge(n, method, options):
    values = listed_in_a_crisis(n)
    assert np.linalg.eigvalsh(pd.DataFrame(values).corr())[0] < 0.05
    # This is the regression of the crisis, on series that have their correlation over all dates.
    slope = 0.7 / (1 + 0.7 * (n - 2))
    rest = 1 - 0.7 * (n - 1) * slope
    truth = rest / (rest + slope**2 * (n - 1) * (1 + (n - 2) * 4 / 15))
    assert unexplained(MODEL.qml(values, method, **options).params["corr"]) == pytest.approx(
        truth, abs=0.1
    )


def test_the_graph_has_the_target_of_the_second_stage():
    values = listed_in_a_crisis(5)
    values[np.random.default_rng(1).random(values.shape) < [0, 0, 0.1, 0.2, 0]] = np.nan
    expected = incomplete.correlation(values, ~np.isnan(values), False)
    assert_allclose(MODEL.qml(values, "two-step").params["corr"], expected, atol=1e-6)


def test_the_errors_of_the_target_are_its_spread():
    n_dates = 400
    corr = np.full((3, 3), 0.8) + 0.2 * np.eye(3)
    rng = np.random.default_rng(2)
    present = rng.random((n_dates, 3)) > [0, 0.3, 0.1]
    present[:250, 2] = False
    samples = np.where(present, rng.multivariate_normal(np.zeros(3), corr, (600, n_dates)), np.nan)
    spread = np.std([incomplete.correlation(x, present, False) for x in samples], axis=0)
    errors = np.mean([MODEL.qml(x, "two-step").std_errors()["corr"] for x in samples[:30]], axis=0)
    assert_allclose(errors, spread, rtol=0.12, atol=1e-9)
