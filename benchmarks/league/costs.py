"""What a fit of `forecast` costs, beside one of `portfolio`."""

import resource
from functools import partial

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from benchmarks import tools
from benchmarks.league.rules import panel
from tests import datasets

N_DATES = 1500


def _stocks(n):
    if n > 100:  # So many stocks are at hand only as closes.
        return datasets.reference("us_stocks_460.csv.gz").iloc[-N_DATES:, :n]
    bars = panel("us_stocks").iloc[-N_DATES:]
    return bars.loc[:, pd.IndexSlice[:, list(bars["return"].columns[:n])]]


def show():
    print("\nthe time of a fit, over that of portfolio")
    for n in (460, 100, 20, 8, 3):  # The largest comes first, as the peak of memory never falls.
        times = []
        for name in ("forecast", "portfolio"):
            sample = partial(bm.Model.named(name).sample, random_seed=1, progressbar=False)
            sample(_stocks(n).iloc[-300:, :40] if n > 100 else _stocks(n).iloc[-300:])
            times.append(tools.once(partial(sample, _stocks(n)))[0])
            if n > 100 and name == "forecast":
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
                tools.report(f"peak memory with {n} stocks, GB", peak, "", at_most=2)
        tools.report(f"{n} stocks", np.divide(*times), f"{times[0]:.1f} s", at_most=1.5)
