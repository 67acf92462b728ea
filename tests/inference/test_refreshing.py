"""Metropolis steps from a fitted mixture keep a density, and correct a sample that misweighs it."""

import numpy as np
import pytest
from scipy import stats

from bayes_mgarch.inference.mcmc.refreshing import moved


def log_density(points):
    """A banana with 70% of the mass, and a distant normal with the rest."""
    x, y = points.T
    banana = stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2, 0.5)
    return np.logaddexp(np.log(0.7) + banana, np.log(0.3) + stats.norm.logpdf(points, -8).sum(1))


@pytest.mark.parametrize(("share", "steps"), [(0.3, 1), (0.6, 9)])
def test_the_draws_end_with_the_right_distribution(share, steps):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 6000))
    far = rng.random((6000, 1)) < share
    points, fresh = moved(
        log_density, np.where(far, np.c_[x, noise] - 8, np.c_[x, x**2 + noise / 2]), steps, rng
    )
    assert fresh.mean() > 0.5
    x, y = points[points[:, 1] > -3].T
    assert len(x) / 6000 == pytest.approx(0.7, abs=0.02)
    assert stats.kstest(x, "norm").pvalue > 0.01
    assert stats.kstest(2 * (y - x**2), "norm").pvalue > 0.01


def test_the_tails_keep_their_weight_where_the_mixture_has_many_parameters():
    rng = np.random.default_rng(1)

    def laplace(points):
        return -np.abs(points).sum(axis=1)

    runs = [moved(laplace, rng.laplace(size=(1000, 12)), 18, rng)[0] for _ in range(6)]
    assert np.var(runs) == pytest.approx(2.0, abs=0.05)


def test_a_condition_that_is_checked_after_several_steps_is_kept_exactly():
    rng = np.random.default_rng(0)
    exact = stats.truncnorm(-0.5, np.inf)

    def normal(points):
        return -(points**2).sum(axis=1) / 2

    start = exact.rvs((6000, 2), random_state=rng)
    points, fresh = moved(normal, start, 9, rng, lambda x: (x > -0.5).all(axis=1))
    assert fresh.mean() > 0.5
    assert (fresh == (points != start).any(axis=1)).all()
    assert points.min() > -0.5
    assert stats.kstest(points.ravel(), exact.cdf).pvalue > 0.01
