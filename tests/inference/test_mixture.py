"""The mixture sampler draws from known densities, and gives way to NUTS where it cannot."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import arviz as az
import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from distributed import Client
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.mcmc import sampling
from bayes_mgarch.inference.mcmc.chains import Settings
from bayes_mgarch.inference.mcmc.diagnosis import mixing
from bayes_mgarch.inference.mcmc.mixture import MixtureSampler, Target, moved
from bayes_mgarch.inference.mcmc.proposals import Proposal
from tests import datasets

OPTIONS = {"random_seed": 1, "progressbar": False}
RETURNS = datasets.sp500().iloc[-1000:]


def log_density(points):
    """A banana with 70% of the mass, and a distant normal with the rest."""
    x, y = points.T
    banana = stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2, 0.5)
    return np.logaddexp(np.log(0.7) + banana, np.log(0.3) + stats.norm.logpdf(points, -8).sum(1))


def assert_is_the_banana(points):
    x, y = points[points[:, 1] > -3].T
    assert len(x) / len(points) == pytest.approx(0.7, abs=0.02)
    # Repeats lie together, so every third draw is all but independent.
    assert stats.kstest(x[::3], "norm").pvalue > 0.01
    assert stats.kstest(2 * (y - x**2)[::3], "norm").pvalue > 0.01


def test_it_finds_two_modes_their_weights_and_their_integral():
    rng = np.random.default_rng(0)
    start = Proposal.around(np.zeros((1, 2)), 8 * np.eye(2))
    sampler = MixtureSampler(Target(log_density), start, 8).adapt(rng)
    chains = sampler.run(Settings(1500, thin=4), rng)
    assert not chains.problems
    assert_is_the_banana(chains.flat)
    value, error = sampler.log_integral(20_000, rng)
    assert abs(value) < 3 * error < 0.03


@pytest.mark.parametrize(("share", "sweeps"), [(0.3, 1), (0.6, 3)])
def test_moved_draws_end_with_the_right_distribution(share, sweeps):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 6000))
    far = rng.random((6000, 1)) < share
    chains = start = np.where(far, np.c_[x, noise] - 8, np.c_[x, x**2 + noise / 2]).reshape(
        4, -1, 2
    )
    for _ in range(sweeps):
        chains = moved(Target(log_density), chains, 8, rng)
    assert (chains != start).mean() > 0.5
    assert_is_the_banana(np.concatenate(chains))


def test_moved_draws_keep_their_tails_where_the_mixture_has_many_parameters():
    rng = np.random.default_rng(1)
    target = Target(lambda points: -np.abs(points).sum(axis=1))
    runs = list(rng.laplace(size=(6, 4, 250, 12)))
    for _ in range(3):
        runs = [moved(target, chains, 8, rng) for chains in runs]
    assert np.var(runs) == pytest.approx(2.0, abs=0.05)


def test_a_proposal_is_the_mixture_of_t_laws_that_it_draws_from():
    rng = np.random.default_rng(0)
    centres, roots = rng.normal(size=(3, 4)), rng.normal(size=(3, 4, 4))
    proposal = Proposal(np.array([0.2, 0.3, 0.5]), centres, roots)
    points = proposal.draw(200_000, rng)
    laws = map(stats.multivariate_t, centres, roots @ roots.mT, [proposal.degrees] * 3)
    expected = proposal.shares @ [law.pdf(points[:, ::1000].T) for law in laws]
    np.testing.assert_allclose(np.exp(proposal.log_density(points[:, ::1000])), expected)
    # Under the right density, the weights of any narrower law average 1.
    narrow = stats.multivariate_normal(centres[2], roots[2] @ roots[2].T).logpdf(points.T)
    assert np.exp(narrow - proposal.log_density(points)).mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("shape", [(4, 500), (3, 101), (2, 9)])
def test_the_measures_of_mixing_are_those_of_arviz(shape):
    rng = np.random.default_rng(0)
    noise = rng.standard_t(3, (5, *shape))
    noise[1] = noise[1].cumsum(axis=-1)
    noise[2] = noise[2].round()
    noise[3] = np.diff(noise[3], prepend=0)
    noise[4] *= np.arange(1, shape[0] + 1)[:, None]
    found = mixing(pd.DataFrame(noise.reshape(5, -1).T), shape[0])
    np.testing.assert_allclose(found["r_hat"], array_stats.rhat(noise))
    np.testing.assert_allclose(found["ess_bulk"], array_stats.ess(noise))
    tails = array_stats.ess(noise, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(found["ess_tail"], tails)


def assert_agree(one, other):
    one, other = (x.summary().dropna() for x in (one, other))
    errors = np.hypot(one["mcse_mean"], other["mcse_mean"])
    assert (abs(one["mean"] - other["mean"]) < 4 * errors).all()
    np.testing.assert_allclose(one["sd"], other["sd"], rtol=0.12)


@pytest.mark.parametrize(
    "model",
    [
        bm.Model(),
        bm.Model(bm.EGARCH(), errors=bm.GED(), mean=bm.ARMA(1, 0)),
        bm.Model(priors={"gamma": bm.Prior("Normal", mu=0.05, sigma=0.002)}, fixed={"nu": 6}),
        bm.Model(errors=bm.Normal(), priors={"mu": bm.Prior("Flat")}),
    ],
    ids=repr,
)
def test_it_agrees_with_nuts(model):
    found = model.sample(RETURNS, sampler="mixture", **OPTIONS)
    assert list(found.idata.sample_stats) == ["diverging"]
    assert found.diagnose().ok
    assert_agree(found, model.sample(RETURNS, **OPTIONS))


def test_it_samples_several_series_if_asked():
    model, returns = bm.Model(bm.GARCH(), errors=bm.Normal()), datasets.indices().iloc[-600:, :2]
    found = model.sample(returns, sampler="mixture", **OPTIONS)
    assert "energy" not in found.idata.sample_stats
    assert_agree(found, model.sample(returns, **OPTIONS))


def test_the_evidence_is_the_same_from_either_sampler():
    one, other = (bm.Model().sample(RETURNS, sampler=x, **OPTIONS) for x in ("mixture", "nuts"))
    assert one.evidence().log_evidence == pytest.approx(other.evidence().log_evidence, abs=0.05)


@pytest.mark.parametrize("missed", ["tail", "mode"])
def test_nuts_takes_over_where_part_of_the_posterior_is_missed(missed, monkeypatch):
    """The proposal is held too narrow for the posterior's tails, or beside most of its mass."""
    adapt = MixtureSampler.adapt

    def spoilt(sampler, rng):
        centre, root = adapt(sampler, rng).proposal.moments
        shift = 12 * root[:, 0] * (missed == "mode")
        sampler.proposal = Proposal.around(
            (centre + shift)[None], root / (5 if missed == "tail" else 1)
        )
        return sampler

    monkeypatch.setattr(MixtureSampler, "adapt", spoilt)
    monkeypatch.setattr(MixtureSampler, "_mend", lambda *_: None)
    found = bm.Model().sample(RETURNS, sampler="mixture", **OPTIONS)
    assert found.diagnose().notes[0] == sampling.TAKEN_OVER
    assert_agree(found, bm.Model().sample(RETURNS, random_seed=2, progressbar=False))


def test_each_job_has_its_sampler():
    def has_nuts(fit):
        return "energy" in state_of(fit).statistics

    model, panel = bm.Model.named("garch"), datasets.indices().iloc[-400:, :2]
    assert has_nuts(model.sample(RETURNS, **OPTIONS))
    assert not any(map(has_nuts, bm.fit_each(model, panel, **OPTIONS).values()))
    assert all(map(has_nuts, bm.fit_each(model, panel, method="nuts", **OPTIONS).values()))
    for sampler in ("auto", "nuts"):
        staged = model.sample(panel, method="staged", sampler=sampler, **OPTIONS)
        assert (staged.diagnose().by_series["min_bfmi"][:2].notna() == (sampler == "nuts")).all()
    with pytest.raises(bm.ModelError, match="no other sampler"):
        bm.fit_each(model, panel, method="nuts", sampler="mixture")
    with pytest.raises(bm.ModelError, match="sampler"):
        model.sample(RETURNS, sampler="gibbs")


def test_it_reaches_an_effective_size_and_arviz_plots_its_draws():
    posterior = bm.Model().sample(RETURNS, ess=3000, sampler="mixture", **OPTIONS)
    assert posterior.summary()[["ess_bulk", "ess_tail"]].min(axis=None) >= 3000
    drawn = az.plot_trace(posterior.idata, var_names=["nu"], backend="none")
    assert "trace" in drawn.viz
    assert not posterior.idata.sample_stats["diverging"].any()


def test_the_draws_depend_on_neither_the_cores_nor_the_executor():
    panel = datasets.indices().iloc[-400:, :2]

    def draws(executor=None, **options):
        fits = bm.fit_each(bm.Model(), panel, executor, **options, **OPTIONS)
        return fits.seeds, np.array([state_of(fit).flat["nu"] for fit in fits.values()])

    seeds, expected = draws(cores=1)
    with (
        ThreadPoolExecutor(2) as threads,
        ProcessPoolExecutor(1, get_context("spawn")) as processes,
        Client(n_workers=1, processes=False, dashboard_address=None) as dask,
    ):
        for executor in (None, threads, processes, dask):
            np.testing.assert_array_equal(draws(executor)[1], expected)
    name = panel.columns[0]
    for cores in (1, 3):
        alone = bm.Model().sample(
            panel[name], None, None, 4, seeds[name], sampler="mixture", cores=cores
        )
        np.testing.assert_array_equal(state_of(alone).flat["nu"], expected[0])
