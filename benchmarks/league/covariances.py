"""The league of forecasts of the next date's covariance matrix."""

from functools import partial

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.spec import prepared
from benchmarks.league import rivals, rules

WINDOW = 1260
REFIT = 126
MONTH = 21


def ours(bars, window, name="forecast", with_ranges=True):
    """Sample a ready-made model, and average each date's covariance over its draws."""
    model = bm.Model.named(name)
    data = bars if with_ranges else bars["return"]
    fit = state_of(model.sample(data.iloc[:window], random_seed=1, progressbar=False, cores=1))
    for block in fit.extended(prepared(model, data)).filter.scored(window):
        yield from block.now.covariance().mean(axis=1)


FORECASTERS = {
    "DCC-NL": rivals.dcc_nl,
    "IDR-DCC-NL": rivals.idr_dcc_nl,
    "regime-adjusted EWMA": rivals.regime_adjusted,
    "combined EWMAs": rivals.combined_ewmas,
    "forecast, closes": partial(ours, with_ranges=False),
    "forecast, bars": ours,
}


def scored(forecaster, bars, window=WINDOW):
    """Give each date's normal log score per series, and the minimum-variance portfolio's return."""
    later = bars["return"].iloc[window:]
    rows = []
    for t, (r, matrix) in enumerate(zip(later.to_numpy(), forecaster(bars, window), strict=True)):
        weights, solved = np.linalg.solve(matrix, np.c_[np.ones(len(r)), r]).T
        variance = 1 / weights.sum()
        if t % MONTH == 0:
            held = weights * variance
        score = -(np.linalg.slogdet(matrix).logabsdet + r @ solved) / (2 * len(r))
        rows.append([score, variance * weights @ r, held @ r, variance])
    return pd.DataFrame(rows, later.index, ["score", "daily", "monthly", "variance"])


def scores(panel, forecaster):
    """Give `scored` on every window of the complete dates, and the number of fits in doubt."""
    windows = rules.windows(panel.dropna(), WINDOW, REFIT, MONTH)
    found, n_doubts = rules.each(partial(scored, forecaster), windows)
    return pd.concat(found), n_doubts


def against(best, own):
    """Summarise a forecaster, and test whether the `best` beats it."""
    return {
        "log score": f"{own['score'].mean():.4f}",
        "its test": f"{rules.statistic(best['score'] - own['score']):.1f}",
        "volatility, daily": f"{own['daily'].std() * 252**0.5:.2f}",
        "its test ": f"{rules.statistic(own['daily'] ** 2 - best['daily'] ** 2):.1f}",
        "monthly": f"{own['monthly'].std() * 252**0.5:.2f}",
        "realised over forecast": f"{(own['daily'] ** 2 / own['variance']).mean() ** 0.5:.2f}",
    }


def show(name, panel):
    found = {label: scores(panel, forecaster) for label, forecaster in FORECASTERS.items()}
    best, _ = found["forecast, bars"]
    rows = {x: against(best, own) | {"in doubt": n} for x, (own, n) in found.items()}
    print(f"\n{name}: covariances, with Diebold and Mariano's statistic for the lead of the last")
    print(pd.DataFrame(rows).T.to_string(), flush=True)
