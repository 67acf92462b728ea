"""The jobs that use the mixture sampler, over arch's point estimates of skew-t GJR."""

import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from arch import arch_model

import bayes_mgarch as bm
from benchmarks import tools
from tests import datasets

QUIET = {"random_seed": 1, "progressbar": False}


def stocks(n):
    return datasets.reference("us_stocks_460.csv.gz").iloc[:1500, :n]


def by_arch(series):
    return [arch_model(x, o=1, dist="skewt").fit(disp="off", show_warning=False) for x in series]


def compare(what, ours, theirs, at_most):
    own, rival = tools.seconds(ours, theirs, rounds=3)
    tools.report(what, own / rival, f"{own:.3g} s against {rival:.3g}", at_most=at_most)


def one_series():
    model, panel, index = bm.Model(), stocks(100), tools.sp500()
    each = partial(by_arch, [panel[name] for name in panel])
    compare("fit_each, 100 stocks", lambda: bm.fit_each(model, panel, **QUIET), each, 1.25)
    recent = index.iloc[-2500:]
    windows = partial(by_arch, [recent.iloc[k : k + 1500] for k in range(0, 1000, 20)])
    compare(
        "a backtest, 50 refits", lambda: bm.backtest(model, recent, 1500, **QUIET), windows, 1.5
    )
    sample, once = partial(model.sample, index, **QUIET), partial(by_arch, [index])
    compare("the mixture, to an ESS of 3000", partial(sample, sampler="mixture", ess=3000), once, 2)
    compare("NUTS", sample, once, 5)
    for name in ("tv-gjr", "ms-garch"):
        own = partial(bm.Model.named(name).sample, index, **QUIET)
        compare(f"{name}, over default GJR", own, sample, 8)


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def portfolio(n):
    model, panel = bm.Model.named("portfolio"), stocks(n)
    model.sample(panel.iloc[:300, :100], 20, **QUIET).forecast(2).value_at_risk(0.01)
    rival, _ = tools.once(partial(by_arch, [panel[name] for name in panel]))
    seconds, posterior = tools.once(lambda: model.sample(panel, **QUIET))
    doubts = (~posterior.diagnose().by_series["ok"]).sum()
    detail = f"{seconds:.1f} s against {rival:.1f}; {doubts} in doubt"
    tools.report(f"portfolio, {n} stocks", seconds / rival, detail, at_most=2.5)
    weights, fitted = np.ones(n) / n, _peak()
    seconds, _ = tools.once(lambda: posterior.forecast(10, 1).value_at_risk(0.01, weights, True))
    tools.report("its ten-day value at risk", seconds / rival, f"{seconds:.1f} s", at_most=0.5)
    tools.report(
        "peak memory until it is fitted, GB", fitted, f"{_peak():.1f} with its risk", at_most=2
    )


def _launch(*arguments):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def waits(folder):
    imports = partial(_launch, "-c", "import pymc, nutpie, arviz")
    model, page, saved = bm.Model.named("portfolio"), folder / "report.html", folder / "fit.nc"
    returns = tools.stocks(12)
    gappy = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.02)
    book = {"positions": dict.fromkeys(returns, 1e5), "units": "percent log"}
    for what, data, options in (("", returns, {}), (", gaps and positions", gappy, book)):
        model.sample(data, **QUIET).save(saved)
        compare(
            f"report, 12 series{what}",
            lambda x=options: bm.load(saved).report(page, **x),
            imports,
            3,
        )
    returns = tools.stocks(30)
    returns.to_csv(folder / "returns.csv")
    posterior = model.sample(returns.iloc[:-1], **QUIET)
    update = "-m", "bayes_mgarch", "update", folder, folder / "returns.csv", "--no-report"
    times = []
    for _ in range(3):
        posterior.save(saved)
        times.append([tools.once(x)[0] for x in (partial(_launch, *update), imports)])
    own, rival = np.median(times, axis=0)
    detail = f"{own:.1f} s against {rival:.1f}"
    tools.report("the command update, 30 series", own / rival, detail, at_most=1.5)


def run():
    # Some of these stocks press on the bound of stationarity, which is no matter of speed.
    with warnings.catch_warnings(action="ignore", category=bm.BayesMgarchWarning):
        one_series()
        portfolio(100)
        portfolio(460)
        with tempfile.TemporaryDirectory() as folder:
            waits(Path(folder))
