import numpy as np
from numpy.testing import assert_allclose

from bayes_mgarch.inference.mcmc.reparameterisation import Reparameterisation
from tests.cases import case


def test_the_warped_density_is_the_density_times_the_jacobian():
    example = case()
    density = example.density(example.returns())
    warp = Reparameterisation(
        np.array([4, 5, 6]), np.array([300.0, 4.0, 25.0]), np.array([3]), np.array([80.0])
    )
    plain = example.point(density)
    point = warp.apply(plain)
    assert_allclose(warp.undo(point), plain, atol=1e-10)
    slopes = (warp.undo(point + 1e-6) - warp.undo(point - 1e-6)) / 2e-6
    assert_allclose(np.exp(warp.log_slopes(point)), slopes, rtol=1e-6)
    expected = density.program(plain)[0] + np.log(slopes).sum()
    assert_allclose(density.reparameterised(warp)(point)[0], expected, atol=1e-6)
