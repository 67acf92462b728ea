"""Warm fits, over the time of a peer's point estimate."""

import resource
import time

import arviz as az
import multiarch
import pymc as pm
import pymgarch
from arch import arch_model

import bayes_mgarch as bm
from benchmarks import tools
from tests import datasets


def one_series(what, returns):
    model = bm.Model()

    def sample():
        return model.sample(returns, random_seed=1, progressbar=False)

    peer, posterior, point = tools.seconds(
        lambda: arch_model(returns, o=1, dist="skewt").fit(disp="off").std_err,
        sample,
        lambda: model.qml(returns),
        rounds=9,
        summary=min,
    )
    detail = f"{posterior:.2f} s against {peer:.3f}; ESS {sample().diagnose().min_ess_bulk:.0f}"
    tools.report(f"sample over arch, skew-t GJR, {what}", posterior / peer, detail, at_most=4)
    tools.report(f"qml over arch, skew-t GJR, {what}", point / peer, f"{point:.3f} s", at_most=1)


def effective_draws():
    returns = tools.sp500()
    model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
    (ours,) = tools.seconds(
        lambda: model.sample(returns, random_seed=1, progressbar=False), rounds=3
    )
    rate = model.sample(returns, random_seed=1, progressbar=False).diagnose().min_ess_bulk / ours
    with pm.Model():
        omega = pm.LogNormal("omega", pm.math.log(0.03 * returns.var(ddof=0)), 2)
        total, share = pm.Beta("persistence", 5, 1), pm.Beta("news_share", 1.5, 6)
        pm.GARCH11("r", omega, total * share, total * (1 - share), 1.0, observed=returns.to_numpy())
        # Shorter chains, with the same share of warm-up. Compiling is not counted.
        idata = pm.sample(250, tune=250, chains=2, random_seed=1, progressbar=False)
    theirs = (
        az.summary(idata, round_to="none")["ess_bulk"].min()
        / idata.posterior.attrs["sampling_time"]
    )
    tools.report(
        "effective draws a second, times pm.GARCH11's",
        rate / theirs,
        f"{rate:.0f} against {theirs:.1f}",
        300,
    )


def point_estimates(returns):
    return lambda: multiarch.DCC(returns).fit(), lambda: pymgarch.DCC().fit(returns)


def several_series(n):
    returns, model = tools.stocks(n), bm.Model(bm.GARCH(), bm.DCC(), bm.Normal())
    *peers, point = tools.seconds(
        *point_estimates(returns),
        lambda: model.qml(returns, "two-step"),
        rounds=1,
    )
    peer = min(peers)
    tools.report(
        f"two-step DCC over the faster peer, {n} series",
        point / peer,
        f"{point:.2f} s against {peer:.2f}",
        at_most=1,
    )
    began = time.perf_counter()
    options = {"method": "joint", "random_seed": 1, "progressbar": False}
    found = model.sample(returns, 250, tune=250, **options).diagnose()
    elapsed = (time.perf_counter() - began) * max(400 / found.min_ess_bulk, 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    detail = f"{elapsed:.1f} s; ESS {found.min_ess_bulk:.0f}; peak so far {peak:.1f} GB"
    tools.report(
        f"joint posterior to ESS 400 over it, {n} series", elapsed / peer, detail, at_most=40
    )


def run():
    for what in ("S&P 500", "Nikkei"):
        one_series(what, datasets.four_markets()[what])
    for n in (5, 10, 30):
        several_series(n)
    effective_draws()
