"""The kernels, the scan that defines them, and plain loops all give one likelihood."""

import re
from dataclasses import replace

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode

import bayes_mgarch as bm
from tests import loops, marginwise_loops
from tests.cases import COMBINATIONS, MARGINWISE, PARTS

ALL = list(dict.fromkeys(COMBINATIONS + PARTS + MARGINWISE))
#: Between them these use every kernel, so their PyTensor Ops are checked as well as the tape.
AS_OPS = [x for x in PARTS if re.search(r"TseTsui|BEKK\(structure=full|corrected|OGARCH", str(x))]
AS_OPS += MARGINWISE[:3]
FIRSTS = {
    case
    for role in ("variance", "correlation")
    for case in {type(getattr(x.model, role)): x for x in reversed(PARTS)}.values()
} | {MARGINWISE[0]}
# Run each graph as it is written, without a compiler.
PLAIN = Mode(linker="py", optimizer=None)


def value_and_gradient(pymc_model, point):
    log_density, inputs = pymc_model.logp(), pymc_model.value_vars
    with pytensor.config.change_flags(mode=PLAIN):
        outputs = [log_density, *pytensor.grad(log_density, inputs)]
        function = pytensor.function(inputs, outputs, mode=PLAIN)
        shapes = [tuple(each.shape.eval(mode=PLAIN)) for each in pymc_model.free_RVs]
        pieces = np.split(point, np.cumsum([np.prod(each, dtype=int) for each in shapes])[:-1])
        with np.errstate(all="ignore"):  # Branches that are not taken are evaluated too.
            value, *gradients = function(*map(np.reshape, pieces, shapes))
    return value, np.concatenate([each.ravel() for each in gradients])


def assert_same(actual, expected):
    assert_allclose(actual[0], expected[0], rtol=1e-9)
    assert_allclose(actual[1], expected[1], rtol=1e-9, atol=1e-12 * np.abs(expected[1]).max())


def waits_for_the_long_run(case):
    """Scan is slow, so `make test` keeps the first case of each variance and of each correlation.

    The others still meet a plain loop and finite differences there.
    """
    return case not in FIRSTS or bool(re.search("Markov|VEC|Factor|Matrix", str(case)))


@pytest.mark.parametrize(
    "case",
    [pytest.param(x, marks=[pytest.mark.validation] * waits_for_the_long_run(x)) for x in ALL],
    ids=str,
)
def test_kernels_equal_scan_in_value_and_gradient(case):
    returns = case.returns()
    density = case.density(returns)
    point, inputs = case.point(density), case.inputs(returns)
    scan = value_and_gradient(case.model.to_pymc(returns, "scan", **inputs), point)
    assert_same(density.program.value_and_gradient(point), scan)
    if case in AS_OPS:
        assert_same(value_and_gradient(case.model.to_pymc(returns, **inputs), point), scan)


@pytest.mark.parametrize("case", ALL, ids=str)
def test_gradient_equals_finite_differences(case):
    density = case.density(case.returns(150))
    density = density.softened(density.table.structure.effort.softness)
    point, program = case.point(density), density.program
    steps = 1e-6 * np.eye(len(point))
    numerical = (program.map(point + steps)[0] - program.map(point - steps)[0]) / 2e-6
    assert_allclose(program.value_and_gradient(point)[1], numerical, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("case", ALL, ids=str)
def test_likelihood_equals_a_plain_loop(case):
    returns = case.returns(70)
    params = case.fix(returns).params
    source = marginwise_loops if case in MARGINWISE else loops
    density, variance, _ = source.filter_returns(
        case.model, params, returns, **case.inputs(returns)
    )
    fit = case.fix(returns, params)
    assert_allclose(fit.loglik, density.sum(), rtol=1e-10)
    assert_allclose(fit.volatility() ** 2, variance, rtol=1e-10)


@pytest.mark.parametrize("case", PARTS, ids=str)
def test_jittered_starts_have_a_finite_density_and_gradient(case):
    density = case.density(case.returns(300))
    density = density.softened(density.table.structure.effort.softness)
    # Coefficients of any sign are sampled as they are, and a unit jitter makes variances negative.
    reach = 0.1 if "omega_raw" in density.table.entries else 1
    for jitter in np.random.default_rng(0).uniform(-reach, reach, (100, density.table.size)):
        value, gradient = density.program.value_and_gradient(
            density.guess() + jitter * density.units()
        )
        assert np.isfinite([value, *gradient]).all()


@pytest.mark.parametrize("case", [x for x in PARTS if isinstance(x.model.start, str)], ids=str)
def test_units_move_the_posterior_density_by_their_jacobians_alone(case):
    factors, found = np.array([1e-4, 10.0, 100.0][: case.n]), []
    if isinstance(case.model.variance, bm.MatrixEGARCH):  # It takes only a common change of units.
        factors[:] = 100.0
    for returns in (case.returns(), case.returns() * factors):
        if found and getattr(case.model.variance, "shift", 0):  # A shift is in the data's units.
            variance = replace(case.model.variance, shift=case.model.variance.shift * factors)
            case = replace(case, model=replace(case.model, variance=variance))
        density = case.density(returns)
        found.append(density.program(case.point(density))[0] + np.log(density.units()).sum())
    assert found[1] == pytest.approx(found[0] - 45 * np.log(factors).sum(), abs=1e-7)
