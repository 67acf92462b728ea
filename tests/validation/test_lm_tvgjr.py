"""Size and power of the tests of a GJR equation and of `check`.

Amado and Teräsvirta report no simulations, so the designs are built on their estimates, and the
standard is the nominal level.
"""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.data.returns import clean
from bayes_mgarch.fit.fitting import maximum
from bayes_mgarch.workflows.specification import select_tvgjr, tvgjr_tests
from tests import datasets
from tests.specification.designs import GJR, SEPARATE

pytestmark = pytest.mark.validation
LEVEL = 0.05


def error(count):
    """Three standard errors of a rejection rate."""
    return 3 * np.sqrt(LEVEL * (1 - LEVEL) / count)


def rates(design, n_dates, count, variance=None):
    model = bm.Model(variance or bm.GJR(), errors=bm.Normal())
    fits = [bm.Estimate(maximum(model, clean(each))) for each in design.samples(n_dates, count)]
    others = [tvgjr_tests(each, shift="intercept")[:1].assign(test="intercept") for each in fits]
    tables = pd.concat([*map(tvgjr_tests, fits), *others]).set_index("test")
    print(f"\n{n_dates} dates: {sum(each.converged for each in fits)} of {count} fits converged")
    return (tables[["p_plain", "p_robust"]] < LEVEL).groupby("test", sort=False).mean()


@pytest.mark.parametrize(
    ("design", "count", "variance"),
    [
        (GJR(), 400, None),
        (GJR(nu=7), 400, None),
        (GJR(transitions=((-0.651, 300, [0.469]),)), 100, bm.TVGJR((1,))),
    ],
    ids=["normal", "t", "one transition"],
)
def test_size(design, count, variance):
    table = rates(design, 2500, count, variance)
    print((100 * table).round(1))
    np.testing.assert_allclose(table["p_plain"], LEVEL, atol=error(count))


@pytest.mark.parametrize(
    ("design", "tests"),
    [
        (GJR(transitions=((-0.4, 300, [0.469]),)), ["transition", "intercept"]),
        (
            GJR(0.05, 0.05, 0.05, 0.85, transitions=((4, 100, [0.3, 0.7]),)),
            ["transition", "intercept"],
        ),
        (GJR(0.1, 0.02, 0.02, 0.75, alpha_2=0.1), ["higher order p", "remaining ARCH(5)"]),
        (GJR(0.05, 0.12, 0.05, 0.1, beta_2=0.7), ["higher order q"]),
        (GJR(0.02, 0.08, 0, 0.87, shift=0.7), ["smooth asymmetry"]),
    ],
    ids=["step", "spell", "news", "variance", "asymmetry"],
)
def test_power_rises_with_the_sample(design, tests):
    short, long = (rates(design, n, 100).loc[tests, "p_plain"] for n in (1000, 5000))
    print(pd.DataFrame({1000: short, 5000: long}) * 100)
    assert (long > short).all()
    assert (long > LEVEL + error(100)).all()


def test_check_seldom_rejects_a_true_model():
    design, count = SEPARATE, 200
    params = {"omega": [0.1, 0.2], "alpha": [0.1, 0.05], "beta": design.beta}
    model = bm.Model(bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero())
    corr = [[1, design.rho], [design.rho, 1]]
    samples = design.samples(1000, count)
    tables = pd.concat([model.fix(each, params | {"corr": corr}).check() for each in samples])
    size = (tables["p_value"] < LEVEL).groupby(tables["test"], sort=False).mean()
    print(f"\n{(100 * size).round(1)}")
    np.testing.assert_allclose(size, LEVEL, atol=error(count))


def test_the_seven_stocks_get_the_papers_first_transitions():
    returns = datasets.log_returns(datasets.reference("dow7_adjclose_1998_2008.csv"))
    with warnings.catch_warnings():
        # CAT's likelihood has a ridge, and rounding decides whether the search converges on it.
        warnings.filterwarnings("default", "CAT", bm.ConvergenceWarning)
        found = select_tvgjr(returns)
    wide = found.tests.pivot(index=["null", "series"], columns="test", values="p_value")
    print(f"\n{found.variance}\n{wide.to_string(float_format='{:.2g}'.format)}")
    first = {name: each[0] for name, each in found.variance.locations.items()}
    assert first == {"AXP": 2, "BA": 1, "CAT": 2, "INTC": 3, "JPM": 2, "WHR": 3, "XOM": 2}


def test_evidence_finds_a_shift_and_invents_none():
    shifted, steady = GJR(transitions=((9, 100, [0.5]),)), GJR()
    returns = pd.DataFrame({"A": shifted.samples(1000, 1)[0], "B": steady.samples(1000, 1, 1)[0]})
    found = select_tvgjr(
        returns, method="evidence", max_transitions=1, errors=bm.Normal(), random_seed=1
    )
    print(f"\n{found}")
    assert len(found.variance.locations["A"]) == 1
    assert found.variance.locations["B"] == ()
