"""The coordinates that follow a bend leave the posterior as it is."""

import numpy as np
import pytensor.tensor as pt
import pytest

from bayes_mgarch.inference.straightening import Straightening
from bayes_mgarch.kernels.tape import lower


@pytest.mark.parametrize("pivot", [-3.0, 0.7, 9.0])
def test_the_map_and_its_jacobian_agree_with_finite_differences(pivot):
    rng = np.random.default_rng(0)
    roots = np.tril(rng.uniform(0.5, 1.5, (4, 3, 3)))
    bend = Straightening(1, np.array([0, 2, 4]), np.arange(4.0), rng.normal(size=(4, 3)), roots)
    point = rng.normal(size=5)
    point[1] = pivot
    symbol = pt.dvector()
    image, log_slope = lower({symbol: (5,)}, list(bend.image(symbol)), {}, 1)(point)
    steps = 1e-6 * np.eye(5)
    jacobian = (bend.undo(point + steps) - bend.undo(point - steps)) / 2e-6
    np.testing.assert_allclose(image, bend.undo(point))
    assert log_slope == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
