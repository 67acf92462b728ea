"""Staged posteriors of 30 to 460 stocks, each from 4 chains of 250 draws."""

import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import bayes_mgarch as bm
from benchmarks import tools
from tests import datasets

OPTIONS = {"draws": 250, "random_seed": 1, "progressbar": False}
N_FITTED = 1500


def timed(function):
    began = time.perf_counter()
    # Among hundreds of short runs, some miss the limit of R-hat by chance. The report counts them.
    with warnings.catch_warnings(action="ignore", category=bm.BayesMgarchWarning):
        result = function()
    return time.perf_counter() - began, result


def staged(model, returns, **options):
    return timed(lambda: model.sample(returns, method="staged", **OPTIONS | options))


def dow():
    from benchmarks import peers

    returns = tools.stocks(30)
    model = bm.Model(errors=bm.StudentT())
    staged(model, returns.iloc[:300, :12], draws=20)
    peer = min(timed(fit)[0] for fit in peers.point_estimates(returns))
    elapsed, posterior = staged(model, returns, draws=500)
    found = posterior.diagnose()
    detail = (
        f"{elapsed:.1f} s against {peer:.1f}, with 500 draws; R-hat {found.max_r_hat:.3f}, "
        f"ESS {min(found.min_ess_bulk, found.min_ess_tail):.0f}"
    )
    tools.report("30 Dow stocks over the faster peer", elapsed / peer, detail, at_most=2)


def stocks(n, most_volatility):
    returns = datasets.reference("us_stocks_460.csv.gz").iloc[:, :n]
    fitted = returns.iloc[:N_FITTED]
    model = bm.Model.named("portfolio")
    staged(model, fitted.iloc[:300, :4], draws=20, likelihood="blocks")
    elapsed, posterior = staged(model, fitted)
    by_series = posterior.diagnose().by_series
    print(f"  {n} stocks: {elapsed:.0f} s to sample; {(~by_series['ok']).sum()} in doubt")
    weights = np.ones(n) / n
    risk, _ = timed(lambda: posterior.forecast(10, 1).value_at_risk(0.01, weights, True))
    with tempfile.TemporaryDirectory() as folder:
        saving, _ = timed(lambda: posterior.save(Path(folder, "fit.nc")))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    detail = f"{risk:.0f} s for a ten-day VaR, {saving:.0f} s to save"
    tools.report(f"{n} stocks: peak memory so far, GB", peak, detail, at_most=4)
    later = returns.iloc[N_FITTED:]
    # Some of these stocks did halve in a day.
    seconds, held = timed(lambda: posterior.update(later, confirm=True).minimum_variance_weights())
    volatility = (held.iloc[N_FITTED:] * later).sum(axis=1).std() * np.sqrt(252)
    what = f"{n} stocks: minimum variance out of sample, %"
    tools.report(what, volatility, f"{seconds:.0f} s", at_most=most_volatility)
    # These fits are independent, so every fifth one stands for all.
    alone = 5 * timed(lambda: bm.fit_each(model, fitted.iloc[:, ::5], **OPTIONS))[0]
    detail = f"{elapsed:.0f} s against {alone:.0f}"
    tools.report(f"{n} stocks: staged over fit_each", elapsed / alone, detail, at_most=1.5)


def scaling():
    returns = datasets.reference("us_stocks_460.csv.gz")
    model = bm.Model.named("portfolio")
    staged(model, returns.iloc[:300, :4], draws=20, likelihood="blocks")
    sizes = (200, 10), (200, 100), (2000, 10)
    small, wide, long = (staged(model, returns.iloc[:t, :n])[0] for t, n in sizes)
    for what, large in {"series": wide, "dates": long}.items():
        detail = f"{large:.1f} s against {small:.1f}"
        tools.report(f"ten times the {what}", large / small, detail, at_most=12)


def run():
    stocks(100, 9.4)
    stocks(460, 8.0)
    dow()
    scaling()
