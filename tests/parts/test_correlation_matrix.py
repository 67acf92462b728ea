import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.correlation import matrix
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.prior import Prior


@pytest.mark.parametrize("eta", [1.0, 3.0])
def test_the_vine_prior_is_lkj_and_the_map_inverts(eta):
    n, layout = 4, Layout((0, 1, 2, 3))
    prior = matrix.translate_prior("corr", Prior("LKJCorr", eta=eta), layout)["corr_vine"].arguments
    vine = np.random.default_rng(0).beta(prior["alpha"], prior["beta"], (5000, 6))
    corr = matrix.entries("corr", layout)[1].formula(Values(NUMPY, {"corr_vine": vine}))
    # Under LKJ every correlation has this marginal.
    marginal = stats.beta(eta - 1 + n / 2, eta - 1 + n / 2, loc=-1, scale=2)
    for i, j in zip(*np.tril_indices(n, -1), strict=True):
        assert stats.kstest(corr[:, i, j], marginal.cdf).pvalue > 1e-4
    assert_allclose(matrix.translate_pin("corr", corr[0])["corr_vine"], vine[0])
