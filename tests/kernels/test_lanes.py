"""With points in the lanes, a graph gives what the tape gives, or is refused."""

import numpy as np
import pytensor.tensor as pt
import pytest

import bayes_mgarch as bm
from bayes_mgarch.kernels.lanes import LaneProgram, Template
from bayes_mgarch.kernels.lanes.sweeps import LANES
from bayes_mgarch.kernels.tape import lower
from tests import cases

ALONE = [x for x in (*cases.COMBINATIONS, *cases.PARTS, *cases.MARGINWISE) if x.n == 1]
X = pt.tensor("x", shape=(2,))
SCALE = pt.tensor("scale", shape=())
PATH = pt.tensor("path", shape=(None,))


@pytest.mark.parametrize("case", ALONE, ids=str)
def test_every_model_of_one_series_has_the_density_of_the_tape(case):
    density = case.density(case.returns(70))
    points = np.array([case.point(density, seed) for seed in range(LANES + 3)])
    assert isinstance(density.batch, LaneProgram) != density.structure.variance.long_window
    np.testing.assert_allclose(density.batch.map(points), density.program.map(points), rtol=1e-10)


def test_new_data_need_no_trace_and_a_new_prior_no_machine_code():
    plain, other = (
        cases.Case(bm.Model(priors=x)) for x in ({}, {"nu": bm.Prior("Normal", mu=7, sigma=2)})
    )
    densities = [x.density(x.returns(n)) for x, n in ((plain, 60), (plain, 90), (other, 60))]
    first, longer, changed = (density.batch._template for density in densities)
    assert first is longer
    assert [x.kernel for x in first.sweeps] == [x.kernel for x in changed.sweeps]


def both(output, path, points):
    known = {SCALE: np.array(1.7), PATH: path}
    template = Template({X: (2,)}, {SCALE: ()}, {PATH: ()}, [output], lambda _: {})
    tape = lower({X: (2,)}, [output], known, len(path))
    return LaneProgram(template, known).map(points)[0], tape.map(points)[0]


@pytest.mark.parametrize(
    "function",
    [pt.log1p, pt.softplus, pt.sigmoid, pt.gammaln, pt.erf, pt.erfcx, pt.tanh, pt.cos, pt.sqrt],
)
def test_a_rule_is_right_on_every_date_and_outside_the_dates(function):
    rng = np.random.default_rng(0)
    points = np.exp(rng.uniform(-30, 5, (50, 2)))
    output = pt.stack([function(X[0]), function(X[1] * PATH).mean() * SCALE])
    np.testing.assert_allclose(*both(output, rng.random(33), points), rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_a_sum_of_logs_does_not_overflow_or_hide_two_negative_terms(unit):
    path = unit * np.random.default_rng(0).gamma(1, size=5000)
    found, expected = both(pt.log(X[0] * PATH).sum(), path, np.array([[2.0, 0], [-2.0, 0]]))
    assert found[0] == pytest.approx(expected[0], rel=1e-12)
    assert np.isnan(found[1])


@pytest.mark.parametrize(
    "moved",
    [PATH[::-1] * PATH, PATH[1:], PATH[0] * PATH, PATH.cumsum(), PATH / pt.sqrt(PATH.shape[0])],
)
def test_a_graph_that_moves_between_dates_or_computes_with_their_number_is_refused(moved):
    with pytest.raises(NotImplementedError):
        both((X[0] * moved).sum(), np.ones(9), np.ones((1, 2)))
