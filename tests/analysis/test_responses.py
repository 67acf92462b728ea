import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.model.spec import measures_of
from tests import datasets
from tests.cases import PARTS, case

ALPHA, BETA = np.array([[0.06, 0.04], [0.0, 0.08]]), np.diag([0.85, 0.88])
SYSTEM = {"mu": 0, "omega": 0.05, "alpha": ALPHA, "beta": BETA, "corr": 0.5}


@pytest.fixture(scope="module")
def system():
    return bm.Model(bm.VectorGARCH(), bm.CCC(), bm.Normal()).fix(datasets.indices()[:300], SYSTEM)


def test_the_curve_of_gjr_is_its_equation():
    params = {"mu": 0.1, "omega": 0.05, "alpha": 0.03, "gamma": 0.1, "beta": 0.9}
    fit = bm.Model(errors=bm.Normal()).fix(datasets.sp500()[:300], params)
    curve = fit.news_impact(shocks=[-2, 0, 2], date="1999-06-01")
    h = fit.volatility().loc["1999-06-01"].item() ** 2
    assert_allclose(curve[:, 0], 0.05 + h * (0.9 + np.array([0.52, 0, 0.12])))


@pytest.mark.parametrize("example", PARTS, ids=str)
def test_the_shock_that_came_gives_the_next_filtered_variance(example):
    fit = example.fix(returns := example.returns())
    z = fit.residuals(standardized=True).iloc[20]
    surface = fit.news_impact(list(z.index[:2]), z[:2].to_numpy(), of="covariance", date=z.name)
    assert surface.shape[-2:] == (example.n, example.n)
    assert np.isfinite(surface).all()
    # A surface moves two series, and holds any others at zero. A measure has noise of its own.
    if example.n < 3 and not measures_of(example.model):
        assert_allclose(surface[(0, 1)[: example.n]], fit.covariance().sel(time=returns.index[21]))


def test_damgarch_is_continuous_at_its_thresholds_and_steeper_with_g():
    example = case(2, variance=bm.DAMGARCH(), correlation=bm.CCC(), errors=bm.Normal())
    fit = example.fix(example.returns())
    calm, wary = (fit.news_impact("A", np.linspace(-3, 3, 601), given={"G": g}) for g in (0, 0.3))
    assert np.abs(calm.diff("shock", 2)).max() < 1e-3
    assert (wary >= calm).all()
    assert wary[0, 0] > calm[0, 0]


def test_bands_hold_the_mean(dcc_posterior):
    low, mean, high = (
        dcc_posterior.news_impact(of="correlation", quantile=q) for q in (0.05, None, 0.95)
    )
    assert ((low <= mean + 1e-12) & (mean <= high + 1e-12)).all()


def test_impulse_responses_decay_by_the_persistence_matrix(system):
    date = system.returns.index[100]
    first = ALPHA * 4 * system.volatility().loc[date].to_numpy() ** 2
    expected = np.array([np.linalg.matrix_power(ALPHA + BETA, k) @ first for k in range(10)])
    assert_allclose(system.impulse_response(10, date=date), expected, atol=1e-12)
    # At xi = 1 the errors are the same, but the response is simulated.
    skewed = bm.Model(bm.VectorGARCH(), bm.CCC(), bm.SkewGED())
    skewed = skewed.fix(system.returns, SYSTEM | {"shape": 2, "xi": 1})
    assert_allclose(skewed.impulse_response(10, date=date), expected, rtol=0.03, atol=1e-12)
    total = expected.sum(axis=0)
    shares = system.spillover_shares(10, date=date)["from_others"]
    assert_allclose(shares, [total[0, 1] / total[0].sum(), 0], atol=0.01)


def test_the_table_says_who_moves_whom(system):
    table = system.spillovers()
    assert table[["source", "target", "mean"]].to_numpy().tolist() == [
        ["NASDAQ", "S&P 500", 0.04],
        ["S&P 500", "NASDAQ", 0.0],
    ]


def test_simulated_long_run_volatility_is_the_formulas(system):
    expected = system.summary()["estimate"].filter(like="long_run")
    assert_allclose(system.long_run_volatility(), expected, rtol=0.02)


def test_egarch_with_t_tails_gives_a_labelled_median():
    fit = bm.Model(bm.EGARCH()).qml(datasets.sp500())
    with pytest.warns(bm.ReliabilityWarning, match="no mean"):
        found = fit.long_run_volatility()
    assert found.name == "simulated median"
    assert found.item() == pytest.approx(fit.summary()["estimate"]["geometric_volatility"], rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "Dow"}, "Unknown series"),
        ({"date": "1950-01-01"}, "no date"),
        ({"given": {"G": 0}}, "no G"),
    ],
)
def test_bad_questions_are_refused(system, options, message):
    with pytest.raises(bm.ModelError, match=message):
        system.news_impact(**options)
