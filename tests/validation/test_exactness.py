"""Corrected draws against random-walk Metropolis and importance sampling of the exact posterior."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from tests import datasets
from tests.validation.tools import sample

pytestmark = pytest.mark.validation


def metropolis(posterior, n_steps, n_chains=100):
    """Run many chains, from the posterior's draws, for far longer than they take to forget them."""
    rng, density, points = (
        np.random.default_rng(1),
        state_of(posterior).density,
        state_of(posterior).points,
    )
    root = np.linalg.cholesky(np.cov(points.T)) * 1.2 / np.sqrt(points.shape[1])
    x = points[rng.choice(len(points), n_chains)]
    value, kept = density.log_density(x), []
    for step in range(n_steps):
        proposal = x + rng.standard_normal(x.shape) @ root.T * rng.choice([0.3, 1], (n_chains, 1))
        proposed = density.log_density(proposal)
        accepted = np.log(rng.random(n_chains)) < proposed - value
        x, value = np.where(accepted[:, None], proposal, x), np.where(accepted, proposed, value)
        if step >= n_steps // 3 and step % 20 == 0:
            kept.append(x)
    return density.constrain(np.vstack(kept))


def assert_agrees(posterior, draws):
    for name in state_of(posterior).table.coefficients:
        ours, theirs = (
            each[name][:, state_of(posterior).table.shown(name)]
            for each in (state_of(posterior).flat, draws)
        )
        shift, ratio = (ours.mean(0) - theirs.mean(0)) / theirs.std(0), ours.std(0) / theirs.std(0)
        print(name, "shift in sds", shift.round(2), "ratio of sds", ratio.round(2))
        assert (np.abs(shift) < 0.2).all()
        assert (np.abs(ratio - 1) < 0.2).all()


def test_damgarch_equals_metropolis_and_its_evidence_importance_sampling():
    model = bm.Model(bm.DAMGARCH(common_psi=True), errors=bm.Normal())
    posterior = sample(model, datasets.sp500()[-500:], "DAGARCH")
    assert_agrees(posterior, metropolis(posterior, 3000))
    points = state_of(posterior).points
    proposal = stats.multivariate_t(points.mean(axis=0), np.cov(points.T), df=5, seed=1)
    proposed = proposal.rvs(200_000)
    expected = logsumexp(
        state_of(posterior).density.log_density(proposed) - proposal.logpdf(proposed)
    ) - np.log(200_000)
    print(posterior.evidence(), f"Importance sampling: {expected:.3f}")
    assert posterior.evidence().log_evidence == pytest.approx(expected, abs=0.05)


def test_negative_spillovers_equal_metropolis_and_every_draw_is_admissible():
    model = bm.Model(bm.VectorGARCH("all", negative=True), bm.CCC(), bm.Normal(), bm.Zero())
    truth = {
        "omega": 0.1,
        "alpha": [[0.12, 0.08], [0.05, 0.12]],
        "beta": [[0.8, -0.06], [0.03, 0.68]],
        "corr": 0.3,
    }
    posterior = sample(model, model.simulate(truth, 600, random_seed=1), "negative spillovers")
    draws = zip(
        *(state_of(posterior).flat[name][::4] for name in ("omega", "alpha", "beta")), strict=True
    )
    assert all(bm.check_nonnegativity(*each).holds for each in draws)
    assert state_of(posterior).structure.admissible(state_of(posterior).values).all()
    assert_agrees(posterior, metropolis(posterior, 2400))
