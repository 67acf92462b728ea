"""The coordinates that follow a bend leave the posterior as it is."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayes_mgarch.inference.mcmc.straightening import Quantiles, Straightening
from bayes_mgarch.kernels.tape import lower
from bayes_mgarch.parts.arrays import NUMPY


@pytest.mark.parametrize("pivot", [-3.0, 0.7, 9.0])
def test_the_map_and_its_jacobian_agree_with_finite_differences(pivot):
    rng = np.random.default_rng(0)
    roots = np.tril(rng.uniform(0.5, 1.5, (4, 3, 3)))
    nodes = np.arange(4.0)
    quantiles = Quantiles.of(nodes, np.array([-4.0, 0.0, -3.0, -3.5]))
    bend = Straightening(1, np.array([0, 2, 4]), nodes, rng.normal(size=(4, 5)), roots, quantiles)
    point = rng.normal(size=5)
    point[1] = pivot
    symbol = pt.dvector()
    image, log_slope = lower({symbol: (5,)}, list(bend.image(symbol)), {}, 1)(point)
    steps = 1e-6 * np.eye(5)
    jacobian = (bend.undo(point + steps) - bend.undo(point - steps)) / 2e-6
    np.testing.assert_allclose(image, bend.undo(point))
    assert log_slope == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)


def test_a_normal_score_is_mapped_to_the_quantile_of_the_traced_density():
    nodes = np.linspace(0.05, 25, 60)
    law = stats.gamma(4)
    scores = np.linspace(-2, 2, 9)
    found, slopes = Quantiles.of(nodes, law.logpdf(nodes)).at(NUMPY, scores)
    np.testing.assert_allclose(found, law.ppf(stats.norm.cdf(scores)), rtol=0.03)
    np.testing.assert_allclose(slopes, stats.norm.pdf(scores) / law.pdf(found), rtol=0.05)
