"""The published values of tsgarch, rugarch, MSGARCH, mfGARCH and the MF2-GARCH toolbox.

Where a peer starts or scores otherwise, a plain loop reproduces its value, and the package equals
that loop under its own rule.
"""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mgarch as bm
from bayes_mgarch.parts.arrays import NUMPY, Values
from tests import datasets, family_loops
from tests.datasets import reference

NORMAL = bm.Normal()


def normal_loglik(e, h):
    return stats.norm.logpdf(e, scale=np.sqrt(h)).sum()


def test_component_garch_matches_tsgarch():
    returns = reference("dem2gbp.csv").iloc[:1800, 1]
    peer = {"alpha": 0.1528533, "beta": 0.5079146, "rho": 0.9938057, "phi": 0.0440527}
    fit = bm.Model(bm.ComponentGARCH(), errors=NORMAL).qml(returns)
    assert fit.loglik == pytest.approx(-1060.7082, abs=1e-4)
    assert_allclose([fit.params[name] for name in peer], list(peer.values()), atol=2e-5)


def test_figarch_matches_rugarchs_benchmark():
    returns = reference("sp500ret.csv").iloc[:, 0]
    mean = {"mu": 0.000533, "ar": 0.844162, "ma": -0.872833}
    p = {"omega": 3.9307e-6, "phi": 0.217573, "d": 0.437525, "beta": 0.553202}
    y, e = returns.to_numpy() - mean["mu"], np.zeros(len(returns))
    for t in range(1, len(y)):  # The peer's first residual is 0.
        e[t] = y[t] - mean["ar"] * y[t - 1] - mean["ma"] * e[t - 1]
    # The peer truncates (1 - L)^d, and keeps beta h on the right.
    polynomial = np.convolve(
        [1, -p["phi"]], np.r_[1, -family_loops.fractional_weights(p["d"], 1000)]
    )
    weights = -polynomial[1:] - p["beta"] * np.eye(1001)[0]
    squares, h = np.r_[np.full(1001, np.mean(e**2)), e**2], [np.mean(e**2)]
    for t in range(1, len(e)):
        h.append(p["omega"] + p["beta"] * h[-1] + squares[t : t + 1001][::-1] @ weights)
    assert normal_loglik(e, h) == pytest.approx(17918.604, abs=1e-3)
    arch_form = family_loops.figarch(bm.FIGARCH(), p, e, "sample", {})
    assert normal_loglik(e, arch_form) == pytest.approx(17918.583731, abs=1e-5)
    fit = bm.Model(bm.FIGARCH(), errors=NORMAL, mean=bm.ARMA()).fix(returns, mean | p)
    assert fit.loglik == pytest.approx(17918.939560, abs=1e-5)


def test_figarch_matches_arch_once_the_start_is_forgotten():
    returns = datasets.sp500()
    peer = arch_model(returns, vol="FIGARCH").fit(disp="off")
    model = bm.Model(bm.FIGARCH(), errors=NORMAL)
    given = model.fix(returns, peer.params.to_dict())
    assert_allclose(given.volatility().iloc[1000:, 0], peer.conditional_volatility[1000:])
    fit = model.qml(returns)
    assert fit.loglik >= given.loglik
    assert_allclose([fit.params[x] for x in peer.params.index], peer.params, atol=0.02)
    ahead = peer.forecast(horizon=30).variance.iloc[-1]
    assert_allclose(given.forecast(30).variance.iloc[:, 0], ahead)


def test_ewma_is_riskmetrics():
    returns = datasets.sp500()
    fit = bm.Model.named("ewma").fix(returns, {"alpha": 0.06})
    expected = (returns**2).ewm(alpha=0.06, adjust=False).mean()
    assert_allclose(fit.volatility().iloc[600:, 0] ** 2, expected.shift().iloc[600:])
    assert_allclose(fit.forecast(250).variance, expected.iloc[-1])
    with pytest.warns(bm.ReliabilityWarning, match="mean square of 1.1"):
        fit.forecast(250, bootstrap=True)
    with pytest.warns(bm.ReliabilityWarning, match="no long-run level"):
        assert fit.long_run_volatility(20).isna().all()


def test_a_fixed_value_that_lifts_a_constraint_is_reported():
    model = bm.Model(bm.ComponentGARCH(), errors=NORMAL, fixed={"alpha": 0.05})
    with pytest.warns(bm.ModelWarning, match="order of its components"):
        model.qml(datasets.sp500())


def test_igarch_rises_by_omega_and_says_so():
    fit = bm.Model(bm.IGARCH(), errors=NORMAL).qml(datasets.sp500())
    assert_allclose(fit.forecast(20).variance.diff().dropna(), fit.params["omega"])
    assert any("no long-run volatility" in note for note in fit.notes)


IN_MEAN = {
    "variance": (
        [0.000608, [0.420190, 0.520847], [-0.371267, -0.588981], -0.698302],
        [2.8905e-6, 0.044969, 0.949498, 6.724380],
        14004.667,
    ),
    "volatility": (
        [0.000966, [0.419830, 0.520097], [-0.370886, -0.588035], -0.033642],
        [2.9003e-6, 0.045041, 0.949407, 6.721048],
        14004.571,
    ),
}


def in_mean_loglik(r, p, term, skip):
    """ARMA(2, 2) around the premium, whose first `skip` residuals are 0."""

    def run(premium, h):
        y, e, variances = [0.0, 0.0], [0.0, 0.0], []
        for t, value in enumerate(r):
            y.append(value - p["mu"] - premium * term(h))
            lagged = np.dot(p["ar"], y[-2:-4:-1]) + np.dot(p["ma"], e[:-3:-1])
            e.append(0.0 if t < skip else y[-1] - lagged)
            variances.append(h)
            h = p["omega"] + p["alpha"] * e[-1] ** 2 + p["beta"] * h
        return np.array(e[2:]), np.array(variances)

    s2 = np.mean(run(0.0, 1.0)[0] ** 2)
    e, h = run(p["premium"], p["omega"] + (p["alpha"] + p["beta"]) * s2)
    return stats.t.logpdf(e, p["nu"], scale=np.sqrt(h * (1 - 2 / p["nu"]))).sum()


@pytest.mark.parametrize(("premium", "term"), [("variance", float), ("volatility", np.sqrt)])
def test_garch_in_mean_matches_rugarchs_benchmark(premium, term):
    mean, variance, peers = IN_MEAN[premium]
    names = ("mu", "ar", "ma", "premium", "omega", "alpha", "beta", "nu")
    p, returns = dict(zip(names, mean + variance, strict=True)), reference("dji30ret.csv")["AA"]
    assert in_mean_loglik(returns, p, term, 2) == pytest.approx(peers, abs=1e-3)
    model = bm.Model(bm.GARCH(), errors=bm.StudentT(), mean=bm.ARMA(2, 2, premium=premium))
    assert model.fix(returns, p).loglik == pytest.approx(
        in_mean_loglik(returns, p, term, 0), rel=1e-12
    )


def test_realized_garch_matches_the_paper():
    data = 100 * reference("spyreal.csv")
    p = {"omega": 0.041246175, "alpha": 0.450676773, "beta": 0.701210369, "zeta": -0.179994885}
    p |= {"phi": 1.037491982, "tau1": -0.067809509, "tau2": 0.07015778, "sigma_u": 0.145369801**0.5}
    rows = data.iloc[3:1495]

    def logliks(second_lag):
        logs, log_h = np.log(data["rk"].to_numpy()), [-0.289213754]
        for t in range(4, 1495):
            news = p["alpha"] * logs[t - 1] + second_lag * logs[t - 2]
            log_h.append(p["omega"] + p["beta"] * log_h[-1] + news)
        h = np.exp(log_h)
        alone = normal_loglik(rows["ret"], h)
        return alone + family_loops.measurement(p, rows["rk"], rows["ret"] / h**0.5, h).sum(), alone

    assert_allclose(logliks(-0.176042911), [-2388.75, -1710.34], atol=5e-3)
    model = bm.Model(bm.RealizedGARCH("rk"), None, NORMAL, bm.Zero(), start=np.exp(-0.289213754))
    fit, (joint, alone) = model.fix(rows, p), logliks(0.0)
    assert fit.loglik == pytest.approx(joint)
    assert fit.aic == pytest.approx(-2 * alone + 2 * 3)


def test_markov_switching_matches_msgarch():
    returns = reference("smi.csv")["ret"]
    p = {
        "omega": np.array([0.021631876185, 0.020659831566]),
        "alpha": np.array([0.087024443479, 0.005396009353]),
        "beta": np.array([0.881493722371, 0.994040728662]),
        "transition": np.array([[x, 1 - x] for x in (0.978348086740, 0.998703301894)]),
    }
    e, first = returns.to_numpy(), p["omega"] / (1 - p["alpha"] - p["beta"])
    density, h, predicted, filtered = family_loops.hamilton(p, e, 1.0, stats.norm.logpdf, first, 1)
    assert density[1:].sum() == pytest.approx(-3389.29624309, abs=1e-6)
    on_a_date = predicted[1999, 0], filtered[1999, 0], np.sqrt(predicted[1999] @ h[1999])
    assert_allclose(on_a_date, [0.9787461470, 0.9797031773, 2.1321725800], rtol=1e-8)
    density, _, predicted, filtered = family_loops.hamilton(p, e, "sample", stats.norm.logpdf)
    fit = bm.Model(bm.MarkovSwitching(), None, NORMAL, bm.Zero()).fix(returns, p)
    assert fit.loglik == pytest.approx(density.sum(), rel=1e-12)
    assert_allclose(fit.regimes("predicted"), predicted)
    assert_allclose(fit.regimes("filtered"), filtered)


def test_johnson_su_matches_scipy():
    p = Values(NUMPY, {"scale": np.ones(1), "skew": np.array([-0.3]), "shape": np.array(1.5)})
    z = np.array([-3, 0, 2.5])
    logs = [-4.537699950486, -0.689591185351, -4.326352236300]
    assert_allclose(bm.JohnsonSU().log_pdf(p, z), logs, atol=1e-11)
    levels = [0.009236493017, 0.470786766275, 0.991981783927]
    assert_allclose(bm.JohnsonSU().cdf(p, z), levels, atol=1e-11)


def test_johnson_su_matches_tsgarch():
    """The peer's variance is Hentschel's family, which is run here as a loop."""
    e = reference("dem2gbp.csv").iloc[:1800, 1].to_numpy() + 0.0068156551
    gamma, shift, power = -0.055386, 0.230461, 1.582117

    def news(z):
        return (abs(z - shift) - gamma * (z - shift)) ** power

    sigma = [np.sqrt(np.mean(e**2))]
    last = news(e / sigma[0]).mean()
    for shock in e:
        sigma.append(
            (0.016216675 + sigma[-1] ** power * (0.154864 * last + 0.810884)) ** (1 / power)
        )
        last = news(shock / sigma[-1])
    p = {"scale": np.ones(1), "skew": np.array([-0.26476539]), "shape": np.array(1.5665351)}
    logs = bm.JohnsonSU().log_pdf(Values(NUMPY, p), e / sigma[1:]) - np.log(sigma[1:])
    assert logs.sum() == pytest.approx(-978.4525, abs=1e-4)


MIDAS = {
    "nfci": (
        ("year_week", "week", 52, 11685),
        [0.0291131155, 0.0168495963, 0.9018773510, 0.1148168037],
        [-0.1012421373, 0.2518536063, 1.0, 2.8917763507],
        [-15102.810867, -15102.089741, 10.822921],
    ),
    "dhousing": (
        ("year_month", "month", 36, 11182),
        [0.0301109528, 0.0197187278, 0.8964654831, 0.1177353372],
        [-0.0790754131, -0.2371265148, 1.6954376892, 2.5860517400],
        [-14558.640583, -14558.872057, 19.645967],
    ),
}


@pytest.mark.parametrize("name", MIDAS)
def test_midas_matches_mfgarch(name):
    (label, period, lags, n_dates), short, slow, (peers, ours, ratio) = MIDAS[name]
    names = ("mu", "alpha", "beta", "gamma", "m", "theta", "w1", "w2")
    p, table = dict(zip(names, short + slow, strict=True)), reference("mfgarch_macro.csv")
    series = table.groupby(pd.DatetimeIndex(table[label]))[name].first()
    returns, part = table["return"].iloc[-n_dates:], bm.MIDAS(name, lags, period)
    fit = bm.Model(part, errors=NORMAL).fix(returns, p, regressors=series)
    assert fit.loglik == pytest.approx(ours, abs=1e-5)
    # The peer starts h at the variance of all the returns.
    first = table["return"].var() * fit.path("g").iloc[0, 0]
    peer = bm.Model(part, errors=NORMAL, start=first).fix(returns, p, regressors=table[name])
    assert peer.loglik == pytest.approx(peers, abs=1e-5)
    paths = pd.concat([peer.path("g"), peer.volatility() ** 2], axis=1)
    spreads = np.log(paths.groupby(table[label]).mean()).var()
    assert 100 * spreads.iloc[0] / spreads.iloc[1] == pytest.approx(ratio, abs=1e-5)


def test_mf2_matches_the_authors_toolbox():
    returns = reference("sp500_1971_2023.csv")["ret"]
    p = {"mu": 0.030395, "alpha": 0.0032236, "gamma": 0.16169, "beta": 0.83956}
    p |= {"lambda0": 0.017512, "lambda1": 0.11183, "lambda2": 0.87014}
    e, own = returns.to_numpy() - p["mu"], p | {"kappa": 0.5}
    h = family_loops.mf2(bm.MF2(), own, e, "sample", {}, np.mean(returns**2))
    assert normal_loglik(e[504:], h[504:]) == pytest.approx(-16678.611, abs=1e-3)
    fit = bm.Model(bm.MF2(), errors=NORMAL).fix(returns, p)
    assert_allclose(fit.volatility()["ret"] ** 2, family_loops.mf2(bm.MF2(), own, e, "sample", {}))
    # The toolbox's long-run volatility takes the kurtosis of its residuals, 5.441, as this t does.
    heavy = bm.Model(bm.MF2(), errors=bm.StudentT()).fix(returns, p | {"nu": 4 + 6 / 2.441})
    level = heavy.summary()["estimate"]["long_run_volatility"] * np.sqrt(252)
    assert level == pytest.approx(16.043, abs=5e-3)
