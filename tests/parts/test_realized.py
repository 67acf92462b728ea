"""Realized GARCH reads its measure from the table, and is compared on the returns alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.inference.prior_draws import draw_prior
from tests import family_loops

P = {"omega": 0.05, "alpha": 0.4, "beta": 0.5, "zeta": -0.2, "phi": 1.0}
P |= {"tau1": -0.1, "tau2": 0.1, "sigma_u": 0.4}
MODEL = bm.Model(bm.RealizedGARCH(), None, bm.Normal(), bm.Zero())
DATA = MODEL.simulate(P, 600, random_seed=1).set_axis(["r", "rv"], axis=1)


def test_forecasts_match_the_closed_form_of_normal_errors():
    fit = MODEL.fix(DATA, P)
    found = fit.forecast(6, 1, n_paths=200_000).variance["r"].to_numpy()
    root = P["beta"] + P["phi"] * P["alpha"]
    log_h, correction = [np.log(found[0])], [0.0]
    for weight in P["alpha"] * root ** np.arange(5):
        log_h.append(P["omega"] + P["alpha"] * P["zeta"] + root * log_h[-1])
        a, b = weight * P["tau1"], weight * P["tau2"]
        of_z = a * a / (2 - 4 * b) - b - np.log(1 - 2 * b) / 2
        correction.append(correction[-1] + of_z + (weight * P["sigma_u"]) ** 2 / 2)
    assert_allclose(found, np.exp(np.add(log_h, correction)), rtol=3e-3)


def test_an_update_takes_the_measure_beside_the_returns():
    model = bm.Model(bm.RealizedGARCH("rv"), None, bm.Normal(), bm.Zero(), start=1.0)
    whole = model.fix(DATA[["rv", "r"]], P)
    fit = model.fix(DATA[["r"]].iloc[:590], P, regressors=DATA[["rv"]]).update(DATA.iloc[590:599])
    assert_allclose(fit.update(DATA.iloc[599].to_dict()).volatility(), whole.volatility())


def test_comparisons_score_the_returns_alone():
    data = DATA.iloc[:120]
    garch = bm.Model(bm.GARCH(), None, bm.Normal(), bm.Zero())
    options = {"random_seed": 1, "progressbar": False}
    fits = {"realized": MODEL.sample(data, **options), "garch": garch.sample(data["r"], **options)}
    state, e = state_of(fits["realized"]), data["r"].to_numpy()

    def logliks(p):
        draws = ({name: p[name][k, 0] for name in ("omega", "alpha", "beta")} for k in range(4000))
        x = {"realized variance": data["rv"]}
        h = [family_loops.realized(MODEL.variance, own, e, "sample", x) for own in draws]
        return stats.norm.logpdf(e, scale=np.sqrt(h))

    assert_allclose(
        fits["realized"].idata.log_likelihood["returns"].values.reshape(4000, -1),
        logliks(state.flat),
    )
    prior = draw_prior(state.table, state.context, 4000, np.random.default_rng(0))
    plain = special.logsumexp(logliks(prior).sum(axis=1)) - np.log(4000)
    table = bm.compare(fits, "evidence", random_seed=1)
    assert table["log_evidence"]["realized"] == pytest.approx(plain, abs=0.2)


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (DATA["r"], bm.DataError, "two columns"),
        (DATA[["rv", "r"]], bm.DataError, "negative|prices"),
        (DATA.assign(rv=DATA["rv"].mask(DATA.index == 7)), bm.DataError, "no value on 7"),
        (DATA.assign(rv=DATA["rv"].mask(DATA.index == 7, -1.0)), bm.DataError, "negative"),
    ],
)
def test_refusals(data, error, words):
    with pytest.raises(error, match=words):
        MODEL.fix(data, P)
