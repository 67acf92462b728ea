"""Among many draws, a copula's correlations are interpolated only where that is accurate."""

import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Values
from bayes_mgarch.parts.errors.copula_moments import polynomials
from bayes_mgarch.parts.parameters import Layout

COPULA = Structure(bm.Model(errors=bm.Copula()), Layout(("A", "B", "C"))).copula


@pytest.mark.parametrize(("spread", "is_exact"), [(0.25, False), (2.0, True)])
def test_many_draws_have_the_correlations_that_each_has_alone(spread, is_exact):
    rng = np.random.default_rng(0)
    draws = {
        "nu": 2 + np.array([2, 4, 10]) * rng.lognormal(0, spread, (300, 3)),
        "xi": rng.lognormal(0, spread / 6, (300, 3)),
        "copula_nu": 2 + 8 * rng.lognormal(0, spread, 300),
    }

    def correlations(chosen):
        p = Values(NUMPY, {"scale": np.ones(3), **{k: x[chosen] for k, x in draws.items()}})
        return polynomials(COPULA, p) @ 0.8 ** np.arange(16)

    errors = np.abs(correlations(slice(None))[1::6] - correlations(slice(1, None, 6)))
    assert errors.mean() < 5e-4
    assert (errors.max() < 1e-12) == is_exact
