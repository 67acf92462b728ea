import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from tests.cases import case
from tests.forecast.tools import SKEW, one, posterior_of


@pytest.fixture(scope="module")
def fits():
    three = case(correlation=bm.DCC())
    returns = three.returns(80)
    return [three.fix(returns, {**three.params(returns), "beta": x}) for x in (0.5, 0.7, 0.8)]


def test_weights_solve_each_draws_covariance(fits):
    solved = np.array([np.linalg.inv(fit.covariance()).sum(axis=-1) for fit in fits])
    solved /= solved.sum(axis=-1, keepdims=True)
    assert_allclose(posterior_of(fits).minimum_variance_weights(), solved.mean(axis=0))
    assert_allclose(posterior_of(fits).minimum_variance_weights(0.5), np.median(solved, axis=0))


def test_a_hedge_ratio_is_the_covariance_over_the_hedges_variance(fits):
    ratios = [h[:, 2, 0] / h[:, 0, 0] for h in (fit.covariance().to_numpy() for fit in fits)]
    found = posterior_of(fits).hedge_ratio("C", "A")
    assert_allclose(found, np.mean(ratios, axis=0))
    assert found.index.equals(fits[0].returns.index)


def test_what_has_no_answer_is_refused(fits):
    with pytest.raises(bm.ModelError, match="at least two series"):
        bm.Model().fix(one(50), SKEW).minimum_variance_weights()
    with pytest.raises(bm.ModelError, match="Unknown series 'Z'"):
        fits[0].hedge_ratio("A", "Z")
    with pytest.raises(bm.ModelError, match="Name two series"):
        fits[0].hedge_ratio("A", "A")
