"""`ess=` samples until the draws have mixed, and says so if it cannot."""

from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats

import bayes_mgarch as bm
from bayes_mgarch.inference.mcmc import sampling
from bayes_mgarch.inference.mcmc.chains import Settings
from tests import datasets

OPTIONS = {"random_seed": 1, "progressbar": False}
RETURNS = datasets.sp500().iloc[-600:]


def least(found):
    return min(found.min_ess_bulk, found.min_ess_tail)


@pytest.fixture
def slowed(monkeypatch):
    """Make each run hold a draw for `hold(thin)` places. Its settings are recorded in a list."""

    def install(hold, remix=False):
        real, seen = sampling.sample_posterior, []

        def sample_posterior(density, settings, rng):
            seen.append(settings)
            chains, size = real(density, replace(settings, thin=1), rng), hold(settings.thin or 1)
            held = chains.points[:, np.arange(settings.draws) // size]
            return replace(chains, points=held)

        monkeypatch.setattr(sampling, "sample_posterior", sample_posterior)
        if not remix:
            monkeypatch.setattr(sampling.Nuts, "remixed", lambda self, chains, *_: chains)
        return seen

    return install


@pytest.mark.parametrize(("ess", "draws"), [(400, 250), (2000, 1250)])
def test_an_easy_posterior_takes_one_run(ess, draws, slowed):
    seen = slowed(lambda thin: 1, remix=True)
    posterior = bm.Model().sample(RETURNS, ess=ess, **OPTIONS)
    assert (len(seen), posterior.idata.posterior.sizes["draw"]) == (1, draws)
    assert least(posterior.diagnose()) >= ess


@pytest.mark.parametrize("remix", [False, True])
def test_slow_chains_are_remixed_or_else_run_longer(remix, slowed):
    seen = slowed(lambda thin: max(4 // thin, 1), remix)
    single_runs = 0
    for seed in range(1, 8):
        seen.clear()
        options = OPTIONS | {"random_seed": seed}
        assert bm.Model.named("garch").sample(RETURNS, ess=400, **options).diagnose().ok
        single_runs += len(seen) == 1
    # With 250 draws a chain, R-hat exceeds 1.01 after one remixing in about a tenth of the fits.
    assert single_runs >= 4 if remix else single_runs == 0


def test_the_cap_is_reported(slowed):
    seen = slowed(lambda thin: 10)
    with pytest.warns(bm.ConvergenceWarning, match="cap of 64"):
        bm.Model.named("garch").sample(RETURNS, ess=400, **OPTIONS)
    assert seen[-1].thin == 64


def test_a_model_whose_further_modes_get_short_runs_reaches_it():
    posterior = bm.Model.named("component-garch").sample(RETURNS, ess=500, **OPTIONS)
    assert least(posterior.diagnose()) >= 500


def test_a_staged_fit_reaches_it():
    returns = datasets.indices().iloc[-600:]
    assert least(bm.Model().sample(returns, ess=500, method="staged", **OPTIONS).diagnose()) >= 500


@pytest.mark.parametrize(("draws", "ess"), [(100, 400), (4, 10)])
def test_too_few_draws_are_refused(draws, ess):
    with pytest.raises(bm.ModelError, match="too few for an ess"):
        bm.Model().sample(RETURNS, draws, ess=ess)


def test_many_chains_are_long_enough_to_be_checked():
    assert Settings.of(ess=400, chains=300).draws == 100


@pytest.mark.parametrize("chains", [1, 4])
def test_the_summary_gives_the_tail_size_that_the_diagnosis_judges(chains):
    posterior = bm.Model.named("garch").sample(RETURNS, 4000 // chains, chains=chains, **OPTIONS)
    draws = posterior.idata.posterior["alpha"].to_numpy().reshape(chains, -1)
    sizes = [array_stats.ess(draws, method="quantile", prob=prob) for prob in (0.05, 0.95)]
    column = posterior.summary()["ess_tail"]
    assert column["alpha"] == pytest.approx(min(sizes))
    assert column.min() >= posterior.diagnose().min_ess_tail
