import re
from functools import partial
from html import unescape

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.fit import fitting
from bayes_mgarch.fit.filters import Filter
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.present.report import page
from bayes_mgarch.present.report.priors import prior_table
from tests import datasets
from tests.cases import PARTS, case

FAILED = "could not be made"
ASYMMETRY = pd.DataFrame(
    [["leverage", "S&P 500", 12.34, 0.01, "very strong evidence for leverage"]],
    columns=["hypothesis", "series", "log_bf", "mc_error", "verdict"],
)


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(Filter, "path_counts", lambda *_: (2000, 200))

    def write(fit, **options):
        fit.report(tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(page, "picture", lambda *_, **__: "")


def headings(html):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", html)


def scattered(chosen, n_draws=16):
    """A posterior whose draws were not sampled, since only their layout matters."""
    returns = chosen.returns(60)
    density = chosen.density(returns)
    points = np.array([chosen.point(density, seed) for seed in range(n_draws)])
    draws = {k: v.reshape(2, -1, *v.shape[1:]) for k, v in density.constrain(points).items()}
    never = np.zeros((2, n_draws // 2), dtype=bool)
    energy = np.random.default_rng(0).standard_normal(never.shape)
    statistics = {"diverging": never, "maxdepth_reached": never, "energy": energy}
    data = prepared(chosen.model, returns, chosen.inputs(returns)["regressors"])
    return bm.Posterior(PosteriorState(chosen.model, data, draws, statistics))


def test_a_posterior_leads_with_findings_and_needs_no_other_file(sp500_posterior, written):
    html = written(sp500_posterior, asymmetry=ASYMMETRY)
    assert headings(html)[:4] == ["Findings", "Can they be trusted?", "Forecast and risk", "Model"]
    lead = unescape(html[: html.index('<h2 id="model"')])
    median = sp500_posterior.summary().loc["persistence", "median"]
    assert f"Persistence is {median:.3f}" in lead
    assert "For S&P 500, there is very strong evidence for leverage (log Bayes factor 12.3)" in lead
    assert "on 2008-10-" in lead
    assert "Sampling looks sound" in lead
    assert FAILED not in html
    assert html.count("<img") == 7
    assert set(re.findall(r'(?:src|href)="(data:|#|[^"]*)', html)) == {"data:", "#"}


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("chosen", PARTS[::9], ids=str)
def test_a_model_is_put_into_words(chosen, written):
    html = unescape(written(chosen.fix(chosen.returns(60))))
    assert FAILED not in html
    assert "The parameters were given" in html
    assert all(line in html for line in chosen.model.variance.equations())


def test_a_model_gets_the_plots_that_are_its_own(written):
    chosen = case(2, variance=bm.TVECC(), correlation=bm.CCC(), errors=bm.Normal())
    html = written(chosen.fix(chosen.returns(60)))
    assert FAILED not in html
    for caption in ("coefficients of news", "Conditional correlations", "each expected variance"):
        assert caption in html


def test_priors_have_the_numbers_that_the_data_gave_them():
    chosen = case(2, correlation=bm.CCC(), priors={"nu": bm.Prior("Exponential", lam=0.25)})
    posterior = scattered(chosen)
    table = prior_table(state_of(posterior)).set_index("parameter")
    assert list(table.loc["nu"]) == ["Exponential(lam=0.25)", "2 to ∞"]
    scale = state_of(posterior).context["scale"][1]
    assert table.loc["mu[B]", "prior"] == f"Normal(mu=0, sigma={scale:.4g})"


def test_a_bound_that_depends_on_a_parameter_is_not_given_as_a_number():
    table = prior_table(state_of(scattered(case(variance=bm.APARCH())))).set_index("parameter")
    assert table.loc["power", "cut to"] == "0 to *"


@pytest.mark.usefixtures("no_pictures")
def test_doubt_comes_before_the_findings(written):
    with pytest.warns(bm.ConvergenceWarning):
        estimate = bm.Model().qml(datasets.sp500().iloc[-500:], max_iterations=1)
    html = written(estimate)
    assert html.index("did not converge") < html.index("last volatility")


@pytest.mark.usefixtures("no_pictures")
def test_qml_that_does_not_converge_is_reported_in_its_section(written, monkeypatch):
    monkeypatch.setattr(fitting, "qml", partial(fitting.qml, max_iterations=1))
    html = written(scattered(case()))
    assert html.index("Sampling is in doubt") < html.index("last volatility")
    assert re.search(r'Beside QML</h2><p class="doubt">', html)
    assert "QML did not converge" in html


@pytest.mark.usefixtures("no_pictures")
def test_a_section_that_fails_loses_no_other(written, monkeypatch):
    def fail(*_):
        raise bm.FitError("No start had a <finite> likelihood.")

    monkeypatch.setattr(fitting, "qml", fail)
    html = written(scattered(case()))
    assert html.count(FAILED) == 1
    assert f"{FAILED}. No start had a &lt;finite&gt; likelihood." in html
    assert headings(html)[-1] == "Residuals"


def test_names_stay_text(written):
    returns = case().returns(60).set_axis(["<b>$x^{$"], axis=1)
    html = written(case().fix(returns))
    assert "<b>" not in html
    assert "omega[&lt;b&gt;$x^{$]" in html
    assert FAILED not in html


@pytest.mark.usefixtures("no_pictures")
def test_several_series_get_a_table_and_a_book_its_risk(written):
    chosen = case(3, correlation=bm.DCC(), errors=bm.Normal())
    fit = chosen.fix(chosen.returns(60))
    unsure = ASYMMETRY.assign(series="all", verdict="inconclusive (unreliable)")
    book = {"A": 4e5, "C": -1e5}
    html = written(fit, asymmetry=unsure, positions=book, units="percent log")
    assert "the evidence on leverage is inconclusive (unreliable)" in html
    assert html[: html.index('<h2 id="trust"')].count("<tr>") == 4
    loss = fit.forecast(10, 0).risk(book, 0.01, "percent log")["value_at_risk"][10]
    assert f"{loss:,.0f}" in html
