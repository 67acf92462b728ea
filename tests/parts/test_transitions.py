import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.inference.prior_draws import draw_prior
from tests import datasets
from tests.cases import case

SHORT_RUN = {"mu": 0, "omega": 0.1, "alpha": 0.03, "gamma": 0.08, "beta": 0.82}
TRUTH = {**SHORT_RUN, "tv_delta": [3.0, -2.5], "tv_speed": 60, "tv_location": [0.3, 0.7]}
MODEL = bm.Model(bm.TVGJR((1, 1)), errors=bm.Normal())


@pytest.fixture(scope="module")
def returns():
    values = MODEL.simulate(TRUTH, 1500, random_seed=1)[0]
    return values.set_axis(datasets.sp500().index[:1500])


def test_prior_draws_keep_g_positive_and_locations_uniform_in_order():
    example = case(variance=bm.TVGJR((1, 2, 1, 3)))
    density = example.density(example.returns())
    p = draw_prior(density.table, density.context, 2000, np.random.default_rng(0))
    g = example.model.variance._g(p, np.linspace(0, 1, 1001), along=True)
    assert g.min() > 0
    assert (p["tv_delta"] < -1).any()
    places = p["tv_location"][:, 0]
    assert (places[:, 0, 0] < places[:, 2, 0]).all()
    for k in range(3):
        assert stats.kstest(places[:, 3, k], stats.beta(k + 1, 3 - k).cdf).pvalue > 0.001


def test_prior_draws_of_a_correlations_location_in_time_are_uniform():
    example = case(2, correlation=bm.STCC())
    density = example.density(example.returns())
    p = draw_prior(density.table, density.context, 10_000, np.random.default_rng(0))
    assert stats.kstest(p["corr_location"][:, 0], stats.uniform.cdf).pvalue > 0.001


def test_a_rise_and_a_fall_are_recovered_with_their_dates(returns):
    posterior = MODEL.sample(returns, 500, random_seed=1, progressbar=False)
    summary = posterior.summary()
    for name, truth in {"tv_delta[1]": 3, "tv_delta[2]": -2.5, "beta": 0.82}.items():
        assert abs(summary["mean"][name] - truth) < 3 * summary["sd"][name]
    dates = posterior.transition_dates(0.99)
    assert (dates["lower"] < returns.index[[450, 1050]]).all()
    assert (dates["upper"] > returns.index[[450, 1050]]).all()
    assert (posterior.path("g", 0.05) <= posterior.path("g", 0.95)).all(axis=None)


def test_maximisation_by_parts_reaches_the_joint_maximum(returns):
    joint, by_parts = MODEL.qml(returns), MODEL.qml(returns, "by-parts")
    assert by_parts.loglik == pytest.approx(joint.loglik, abs=1e-3)
    assert_allclose(joint.params["tv_location"].ravel(), [0.3, 0.7], atol=0.04)
    assert_allclose(joint.path("g") * joint.path("short_run"), joint.volatility() ** 2)


def test_rival_modes_are_held_in_proportion_to_their_mass():
    # With all else fixed the posterior has one dimension, and two peaks far apart.
    scale = np.repeat([1.0, 2.0, 1.0, 2.0], [122, 38, 96, 100])
    returns = scale * np.tile([1.0, -1.0], 178)
    fixed = {"omega": 1, "alpha": 0, "gamma": 0, "beta": 0, "tv_delta": 3, "tv_speed": 300}
    model = bm.Model(bm.TVGJR((1,)), None, bm.Normal(), bm.Zero(), fixed=fixed)
    grid, u = np.linspace(0.001, 0.999, 2000)[:, None], np.arange(1, 357) / 356
    log_density = stats.norm.logpdf(
        returns, scale=np.sqrt(1 + 3 * stats.logistic.cdf(300 * (u - grid)))
    ).sum(1)
    expected = np.average(grid[:, 0] < 0.5, weights=np.exp(log_density - log_density.max()))
    posterior = model.sample(returns, random_seed=1, progressbar=False)
    assert 0.1 < expected < 0.9
    assert (posterior.idata.posterior["tv_location"] < 0.5).mean() == pytest.approx(
        expected, abs=0.04
    )
    assert "rival modes" in posterior.diagnose().notes[0]


def test_a_transition_in_an_observed_series_is_recovered():
    model = bm.Model(bm.GARCH(), bm.STCC("x"), bm.Normal(), bm.Zero())
    x = {"x": 100 + 10 * np.random.default_rng(1).standard_normal(2000)}
    truth = {"corr_1": 0.1, "corr_2": 0.8, "corr_speed": 0.5, "corr_location": 104}
    returns = model.simulate(
        {"omega": 0.1, "alpha": 0.1, "beta": 0.8, **truth}, 2000, 2, 1, regressors=x
    )
    fit = model.qml(returns, regressors=x)
    for name, value in truth.items():
        estimate, error = (
            np.ravel(each[name])[1 if name[-1].isdigit() else 0]
            for each in (fit.params, fit.std_errors())
        )
        assert abs(estimate - value) < 3 * error
