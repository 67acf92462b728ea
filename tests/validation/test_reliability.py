"""Default settings must sample real data well."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from tests import datasets
from tests.validation.tools import sample

pytestmark = pytest.mark.validation


@pytest.mark.parametrize("column", range(30))
@pytest.mark.parametrize("n_dates", [2500, 5521])
def test_each_dow_stock(column, n_dates):
    returns = datasets.reference("dji30ret.csv").iloc[-n_dates:, column]
    if returns.name == "AIG":
        with pytest.warns(bm.DataWarning, match="2008-09-15"):
            sample(bm.Model(), returns, returns.name)
    else:
        sample(bm.Model(), returns, returns.name)


@pytest.mark.parametrize("n", [2, 5, 10])
def test_dow_stocks_together(n):
    sample(bm.Model(), datasets.reference("dji30ret.csv").iloc[-2500:, :n], f"{n} series")


@pytest.mark.filterwarnings(
    "default::bayes_mgarch.ReliabilityWarning"
)  # They are part of the result.
def test_de_almeidas_thirteen_models():
    names = [f"{x}-{y}" for x in ("ccc", "dcc", "adcc") for y in ("garch", "gjr", "tgarch")]
    returns, rows = datasets.reference("daxcacnik.csv"), {}
    for name in [*names, "dbekk", "adbekk", "o-garch", "go-garch"]:
        posterior = sample(bm.Model.named(name), returns, name)
        loo, evidence = posterior.loo(), posterior.evidence()
        rows[name] = [
            loo.elpd,
            int((loo.pareto_k > 0.7).sum()),
            evidence.log_evidence,
            evidence.mc_error,
        ]
    table = pd.DataFrame(rows, ["elpd_loo", "high_k", "log_evidence", "mc_error"]).T
    print(table.sort_values("elpd_loo", ascending=False).round(2))
    assert (table["mc_error"] < 0.25).all()


def oxford(columns):
    return datasets.reference("oxfordman_v01_4assets.csv")[columns].dropna()


def test_mem_with_negative_spillovers():
    volatility = 100 * np.sqrt(oxford(["DJI_rk", "CAC40_rk"]).iloc[-1500:])
    print(sample(bm.Model(bm.MEM("all", negative=True), bm.CCC()), volatility, "MEM").spillovers())


def test_heavy():
    sample(bm.Model.named("heavy"), oxford(["DJI_ret", "DJI_rk"]), "HEAVY")


@pytest.mark.parametrize("name", ["vector-garch", "negative-spillovers", "tv-ecc"])
def test_systems_on_dax_and_ftse(name):
    sample(bm.Model.named(name), datasets.dax_ftse(), name)


FAMILIES = ("igarch", "ewma", "component-garch", "figarch", "mf2-garch", "ms-garch", "garch-m")


# On some of these, the posterior rightly says that it presses on the bound of stationarity.
@pytest.mark.filterwarnings("default::bayes_mgarch.ReliabilityWarning")
@pytest.mark.parametrize("market", ["S&P 500", "Nikkei", "Bitcoin", "EUR/USD"])
@pytest.mark.parametrize("name", [*FAMILIES, "Johnson SU"])
def test_further_families(name, market):
    model = bm.Model.named(name) if name in FAMILIES else bm.Model(errors=bm.JohnsonSU())
    sample(model, datasets.four_markets()[market], f"{name}, {market}")


def test_realized_garch():
    sample(bm.Model.named("realized-garch"), 100 * datasets.reference("spyreal.csv"), "SPY")


def test_midas():
    returns, weekly = datasets.with_financial_conditions()
    sample(bm.Model(bm.MIDAS("nfci", 52, "week")), returns, "MIDAS", regressors=weekly)
