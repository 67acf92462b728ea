"""Sampling between the walls of negative spillovers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc import reflective as constrained
from bayes_mgarch.inference.mcmc import runs as sampling_runs
from bayes_mgarch.inference.mcmc import sampling
from bayes_mgarch.inference.prior_draws import draw_prior

MODEL = bm.Model(bm.VectorGARCH("all", negative=True), bm.CCC(), bm.Normal(), bm.Zero())
TRUTH = {
    "omega": 0.1,
    "alpha": [[0.12, 0.08], [0.05, 0.12]],
    "beta": [[0.8, -0.06], [0.03, 0.68]],
    "corr": 0.3,
}


@pytest.fixture(scope="module")
def returns():
    return MODEL.simulate(TRUTH, 60, random_seed=1)


@pytest.fixture(scope="module")
def posterior(returns):
    return MODEL.sample(returns, random_seed=1, progressbar=False)


def briefly(returns, draws=50, **options):
    with pytest.warns(bm.ConvergenceWarning):
        return MODEL.sample(returns, draws, tune=100, random_seed=1, progressbar=False, **options)


def test_default_settings_are_sound_and_every_draw_is_admissible(posterior):
    assert posterior.diagnose().ok
    draws = zip(
        *(state_of(posterior).flat[name][::10] for name in ("omega", "alpha", "beta")), strict=True
    )
    assert all(bm.check_nonnegativity(*each) for each in draws)
    assert (state_of(posterior).flat["beta"] < 0).any(axis=(1, 2)).mean() > 0.1


def test_the_posterior_is_the_prior_weighted_by_the_likelihood(posterior):
    density = state_of(posterior).density
    prior = draw_prior(density.table, density.context, 60_000, np.random.default_rng(0))
    points = density.unconstrain(prior)
    weights = softmax(density.log_density(points) - density.log_priors(points, True).sum(axis=1))
    size = 1 / (weights**2).sum()
    assert size > 100
    for name in ("omega", "alpha", "beta"):
        ours = state_of(posterior).flat[name]
        gap = (ours.mean(axis=0) - np.tensordot(weights, prior[name], 1)) / ours.std(axis=0)
        assert np.abs(gap).max() < 4 * np.sqrt(1 / size + 1 / posterior.diagnose().min_ess_bulk)


def test_the_draws_do_not_depend_on_the_number_of_cores(returns):
    one, two = (state_of(briefly(returns, cores=cores)).flat["beta"] for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_an_interruption_keeps_the_draws_so_far(returns, monkeypatch):
    advance, blocks = constrained._Chains.advance, []

    def interrupted(self, n):
        blocks.append(n)
        if blocks.count(100) == 3:
            raise KeyboardInterrupt
        return advance(self, n)

    monkeypatch.setattr(constrained._Chains, "advance", interrupted)
    posterior = briefly(returns, 1000)
    assert posterior.idata.posterior.sizes["draw"] == 200
    assert "interrupted" in posterior.diagnose().problems[0]


def test_an_interrupted_second_run_does_not_replace_the_first(returns, monkeypatch):
    run, runs = sampling.sample_posterior, []

    def interrupted_later(*arguments):
        runs.append(run(*arguments))
        return replace(runs[-1], interrupted=len(runs) > 1)

    monkeypatch.setattr(sampling_runs, "_FEWEST_DRAWS", 0)
    monkeypatch.setattr(sampling_runs, "longer_run", lambda chains, settings, *_: settings)
    monkeypatch.setattr(sampling.Nuts, "remixed", lambda self, chains, *_: chains)
    monkeypatch.setattr(sampling, "sample_posterior", interrupted_later)
    np.testing.assert_allclose(state_of(briefly(returns)).points, runs[0].flat, atol=1e-6)
    assert len(runs) == 2


def pinned(beta):
    return bm.Model(MODEL.variance, bm.CCC(), bm.Normal(), bm.Zero(), fixed={"beta_raw": beta})


@pytest.mark.parametrize(
    "beta",
    [
        [[0.6, -0.3], [-0.3, 0.6]],
        pytest.param([[0.8, -1e-3], [1e-3, 0.8]], marks=pytest.mark.validation),
    ],
    ids=["soon", "past the walls"],
)
def test_pins_that_make_a_weight_negative_are_an_error(returns, beta):
    with pytest.raises(bm.FitError, match="fixed values"):
        pinned(beta).sample(returns, 50, tune=50, thin=1, random_seed=1, progressbar=False)


def test_a_pin_that_rules_out_the_usual_starts_is_sampled():
    model = pinned([[np.nan, -0.3], [np.nan, np.nan]])
    returns = MODEL.simulate(TRUTH, 1500, random_seed=1)
    with pytest.warns(bm.ConvergenceWarning):
        fit = model.sample(returns, 10, tune=10, thin=1, random_seed=1, progressbar=False)
    draws = zip(*(state_of(fit).flat[name] for name in ("omega", "alpha", "beta")), strict=True)
    assert all(bm.check_nonnegativity(*each) for each in draws)


def test_the_walls_admit_a_one_way_spillover_that_is_nearly_integrated(posterior):
    values = {name: each[:1] for name, each in state_of(posterior).flat.items()}
    values["omega_raw"] = np.full((1, 2), 0.05)
    values["beta_raw"] = 0.9 * np.eye(2)[None]
    values["news_size"] = np.array([[[0.099, 0.05], [1e-9, 0.099]]])
    assert np.isfinite(
        state_of(posterior).density.log_density(state_of(posterior).density.unconstrain(values))
    ).all()
