"""The evidence against integrals that share no code with the package."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_mgarch as bm
from bayes_mgarch.inference.mcmc import bridge
from tests import datasets

RETURNS = datasets.sp500().iloc[-250:]


def sample(model, returns=RETURNS, seed=1, **options):
    return model.sample(returns, random_seed=seed, progressbar=False, **options)


def log_likelihood(omega, alpha, beta, nu):
    """Zero-mean GARCH-t from h_1 = 1."""
    h, total = 1.0, 0.0
    for r in RETURNS:
        total = total + stats.t.logpdf(r, nu, scale=np.sqrt(h * (nu - 2) / nu))
        h = omega + alpha * r**2 + beta * h
    return total


def garch(**options):
    return bm.Model(bm.GARCH(), None, bm.StudentT(), bm.Zero(), start=1.0, **options)


def test_equals_quadrature_under_truncated_priors():
    priors = {"nu": bm.Prior("Normal", mu=3, sigma=4), "omega": bm.Prior("Normal", mu=0, sigma=0.1)}
    model = garch(priors=priors, fixed={"persistence": 0.95, "news_share": 0.2})
    omega, nu = np.meshgrid((np.arange(120) + 0.5) * 0.003, 2 + (np.arange(150) + 0.5) * 0.12)
    prior = stats.halfnorm.logpdf(omega, scale=0.1) + stats.truncnorm.logpdf(
        nu, -0.25, np.inf, 3, 4
    )
    exact = logsumexp(log_likelihood(omega, 0.19, 0.76, nu) + prior) + np.log(0.003 * 0.12)
    found = sample(model).evidence()
    assert found.log_evidence == pytest.approx(exact, abs=0.02)
    assert 0 < found.mc_error < 0.02


def test_equals_the_mean_likelihood_under_the_default_priors():
    rng, n = np.random.default_rng(0), 60_000
    # Two parameters come from narrower distributions than their priors, and are weighted back.
    omega, nu = stats.lognorm(1.0, scale=0.04), stats.lognorm(0.8, loc=2, scale=3)
    omegas, nus = omega.rvs(n, rng), nu.rvs(n, rng)
    persistence, share = rng.beta(5, 1, n), rng.beta(1.5, 6, n)
    weights = stats.lognorm(2, scale=0.03 * RETURNS.var(ddof=0)).logpdf(omegas) - omega.logpdf(
        omegas
    )
    weights += (
        stats.gamma(2, scale=10).logpdf(nus) - stats.gamma(2, scale=10).logsf(2) - nu.logpdf(nus)
    )
    weights += log_likelihood(omegas, persistence * share, persistence * (1 - share), nus)
    exact = logsumexp(weights) - np.log(n)
    assert sample(garch()).evidence().log_evidence == pytest.approx(exact, abs=0.05)


def test_units_shift_the_evidence_by_the_jacobian():
    percent, fraction = (sample(bm.Model(), RETURNS * x).evidence() for x in (1, 0.01))
    assert fraction.log_evidence - percent.log_evidence == pytest.approx(
        250 * np.log(100), abs=0.06
    )


@pytest.mark.parametrize("n_series", [1, pytest.param(2, marks=pytest.mark.validation)])
def test_the_stated_error_is_the_spread_over_seeds(n_series):
    returns = datasets.indices().iloc[-400:, :n_series]
    found = [sample(bm.Model(), returns, seed).evidence() for seed in range(16)]
    spread = np.std([each.log_evidence for each in found], ddof=1)
    assert 0.6 < spread / np.mean([each.mc_error for each in found]) < 1.6


def test_a_repeat_gives_the_same_figure(sp500_posterior):
    assert sp500_posterior.evidence() == sp500_posterior.evidence() != sp500_posterior.evidence(2)


def test_an_improper_prior_is_an_error():
    with pytest.raises(bm.ModelError, match="prior of mu is improper"):
        sample(bm.Model(priors={"mu": bm.Prior("Flat")})).evidence()


def test_too_few_draws_give_a_warning():
    with pytest.warns(bm.ConvergenceWarning):
        posterior = sample(bm.Model(), datasets.indices().iloc[-250:], draws=20)
    with pytest.warns(bm.ReliabilityWarning, match="evidence is unreliable"):
        assert posterior.evidence().doubts


def test_a_proposal_that_misses_the_posterior_gives_an_infinite_error():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(200, 1))
    near = bridge.Gaussian(draws + 0.5)
    far = bridge.Gaussian(draws + 40)
    errors = [
        bridge._bridge(lambda x: -(x[:, 0] ** 2) / 2, x, draws, 1, rng).error for x in (near, far)
    ]
    assert errors[0] < 0.1
    assert errors[1] == np.inf
