"""Pareto smoothing gives what ArviZ gives."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from bayes_mgarch.inference.importance import pareto_smoothed


@pytest.mark.parametrize(("count", "efficiency"), [(100, 1.0), (4000, 1.0), (4000, 0.3)])
def test_the_weights_and_their_shapes_are_those_of_arviz(count, efficiency):
    ratios = np.random.default_rng(0).normal(size=(4, count)) * np.c_[[0.1, 1, 3, 8]]
    found = pareto_smoothed(ratios, efficiency)
    for ours, theirs in zip(found, array_stats.psislw(-ratios, efficiency), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_tied_weights_are_left_alone_and_judged_by_their_number():
    ratios = np.array([[0.0] * 1000, [0.0] + [-20.0] * 999])
    weights, k = pareto_smoothed(ratios, 1.0)
    np.testing.assert_allclose(np.diff(weights), np.diff(ratios))
    assert k.tolist() == [0.0, np.inf]
