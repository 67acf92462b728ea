"""The further families: each posterior over skew-t GJR's, and FIGARCH's QML over arch's."""

from functools import partial

from arch import arch_model

import bayes_mgarch as bm
from benchmarks import tools
from tests import datasets

NAMES = ("igarch", "ewma", "component-garch", "figarch", "mf2-garch", "ms-garch", "garch-m")
MODELS = {name: bm.Model.named(name) for name in NAMES}
MODELS["Johnson SU"] = bm.Model(errors=bm.JohnsonSU())


def compare(what, models, data, returns, **options):
    plain = partial(bm.Model().sample, returns, random_seed=1, progressbar=False)
    (baseline,) = tools.seconds(plain, rounds=3)
    for name, model in models.items():
        seconds, detail = tools.default_fit(model, data, **options)
        tools.report(f"{name}, {what}", seconds / baseline, detail, at_most=10)


def run():
    returns = tools.sp500()
    ours, peer = tools.seconds(
        lambda: bm.Model(bm.FIGARCH(), errors=bm.Normal()).qml(returns),
        lambda: arch_model(returns, vol="FIGARCH").fit(disp="off").std_err,
    )
    tools.report("FIGARCH's qml over arch's", ours / peer, f"{ours:.2f} s", at_most=1)
    for what, returns in datasets.four_markets().items():
        compare(what, MODELS, returns, returns)
    table = 100 * datasets.reference("spyreal.csv")
    compare("SPY", {"realized-garch": bm.Model.named("realized-garch")}, table, table["ret"])
    returns, weekly = datasets.with_financial_conditions()
    midas = {"MIDAS": bm.Model(bm.MIDAS("nfci", 52, "week"))}
    compare("S&P 500 since 1972", midas, returns, returns, regressors=weekly)
