import subprocess
import sys

import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.adapters import sampler
from bayes_mgarch.fit.state import state_of
from tests import datasets


def sample(returns, model=None, **options):
    return (model or bm.Model()).sample(returns, random_seed=1, progressbar=False, **options)


def test_posterior_of_ardia_and_hoogerheide():
    vague = bm.Prior("HalfNormal", sigma=np.sqrt(1000))
    priors = {
        "omega": vague,
        "alpha": vague,
        "beta": vague,
        "nu": bm.Prior("Exponential", lam=0.01),
    }
    # They start at h_1 = omega; this is its posterior mean.
    model = bm.Model(bm.GARCH(), None, bm.StudentT(), bm.Zero(), priors, start=0.035)
    returns = datasets.reference("dem2gbp.csv")["ret"][:750]
    posterior = sample(returns, model, draws=2500)
    ours = posterior.summary().loc[["omega", "alpha", "beta", "nu"]]
    published, error = [0.0345, 0.2360, 0.6832, 6.40], np.array([0.0017, 0.0076, 0.0116, 0.20])
    assert (np.abs(ours["mean"] - published) < 3 * error).all()
    assert_allclose(ours["sd"], [0.0138, 0.0647, 0.0835, 1.52], rtol=0.2)
    assert 0.8 < posterior.summary()["mean"]["stationary"] < 1
    # Weighted to their start exactly, the means are those of a long importance sample.
    omega, alpha, beta, nu = draws = [state_of(posterior).flat[name].ravel() for name in ours.index]
    h, log_weight = np.array([omega, 0.035 + 0 * omega]), 0
    for r in returns[:150]:
        log_weight += np.array([1, -1]) @ stats.t.logpdf(r, nu, scale=np.sqrt(h * (nu - 2) / nu))
        h = omega + alpha * r**2 + beta * h
    means = np.average(draws, axis=1, weights=np.exp(log_weight))
    assert (np.abs(means - [0.0354, 0.2431, 0.6814, 6.02]) < 0.06 * ours["sd"]).all()


def test_a_second_fit_to_other_data_compiles_nothing(dcc_posterior):
    with event.install_recorder("numba:run_pass") as compilations:
        sample(
            datasets.indices().iloc[-777:].set_axis(["a", "b"], axis=1) / 100, dcc_posterior.model
        )
    assert compilations.buffer == []


def test_units_do_not_change_the_posterior(sp500_posterior):
    plain, small = sp500_posterior.summary(), sample(datasets.sp500() / 1e4).summary()
    factor = plain["median"] * 0 + 1
    factor[["mu", "omega", "long_run_volatility"]] = 1e4, 1e8, 1e4
    width = plain["eti95_ub"] - plain["eti95_lb"]
    assert (np.abs(small["median"] * factor - plain["median"]) < 0.04 * width).all()


@pytest.mark.usefixtures("sp500_posterior")  # It leaves the kernels in the cache for both.
def test_a_seed_gives_the_same_draws_in_another_process():
    code = (
        "import sys, numpy as np, bayes_mgarch as bm; from tests.datasets import sp500\n"
        # Where JAX is installed a dependency imports it, and that draws from NumPy's generator.
        "from importlib.util import find_spec; find_spec('jax') and __import__('jax')\n"
        "before = np.random.get_state()[1].copy()\n"
        "cores = int(sys.argv[1])\n"
        "fit = bm.Model().sample(sp500(), random_seed=1, progressbar=False, cores=cores)\n"
        "assert (np.random.get_state()[1] == before).all()\n"
        "print(repr(float(fit.summary()['mean']['beta'])))"
    )
    first, second = (
        float(subprocess.check_output([sys.executable, "-c", code, cores], cwd=datasets.ROOT))
        for cores in "12"
    )
    assert first == second


def test_a_short_run_warns_in_words():
    with pytest.warns(bm.ConvergenceWarning, match="effective sample size of .* Pass ess=400"):
        posterior = sample(datasets.sp500(), draws=30, tune=30)
    assert not posterior.diagnose().ok


@pytest.mark.parametrize(
    "options", [{"draws": 1, "chains": 1}, {"draws": 20, "chains": 1, "tune": 1}]
)
def test_the_smallest_runs_still_give_a_summary(options):
    with pytest.warns(bm.ConvergenceWarning):
        posterior = sample(datasets.sp500()[:200], **options)
    assert np.isfinite(posterior.summary()["mean"]).all()


@pytest.mark.parametrize("options", [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}])
def test_bad_settings_are_refused(options):
    with pytest.raises(bm.ModelError, match=next(iter(options))):
        sample(datasets.sp500(), **options)


def test_only_a_nearly_normal_posterior_has_a_short_warm_up(monkeypatch):
    lengths = []
    run = sampler.sample

    def recorded(target, **options):
        lengths.append(options["tune"])
        return run(target, **options)

    monkeypatch.setattr(sampler, "sample", recorded)
    returns = datasets.sp500()
    for dates, tune in ((5000, None), (5000, 150), (150, None)):
        bm.Model().sample(returns.iloc[-dates:], tune=tune, random_seed=1, progressbar=False)
    assert lengths[:3] == [100, 150, 400]
