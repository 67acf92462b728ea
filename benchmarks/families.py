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
    def sample(model, table, **own):
        return model.sample(table, random_seed=1, progressbar=False, **own)

    (plain,) = tools.seconds(partial(sample, bm.Model(), returns), rounds=3)
    for name, model in models.items():
        model.sample(data, 10, 10, 1, thin=1, progressbar=False, **options)
        seconds, posterior = tools.once(partial(sample, model, data, **options))
        found = posterior.diagnose()
        ess = min(found.min_ess_bulk, found.min_ess_tail)
        detail = f"{seconds:.1f} s; R-hat {found.max_r_hat:.3f}; ESS {ess:.0f}"
        tools.report(f"{name}, {what}", seconds / plain, detail, at_most=10)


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
