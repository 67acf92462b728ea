"""Paths that bounce off boundaries, on a density that rejection sampling draws exactly."""

import numpy as np
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats

from bayes_mgarch.kernels.tape import lower
from bayes_mgarch.kernels.tape.bouncing import Bouncer

MEAN = np.array([-0.7, 0.3, 0.0])


def conditions(x):
    """Two planes meet in a sharp corner, away from the mean, and a ball is cut out."""
    return [x[0], x[1] - x[0], (x[0] - 0.3) ** 2 + (x[1] - 1.2) ** 2 + x[2] ** 2 - 0.25]


def chain(n, normals, steepness=0.0):
    """Beyond the boundary the density is zero, but `steepness` gives it a slope there."""
    x = pt.tensor(shape=(3,))
    gaps = pt.stack(conditions(x))
    density = -0.5 * ((x - MEAN) ** 2).sum() + pt.where((gaps < 0).any(), -np.inf, 0.0)
    density += steepness * pt.where((gaps < 0).any(), x.sum(), 0.0)
    penalties = {"true": (pt.minimum(gaps, 0) ** 2).sum(), "wrong": (x**3).sum(), "none": 0 * x[0]}
    graphs = (density, penalties[normals])
    bouncer = Bouncer(*(lower({x: (3,)}, [graph], {}, 100) for graph in graphs))
    rng = np.random.default_rng(0)
    moves = [(np.array([0.1, 0.3, 0.0]), None)]
    basis = np.array([[0.5, 0.1, 0.0], [0.3, 0.6, 0.0], [0.0, 0.2, 1.0]])
    for _ in range(n):
        moves.append(bouncer.move(moves[-1][0], basis, 0.4, rng))
    return np.array([x for x, _ in moves[1:]]), [x for _, x in moves[1:]]


@pytest.mark.parametrize(
    ("normals", "steepness"), [("true", 0.0), ("wrong", 0.0), ("none", 0.0), ("true", 1e3)]
)
def test_draws_are_exact_whatever_the_normal_and_the_slope_beyond_the_boundary(normals, steepness):
    points, _ = chain(60_000, normals, steepness)
    exact = MEAN + np.random.default_rng(1).standard_normal((4_000_000, 3))
    exact = exact[np.min(conditions(exact.T), axis=0) >= 0]
    assert np.min(conditions(points.T)) >= 0
    ours, theirs = (
        np.array([*x, *x**2, *(np.array(conditions(x)) < 0.1)]) for x in (points.T, exact.T)
    )
    errors = np.hypot(array_stats.mcse(ours[:, None]), theirs.std(axis=1) / len(exact) ** 0.5)
    assert (errors < 0.03 * theirs.std(axis=1)).all()  # Else the check below has no power.
    assert (np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) < 4 * errors).all()


def test_a_true_normal_keeps_the_path_going_and_its_energy():
    def acceptance(normals):
        return np.mean([transition.acceptance for transition in chain(2000, normals)[1]])

    assert acceptance("true") > 0.85 > 0.7 > acceptance("none")


def test_a_steep_slope_beyond_the_boundary_causes_no_divergence():
    assert not any(transition.diverging for transition in chain(2000, "true", 1e3)[1])


def test_the_statistics_are_those_of_the_draw():
    points, statistics = chain(200, "true")
    logp = np.array([transition.logp for transition in statistics])
    np.testing.assert_allclose(logp, -0.5 * ((points - MEAN) ** 2).sum(axis=1))
    assert all(
        transition.energy > -transition.logp and not transition.diverging
        for transition in statistics
    )
