"""Data and events that have brought users of other packages to grief."""

import os
import signal
import threading
import warnings

import numpy as np
import nutpie
import pytest

import bayes_mgarch as bm
from tests import datasets

RNG = np.random.default_rng(0)
INDEX = datasets.sp500()[-600:].to_numpy()
STALE = np.where(RNG.random(600) < 0.2, 0.0, INDEX) * (np.arange(600) // 50 != 4)
INTEGRATED = {"mu": 0, "omega": 0.001, "alpha": 0.08, "gamma": 0, "beta": 0.9199, "nu": 8, "xi": 1}


def sample(returns):
    """Give the posterior, and what was said of it."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", bm.BayesMgarchWarning)
        posterior = bm.Model().sample(returns, 400, chains=2, random_seed=1, progressbar=False)
    said = " ".join(str(each.message) for each in heard)
    assert np.isfinite(posterior.summary()["median"]).all()
    assert posterior.diagnose().ok != ("Sampling is in doubt" in said)
    return posterior, said


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        (np.c_[INDEX, INDEX + 0.011 * RNG.standard_normal(600)], "almost collinear"),
        (np.where(np.arange(600) == 300, -50 * INDEX.std(), INDEX), "may dominate the fit"),
        (STALE, "no trades"),
    ],
    ids=["correlation 0.9999", "a 50-sigma day", "stale prices"],
)
def test_suspect_data_give_a_finite_fit_and_a_warning(returns, words):
    assert words in sample(returns)[1]


def test_white_noise_gives_a_flat_volatility():
    volatility = sample(RNG.standard_normal(1000))[0].volatility()
    assert np.abs(volatility - 1).mean().item() < 0.08


def test_nearly_integrated_data_give_a_persistence_near_one():
    posterior, _ = sample(bm.Model().simulate(INTEGRATED, 2000, random_seed=1)[0])
    assert 0.985 < posterior.summary()["median"]["persistence"] < 1


def test_units_do_not_change_bayes_factors():
    fits = (bm.Model().sample(INDEX * x, random_seed=1, progressbar=False) for x in (1, 1e-4))
    one, other = (each.bayes_factor({"gamma": 0}) for each in fits)
    assert abs(one.log_bf - other.log_bf) < 4 * np.hypot(one.mc_error, other.mc_error)


@pytest.fixture
def interruptible():
    """A process that a shell starts in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interruption_keeps_the_draws_so_far(monkeypatch):
    real, sent = nutpie.sample, threading.Event()

    def interrupt(chains):
        if chains[0].finished_draws > 2000 and not sent.is_set():
            sent.set()
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(
        nutpie, "sample", lambda *x, **k: real(*x, **k, progress_callback=interrupt)
    )
    with pytest.warns(bm.ConvergenceWarning, match="interrupted. The draws so far"):
        posterior = bm.Model().sample(INDEX, 200_000, chains=1, random_seed=1, progressbar=False)
    assert 1000 < posterior.idata.posterior.sizes["draw"] < 200_000


def test_slow_mixing_under_the_defaults_gets_a_longer_second_run(monkeypatch, capsys):
    monkeypatch.setattr("bayes_mgarch.inference.mcmc.diagnosis.MIN_ESS", 10**6)
    with pytest.warns(bm.ConvergenceWarning, match="effective sample size"):
        posterior = bm.Model.named("garch").sample(INDEX, 500, random_seed=1)
    assert "Sampling again, more slowly" in capsys.readouterr().err
    assert posterior.idata.posterior.sizes["draw"] == 500


def test_a_second_run_that_falls_short_is_remixed_too_whatever_the_warm_up(monkeypatch, capsys):
    monkeypatch.setattr("bayes_mgarch.inference.mcmc.runs.MIN_ESS", 10**6)
    posterior = bm.Model.named("garch").sample(INDEX, 500, 200, random_seed=1)
    assert capsys.readouterr().err.count("Sampling again") == 1
    assert any("remixed" in note for note in posterior.diagnose().notes)
