"""The LM statistics against the auxiliary regressions that define them."""

import numpy as np
import pytest
from statsmodels.api import OLS

from bayes_mgarch.workflows.specification.lm import nested, statistic


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    null = np.column_stack([np.ones(300), rng.normal(size=(300, 2))])
    return rng.standard_t(8, 300), null, rng.normal(size=(300, 2)), rng.normal(size=(300, 3))


def test_each_block_is_tested_given_those_before_it(problem):
    z, null, first, second = problem
    surprise = OLS(z**2 - 1, null).fit().resid
    cases = [(null, first), (np.c_[null, first], second), (null, np.c_[first, second])]
    for score, (given, added) in zip(nested(z, null, [first, second]), cases, strict=True):
        gain = OLS(surprise, given).fit().ssr - OLS(surprise, np.c_[given, added]).fit().ssr
        apart = np.column_stack([OLS(each, given).fit().resid for each in added.T])
        robust = len(z) - OLS(np.ones(len(z)), surprise[:, None] * apart).fit().ssr
        found = statistic(score)
        assert found.df == added.shape[1]
        assert found.plain == pytest.approx(len(z) * gain / (surprise @ surprise))
        assert found.robust == pytest.approx(robust)


def test_terms_that_the_null_has_already_add_no_degree_of_freedom(problem):
    z, null, first, _ = problem
    padded = np.c_[first, 1e8 * null[:, 1], np.zeros(len(z))]
    found, expected = (statistic(nested(z, null, [each])[0]) for each in (padded, first))
    assert (found.df, found.plain) == (2, pytest.approx(expected.plain))
    assert statistic(nested(z, null, [null])[0]).p_value(True) == 1


def test_the_joint_test_does_not_count_the_same_evidence_twice(problem):
    z, null, first, _ = problem
    score = nested(z, null, [first])[0]
    alone, twice = statistic(score), statistic(score, score)
    assert (twice.plain, twice.robust) == pytest.approx((alone.plain, alone.robust))
