"""Posteriors with constraints or several modes, over an easier fit."""

from functools import partial

import bayes_mgarch as bm
from benchmarks import tools
from tests import datasets


def timed(model, returns):
    """Give the time of a default fit, and words on its diagnosis."""
    model.sample(returns.iloc[-300:], 10, 10, 1, thin=1, progressbar=False)
    seconds, posterior = tools.once(
        partial(model.sample, returns, random_seed=1, progressbar=False)
    )
    found = posterior.diagnose()
    ess = min(found.min_ess_bulk, found.min_ess_tail)
    verdict = "converged" if found.ok else "NOT CONVERGED"
    return seconds, f"{seconds:.1f} s; R-hat {found.max_r_hat:.3f}; ESS {ess:.0f}; {verdict}"


def compare(what, name, returns, baseline, at_most):
    seconds, detail = timed(bm.Model.named(name), returns)
    tools.report(f"{name}, {what}", seconds / baseline, detail, at_most=at_most)
    return seconds


def systems():
    indices = datasets.reference("daxcacnik.csv")
    pairs = {"DAX and CAC": indices.iloc[:, :2], "DAX and FTSE": datasets.dax_ftse()}
    negative = {}
    for what, returns in pairs.items():
        plain, _ = timed(bm.Model(), returns)
        compare(f"{what}, over the default", "tv-ecc", returns, plain, 5)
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
        baseline, _ = timed(bm.Model.named(name), rates)
        compare(f"{' and '.join(prices)}, over exchange rates", name, prices, baseline, 2)


def run():
    systems()
    coins()
