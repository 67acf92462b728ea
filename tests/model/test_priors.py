"""Priors on single textbook parameters, and pooled priors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_mgarch as bm
from bayes_mgarch.analysis.bayes_factor import Nested
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.prior_draws import draw_prior, log_prior_mass
from bayes_mgarch.inference.staged.hierarchy import Hierarchy, PooledPosterior
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.model.structure import Structure

BETA = bm.Prior("Beta", alpha=2, beta=30)
QUICK = {"draws": 500, "chains": 2, "random_seed": 1, "progressbar": False}
POOLED = bm.Pooled()


def noise(n, n_dates=200):
    values = np.random.default_rng(0).standard_t(8, (n_dates, n)) * np.arange(1, n + 1)
    return pd.DataFrame(values, columns=list("ABCDEF")[:n])


def density_of(model, returns):
    data = prepared(model, returns, None)
    structure = Structure.of(model, data)
    return Density(structure, data, structure.context(data))


def prior_draws(model, n_series=1, n=2000):
    density = density_of(model, noise(n_series))
    p = draw_prior(density.table, density.context, n, np.random.default_rng(1))
    with np.errstate(over="ignore"):  # Under the prior, a long-run volatility may be vast.
        return p, density.structure.summaries(p)["persistence"][1]


@pytest.mark.parametrize(
    ("variance", "name"),
    [
        *((bm.GJR(), name) for name in ("alpha", "beta", "gamma")),
        *((bm.TGARCH(), name) for name in ("alpha", "beta", "gamma")),
        (bm.GARCH(), "alpha"),
        (bm.APARCH(), "beta"),
    ],
    ids=str,
)
def test_one_textbook_parameter_has_its_prior_and_stays_stationary(variance, name):
    p, persistence = prior_draws(bm.Model(variance, priors={name: BETA}))
    assert stats.kstest(p[name].ravel(), stats.beta(2, 30).cdf).pvalue > 1e-3
    assert (persistence < 1).all()
    assert_allclose(p["persistence"], persistence)
    assert (p["beta"] >= 0).all()
    assert (p["alpha"] >= 0).all()
    if isinstance(variance, bm.TGARCH):
        assert (p["alpha"] >= np.abs(p["gamma"])).all()
    elif "gamma" in p and isinstance(variance, bm.GJR):
        assert (p["alpha"] + p["gamma"] >= 0).all()


def test_a_prior_on_a_derived_parameter_multiplies_the_default_prior():
    plain = bm.Model(bm.APARCH())
    tilted = bm.Model(bm.APARCH(), priors={"alpha": BETA})
    alpha = prior_draws(plain, n=40_000)[0]["alpha"].ravel()
    weights = stats.beta(2, 30).pdf(alpha)
    p, persistence = prior_draws(tilted)
    assert (persistence < 1).all()
    assert p["alpha"].mean() == pytest.approx(np.average(alpha, weights=weights), rel=0.05)
    ours, theirs = (density_of(model, noise(1)) for model in (tilted, plain))
    log_mass, error = log_prior_mass(ours.table, ours.context, np.random.default_rng(2))
    assert log_mass == pytest.approx(np.log(weights.mean()), abs=4 * error + 0.02)
    points = theirs.guess() + np.random.default_rng(3).normal(0, 0.1, (5, theirs.size))
    expected = stats.beta(2, 30).logpdf(theirs.constrain(points)["alpha"][:, 0])
    assert_allclose(ours.log_density(points) - theirs.log_density(points), expected)


@pytest.mark.parametrize(
    ("variance", "name"),
    [
        (bm.GJR(), "persistence"),
        (bm.GJR(), "gamma"),
        (bm.GJR(), "omega"),
        (bm.GJR(), "mu"),
        (bm.GJR(), "xi"),
        (bm.GJR(2, 1), "asymmetry"),
        (bm.APARCH(), "power"),
        (bm.EGARCH(), "beta"),
        (bm.BySeries({"B": bm.EGARCH()}, default=bm.GJR()), "persistence"),
    ],
    ids=str,
)
def test_a_pooled_parameter_is_the_same_in_the_graph_and_in_prior_draws(variance, name):
    density = density_of(bm.Model(variance, priors={name: POOLED}), noise(3))
    p = draw_prior(density.table, density.context, 50, np.random.default_rng(1))
    again = density.constrain(density.unconstrain(p))
    assert len(density.table.hyperparameters) == 2
    for key in density.table.entries.keys() & p.keys():
        assert_allclose(again[key], p[key], rtol=1e-6, atol=1e-9, err_msg=key)
    assert np.isfinite(density.program.value_and_gradient(density.guess())[1]).all()


def test_the_pooled_hierarchy_follows_its_equations():
    priors = {"persistence": bm.Pooled(0.5), "omega": POOLED}
    p, _ = prior_draws(bm.Model(priors=priors), 3)
    assert stats.kstest(p["persistence_centre"], stats.beta(5, 1).cdf).pvalue > 1e-3
    assert stats.kstest(p["persistence_spread"], stats.halfnorm(0, 0.5).cdf).pvalue > 1e-3
    steps = special.logit(p["persistence"]) - special.logit(p["persistence_centre"])[:, None]
    assert_allclose(steps, p["persistence_spread"][:, None] * p["persistence_offset"], atol=1e-7)
    factors = np.exp(p["omega_spread"][:, None] * p["omega_offset"])
    assert_allclose(p["omega"], p["omega_centre"][:, None] * factors * p["scale"] ** 2)


def test_fixed_entries_stay_out_of_the_pool():
    model = bm.Model(priors={"gamma": POOLED}, fixed={"gamma": {"B": 0.1}})
    p, persistence = prior_draws(model, 3, 200)
    assert (p["gamma"][:, 1] == 0.1).all()
    assert p["gamma"][:, 0].std() > 0.1
    assert (persistence < 1).all()


@pytest.mark.parametrize(
    ("priors", "n", "message"),
    [
        ({"persistence": POOLED}, 1, "there is only one"),
        ({"nu": POOLED}, 2, "shared by all series"),
        ({"dcc_a": POOLED}, 2, "shared by all series"),
    ],
)
def test_what_cannot_be_pooled_is_refused(priors, n, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model(priors=priors).sample(noise(n))


def test_fit_each_does_not_drop_the_pooling():
    with pytest.raises(bm.ModelError, match="cannot pool persistence"):
        bm.fit_each(bm.Model(priors={"persistence": POOLED}), noise(2))


def test_reweighting_recovers_the_normal_hierarchy():
    """With normal likelihoods, the posterior of the centre and the spread is known on a grid."""
    rng = np.random.default_rng(1)
    estimates = rng.normal(1.0, 1.2, 12)
    draws = estimates[:, None] + 0.5 * rng.normal(size=(12, 2000))
    hierarchy = Hierarchy(np.arange(12), draws, np.zeros_like(draws), lambda x: -(x**2) / 2, 1.0)
    posterior = PooledPosterior([hierarchy])
    points = posterior.sample(Settings(2000), rng).flat
    centre, spread = np.meshgrid(np.linspace(-2, 4, 200), np.linspace(0.01, 4, 200))
    deviation = np.hypot(spread, 0.5)[..., None]
    logs = stats.norm.logpdf(estimates, centre[..., None], deviation).sum(axis=-1)
    weights = special.softmax(logs - centre**2 / 2 - spread**2 / 2)
    assert points[:, 0].mean() == pytest.approx((weights * centre).sum(), abs=0.04)
    assert np.exp(points[:, 1]).mean() == pytest.approx((weights * spread).sum(), abs=0.05)
    shrunk = (estimates[0] * spread**2 + centre * 0.25) / (spread**2 + 0.25)
    kept = draws[0, posterior.resampled(points, rng)[0]]
    assert kept.mean() == pytest.approx((weights * shrunk).sum(), abs=0.04)


@pytest.mark.filterwarnings("ignore::bayes_mgarch.ConvergenceWarning")
@pytest.mark.validation
def test_a_short_series_borrows_in_a_joint_and_in_a_staged_fit(tmp_path):
    parts = bm.GARCH(), bm.CCC(), bm.Normal(), bm.Zero()
    truth = {"omega": 0.04, "alpha": 0.08, "beta": 0.88}
    single = bm.Model(parts[0], errors=parts[2], mean=parts[3])
    columns = {
        name: single.simulate(truth, 1500, random_seed=k)[0] for k, name in enumerate("ABCD")
    }
    returns = pd.DataFrame(columns)
    returns.iloc[:-150, 0] = np.nan
    model = bm.Model(*parts, priors={"persistence": POOLED})
    row = f"persistence[{returns.columns[0]}]"
    alone = bm.Model(*parts).sample(returns, **QUICK).summary()
    # The joint posterior is a funnel, in which a short chain can stick.
    joint = model.sample(returns, ess=400, **QUICK)
    staged = model.sample(returns, method="staged", **QUICK)
    assert joint.summary().loc[row, "sd"] < alone.loc[row, "sd"] / 2
    for name in (row, "persistence_centre", "persistence_spread"):
        ours, exact = (fit.summary().loc[name] for fit in (staged, joint))
        assert ours["median"] == pytest.approx(exact["median"], abs=0.4 * exact["sd"])
    for k, fit in enumerate((joint, staged)):
        fit.save(tmp_path / f"{k}.nc")
        loaded = bm.load(tmp_path / f"{k}.nc")
        assert loaded.model == model
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())


def test_the_bayes_factor_of_a_prior_on_gamma_is_the_savage_dickey_ratio():
    prior = bm.Prior("Normal", mu=0, sigma=0.1)
    truth = {"omega": 0.1, "alpha": 0.08, "gamma": 0.03, "beta": 0.8}
    model = bm.Model(errors=bm.Normal(), mean=bm.Zero(), priors={"gamma": prior})
    returns = model.simulate(truth, 800, random_seed=1)[0]
    posterior = model.sample(returns, random_seed=1, progressbar=False)
    at_zero = stats.gaussian_kde(posterior.idata.posterior["gamma"].to_numpy().ravel())(0.0)[0]
    expected = stats.norm.logpdf(0, 0, 0.1) - np.log(at_zero)
    assert posterior.bayes_factor({"gamma": 0}).log_bf == pytest.approx(expected, abs=0.2)


@pytest.mark.filterwarnings("ignore::bayes_mgarch.ConvergenceWarning")
@pytest.mark.parametrize("priors", [{"gamma": POOLED}, {"alpha": BETA, "beta": bm.Prior("Flat")}])
def test_a_nested_model_keeps_the_form_of_the_full_one(priors):
    posterior = bm.Model(priors=priors).sample(noise(2), **QUICK | {"draws": 20, "tune": 50})
    nested = Nested(state_of(posterior), {"gamma": 0})
    table = density_of(nested.model, noise(2)).table
    assert table.stationary
    assert table.size == state_of(posterior).table.size - nested.removed.sum()


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        ({"variance": bm.EGARCH()}, "omega"),
        ({"variance": bm.APARCH()}, "omega"),
        ({}, "dcc_b"),
        ({"mean": bm.VAR(1)}, "ar"),
        ({"variance": bm.GARCH(1, 0)}, "alpha"),
    ],
    ids=str,
)
def test_one_prior_never_costs_a_part_its_stationary_form(parts, name):
    model = bm.Model(**parts, priors={name: bm.Prior("Normal", mu=0.1, sigma=0.3)})
    density = density_of(model, noise(2))
    assert density.table.stationary
    assert np.isfinite(density.log_density(density.guess()[None])).all()
