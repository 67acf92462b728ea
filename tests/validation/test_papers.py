"""Our results beside the papers', and recovery of the designs that they simulate."""

import re
import warnings

import arviz as az
import numpy as np
import pytest
from scipy import stats
from skfolio.datasets import load_sp500_dataset

import bayes_mgarch as bm
from bayes_mgarch.inference.mcmc import sampling
from tests import datasets
from tests.validation.tools import sample

pytestmark = pytest.mark.validation
LOCATIONS = {"AXP": 2, "BA": 1, "CAT": 2, "INTC": 3, "JPM": 2, "WHR": 3, "XOM": 2}


@pytest.mark.parametrize("stock", LOCATIONS)
def test_tv_gjr_lowers_persistence_as_in_amado_and_terasvirta(stock):
    returns, model = (
        datasets.dow7()[stock],
        bm.Model(bm.TVGJR((LOCATIONS[stock],)), errors=bm.Normal()),
    )
    posterior = sample(model, returns, stock)
    with warnings.catch_warnings(record=True) as heard:
        if stock == "CAT":
            # Rounding decides whether the search converges on the ridge. Either way it is named.
            warnings.simplefilter("always", bm.ConvergenceWarning)
            assert re.search("a ridge|no maximum was found there", repr(model.qml(returns)))
        table = posterior.compare_qml()[["median", "qml"]].filter(regex="^tv_|pers", axis=0)
    assert all("ridge" in str(warning.message) for warning in heard)
    plain = bm.Model(errors=bm.Normal()).qml(returns).summary()["estimate"]["persistence"]
    print(table.round(3).T.to_string(), f"\nplain GJR {plain:.3f}")
    assert (table.loc["persistence"] < plain).all()


def test_correlations_move_as_in_amado_and_terasvirta():
    def fit(pair, part):
        return bm.Model(correlation=part, errors=bm.Normal()).qml(datasets.dow7()[pair], "two-step")

    for pair, published in ((["JPM", "XOM"], 41.0), (["BA", "XOM"], 28.5)):
        gain = fit(pair, bm.DCC()).loglik - fit(pair, bm.CCC()).loglik
        print(pair, f"DCC over CCC: {gain:.1f}")
        assert gain == pytest.approx(published, rel=0.15)
    p = fit(["JPM", "XOM"], bm.STCC()).params
    found = [p["corr_1"][0, 1], p["corr_2"][0, 1], p["corr_location"][0]]
    print("TVCC", np.round(found, 3))
    assert found == pytest.approx([0.049, 0.387, 0.235], abs=0.05)


def test_damgarch_shows_caporin_and_mcaleers_pattern():
    parts = (bm.GARCH(), bm.GJR(), bm.DAMGARCH(structure="diagonal"), bm.DAMGARCH())
    fits = [bm.Model(x, bm.CCC(), bm.Normal(), bm.Zero()).qml(datasets.dax_ftse()) for x in parts]
    gains, posterior = (
        np.diff([each.loglik for each in fits]),
        sample(fits[-1].model, datasets.dax_ftse(), "DAMGARCH"),
    )
    mean = posterior.summary()["mean"]
    print(
        "gains",
        gains.round(1),
        mean.filter(regex=r"^beta|^corr|^alpha\[(pos|neg)").round(3),
        sep="\n",
    )
    assert (gains > 0).all()
    assert 0.71 < mean["corr[DAX, FTSE]"] < 0.73
    assert mean[["beta[DAX, DAX]", "beta[FTSE, FTSE]"]].between(0.9, 0.95).all()


def assert_recovers(model, truth, n_dates, name):
    posterior = sample(model, model.simulate(truth, n_dates, random_seed=1), name)
    expected, summary = (
        model.fix(posterior.returns, truth).summary()["estimate"],
        posterior.summary(),
    )
    distance = ((summary["mean"] - expected) / summary["sd"]).filter(regex="^(?!half|long|formula)")
    print(f"Largest error: {distance.abs().max():.1f} sds, of {distance.abs().idxmax()}")
    assert distance.abs().max() < 3.5
    return posterior


def test_caporin_and_mcaleers_example_is_recovered():
    alpha = np.tile(0.05 * np.eye(2), (4, 1, 1))
    alpha[0, 1, 0] = alpha[3, 0, 1] = 0.3
    truth = {
        "omega": 0.01,
        "alpha": alpha,
        "psi": 0.1 * np.eye(2),
        "beta": [[0.8, 0.05], [0.05, 0.8]],
        "corr": 0.7,
    }
    # Its spillovers are twenty times the default prior's mean, which would shrink them.
    priors = {"alpha_raw": bm.Prior("Exponential", lam=5)}
    model = bm.Model(
        bm.DAMGARCH((0.05, 0.5, 0.95), common_psi=True), bm.CCC(), bm.Normal(), bm.Zero(), priors
    )
    assert_recovers(model, truth, 2000, "DAMGARCH example")


def test_karanasos_and_xus_negative_spillovers_are_recovered():
    truth = {
        "omega": [0.149, 0.074, 0.124],
        "alpha": [[0.064, 0.021, 0.158], [0.008, 0.005, 0.108], [0.028, 0.043, 0.198]],
        "beta": [[0.790, 0.032, -0.02], [0.001, 0.808, 0.006], [-0.02, 0.137, 0.616]],
    }
    model, truth = (
        bm.Model(bm.MEM("all", negative=True), bm.CCC()),
        truth | {"sigma": 0.5, "corr": 0.3},
    )
    # The largest standard error in beta is then about 0.012, so the bound below is three of them.
    series = model.simulate(truth, 500_000, random_seed=1)
    fit, expected = model.qml(series), model.fix(series, truth)
    print(fit.params["beta"].round(3))
    assert np.abs(fit.params["beta"] - truth["beta"]).max() < 0.04
    assert 0 < 2 * (fit.loglik - expected.loglik) < stats.chi2.ppf(0.999, fit.n_params)


def test_a_negative_spillover_is_recovered_with_its_sign():
    model = bm.Model(bm.VectorGARCH("all", negative=True), bm.CCC(), bm.Normal(), bm.Zero())
    truth = {
        "omega": 0.1,
        "alpha": [[0.1, 0.2], [0.08, 0.2]],
        "beta": [[0.85, -0.15], [0.02, 0.55]],
        "corr": 0.3,
    }
    posterior = assert_recovers(model, truth, 12_000, "two series")
    print(positive := posterior.spillovers()["p_positive"]["beta[0, 1]"])
    assert positive < 0.05


def test_campos_martins_and_amados_seventh_design_is_recovered():
    truth = {
        "omega": [0.1, 0.2],
        "alpha": [[0.1, 0.05], [0.05, 0.05]],
        "beta": np.diag([0.8, 0.85]),
        "corr": 0.7,
    }
    truth |= {"tv_omega": [0.2, 0.1], "tv_alpha": [[0.01, 0.015], [0.015, 0.01]], "tv_beta": 0}
    truth |= {"tv_speed": [5, 10], "tv_location": [[0.5], [0.75]]}
    # Its transitions are far slower than the default prior expects.
    priors = {"tv_speed": bm.Prior("LogNormal", mu=2.3, sigma=0.8)}
    model = bm.Model(bm.TVECC(feedback="total"), bm.CCC(), bm.Normal(), bm.Zero(), priors)
    assert_recovers(model, truth, 1500, "TV-ECC design")


def test_the_default_draws_agree_with_long_chains_that_cross_between_modes(monkeypatch):
    returns = 100 * np.log(load_sp500_dataset()["JPM"]).diff().loc["1998-09-28":"2008-10-07"]
    model, find = bm.Model(bm.TVGJR()), sampling.find_modes
    mixed = model.sample(returns, random_seed=1, progressbar=False)
    monkeypatch.setattr(sampling, "find_modes", lambda *arguments: find(*arguments)[:1])
    monkeypatch.setattr(sampling.Nuts, "remixed", lambda self, chains, *_: chains)
    unaided = model.sample(returns, 5000, random_seed=2, progressbar=False, thin=16)
    locations = [each.idata.posterior["tv_location"].values[:, :, 0] for each in (mixed, unaided)]
    for event in (lambda x: x[..., 0] < 0.44, lambda x: x[..., 1] > 0.93):
        one, other = (event(each).astype(float) for each in locations)
        error = np.hypot(az.mcse(one), az.mcse(other))
        print(f"{one.mean():.4f} against {other.mean():.4f}, with an error of {error:.4f}")
        assert error < other.mean() / 3
        assert abs(one.mean() - other.mean()) < 3 * error
