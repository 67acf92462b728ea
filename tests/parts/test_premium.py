"""GARCH-in-mean: its forecasts, its units and its Bayes factor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm

P = {"mu": -0.3, "premium": 0.5, "omega": 0.2, "alpha": 0.15, "beta": 0.7}


def model(kind):
    return bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Constant(premium=kind))


RETURNS = model("variance").simulate(P, 1500, random_seed=1)[0]


def test_forecasts_follow_the_first_two_moments_of_the_variance():
    fit = model("variance").fix(RETURNS, P)
    ahead = fit.forecast(8, 1, n_paths=400_000)
    h = [ahead.variance.iloc[0, 0]]
    square, root = [h[0] ** 2], P["alpha"] + P["beta"]
    for _ in range(7):
        growth = root**2 + 2 * P["alpha"] ** 2
        square.append(P["omega"] ** 2 + 2 * P["omega"] * root * h[-1] + growth * square[-1])
        h.append(P["omega"] + root * h[-1])
    h = np.array(h)
    assert_allclose(ahead.mean[0], P["mu"] + P["premium"] * h, atol=2e-3)
    assert_allclose(ahead.variance[0], h + P["premium"] ** 2 * (square - h**2), rtol=5e-3)


@pytest.mark.parametrize("kind", ["volatility", "variance", "log"])
def test_the_fit_does_not_depend_on_the_units(kind):
    percent, fraction = (model(kind).qml(RETURNS * factor) for factor in (1, 0.01))
    assert_allclose(fraction.volatility(), percent.volatility() / 100, rtol=1e-4)


def test_the_bayes_factor_is_the_ratio_of_densities_at_zero():
    returns = model("volatility").simulate(P | {"premium": 0.1}, 1500, random_seed=2)[0]
    posterior = model("volatility").sample(returns, random_seed=1, progressbar=False)
    found = posterior.hypotheses("premium", progressbar=False)["log_bf"].item()
    draws = posterior.idata.posterior["premium"]
    savage_dickey = np.log(draws.std() / 0.2) + (draws.mean() / draws.std()) ** 2 / 2
    assert found == pytest.approx(savage_dickey.item(), abs=0.1)


@pytest.mark.parametrize("variance", [bm.FIGARCH(), bm.BEKK(), bm.DAMGARCH()], ids=str)
def test_other_variances_are_refused(variance):
    with pytest.raises(bm.ModelError, match="cannot take a premium"):
        bm.Model(variance, mean=bm.Constant(premium="log"))
