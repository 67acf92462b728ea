"""Priors and pins by name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_mgarch as bm
from tests import datasets
from tests.cases import Case

RETURNS = datasets.sp500().iloc[-600:]


def sample(**options):
    return bm.Model(**options).sample(RETURNS, random_seed=1, progressbar=False)


def test_a_firm_prior_moves_its_parameter():
    summary = sample(priors={"persistence": bm.Prior("Beta", alpha=8000, beta=2000)}).summary()
    assert summary["mean"]["persistence"] == pytest.approx(0.8, abs=0.01)


def test_pinning_gamma_gives_garch_with_its_prior():
    densities = [
        Case(model).density(RETURNS)
        for model in (bm.Model(fixed={"gamma": 0}), bm.Model(bm.GARCH()))
    ]
    point = Case(bm.Model()).point(densities[1])
    assert_allclose(*(each.program(point)[0] for each in densities), rtol=1e-12)


def test_a_pinned_parameter_is_reported_at_its_value():
    summary = sample(fixed={"nu": 6, "gamma": 0}).summary()
    assert summary.loc[["nu", "gamma"], ["mean", "sd"]].to_numpy().tolist() == [[6, 0], [0, 0]]


@pytest.mark.parametrize(
    ("name", "prior", "base", "lower", "upper"),
    [
        ("nu", bm.Prior("Normal", mu=3, sigma=4), stats.norm(3, 4), 2, np.inf),
        ("nu", bm.Prior("Gamma", alpha=2, beta=0.1), stats.gamma(2, scale=10), 2, np.inf),
        ("persistence", bm.Prior("StudentT", nu=4, mu=0.9, sigma=0.2), stats.t(4, 0.9, 0.2), 0, 1),
        ("asymmetry", bm.Prior("Uniform", lower=-3, upper=0.5), stats.uniform(-3, 3.5), -1, 0.5),
        ("omega", bm.Prior("Cauchy", alpha=0, beta=1), stats.cauchy(), 0, np.inf),
    ],
)
def test_a_prior_is_cut_to_the_domain_and_normalised(name, prior, base, lower, upper):
    case = Case(bm.Model(priors={name: prior}))
    density = case.density(RETURNS)
    point = case.point(density)[None]
    value, mass = density.constrain(point)[name].item(), integrate.quad(base.pdf, lower, upper)[0]
    found = density.log_priors(point)[0, [free.name for free in density.table.free].index(name)]
    assert lower < value < upper
    assert_allclose(found, np.log(base.pdf(value) / mass), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"persistance": bm.Prior("Flat")}}, "Did you mean 'persistence'"),
        ({"fixed": {"gama": 0}}, "Did you mean 'gamma'"),
        ({"variance": bm.GARCH(), "fixed": {"gamma": 0}}, "Unknown parameter"),
        ({"fixed": {"dcc_a": 0.1}}, "Unknown parameter"),
        ({"fixed": {"nu": 2}}, "nu must lie in"),
        ({"fixed": {"omega": -1}}, "omega must lie in"),
        ({"fixed": {"mu": [0, 1]}}, "must be a number or have shape"),
        ({"fixed": {"mu": {"Dow": 0}}}, "Unknown series 'Dow'"),
        ({"priors": {"nu": bm.Prior("Beta", alpha=1, beta=1)}}, "no mass"),
        ({"priors": {"nu": bm.Prior("Flat")}, "fixed": {"nu": 5}}, "cannot also have a prior"),
        ({"priors": {"mu": bm.Prior("Normal", sigma=-1)}}, "sigma > 0"),
        ({"correlation": bm.DCC()}, "at least two series"),
        ({"variance": bm.GJR}, r"Call it: GJR\(\)"),
        ({"start": "sampel"}, "Did you mean 'sample'"),
    ],
)
def test_a_mistaken_model_is_refused_with_the_cause(options, message):
    with pytest.raises(bm.ModelError, match=message):
        sample(**options)


def test_a_mistaken_prior_is_refused():
    with pytest.raises(bm.ModelError, match="Did you mean 'Normal'"):
        bm.Prior("Norml")
    with pytest.raises(bm.ModelError, match="Did you mean 'sigma'"):
        bm.Prior("Normal", sigm=1)
