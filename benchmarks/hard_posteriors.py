"""Posteriors with constraints or several modes, over an easier fit."""

import bayes_mgarch as bm
from benchmarks import tools
from tests import datasets


def compare(what, name, returns, baseline, at_most):
    seconds, detail = tools.default_fit(bm.Model.named(name), returns)
    tools.report(f"{name}, {what}", seconds / baseline, detail, at_most=at_most)
    return seconds


def systems():
    indices = datasets.reference("daxcacnik.csv")
    pairs = {"DAX and CAC": indices.iloc[:, :2], "DAX and FTSE": datasets.dax_ftse()}
    negative = {}
    for what, returns in pairs.items():
        plain, _ = tools.default_fit(bm.Model(), returns)
        compare(f"{what}, over the default", "tv-ecc", returns, plain, 10)
        negative[what] = compare(what, "negative-spillovers", returns, plain, 5)
    for returns in (indices, tools.stocks(4, len(indices))):
        what = f"{returns.shape[1]} series, over DAX and CAC"
        compare(what, "negative-spillovers", returns, negative["DAX and CAC"], 10)


def coins():
    for name, n in (("tv-gjr", 1), ("damgarch", 2)):
        rates, prices = (
            datasets.log_returns(datasets.reference(file).iloc[:, :n])
            for file in ("fx_ecb.csv", "crypto.csv")
        )
        baseline, _ = tools.default_fit(bm.Model.named(name), rates)
        compare(f"{' and '.join(prices)}, over exchange rates", name, prices, baseline, 2)


def run():
    systems()
    coins()
