"""A daily update of 30 stocks, from the saved fit to the ten-day risk, beside the fit itself."""

import tempfile
from pathlib import Path

import numpy as np

import bayes_mgarch as bm
from benchmarks import tools
from benchmarks.many_series import staged, timed


def _round(path, returns):
    book = np.full(returns.shape[1], 1e5), 0.01, "percent log"
    ahead = bm.load(path).update(returns).forecast(10, random_seed=1)
    return ahead.risk(*book), ahead.contributions(*book)


def _measure(name, model, returns, path):
    staged(model, returns.iloc[:300], draws=20)[1].save(path)
    timed(lambda: _round(path, returns.iloc[:301]))
    fitting, posterior = staged(model, returns.iloc[:-1], draws=1000)
    posterior.save(path)
    daily, _ = timed(lambda: _round(path, returns))
    detail = f"{daily:.1f} s against {fitting:.1f}"
    tools.report(f"the daily round over the fit, {name}", daily / fitting, detail, at_most=0.2)


def run():
    models = {"t errors": bm.Model(errors=bm.StudentT()), "portfolio": bm.Model.named("portfolio")}
    with tempfile.TemporaryDirectory() as folder:
        for name, model in models.items():
            _measure(name, model, tools.stocks(30), Path(folder, "fit.nc"))
