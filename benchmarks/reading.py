"""Reading files: time and memory at 50,000 dates, over those at 5,000. Linear growth gives 10."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from benchmarks.tools import report, seconds

SIZES = (5_000, 50_000)
FORMS = {
    "plain CSV": lambda table, path: table.to_csv(path),
    "German CSV": lambda table, path: table[::-1].to_csv(
        path, sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "long CSV": lambda table, path: table.stack().rename("close").to_csv(path),
    "Parquet": lambda table, path: table.to_parquet(path),
}


def prices(n_dates):
    steps = np.random.default_rng(0).normal(0, 0.005, (n_dates, 3))
    dates = pd.bdate_range(end="2020-12-31", periods=n_dates, name="date")
    names = pd.Index(list("ABC"), name="ticker")
    return pd.DataFrame(1000 * np.exp(steps.cumsum(axis=0)), dates, names).round(2)


def peak_megabytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(size)) for size in SIZES]
        readers = [partial(bm.read_returns, path) for path in paths]
        for form, write in FORMS.items():
            for size, path in zip(SIZES, paths, strict=True):
                write(prices(size), path)
            short, long = seconds(*readers, rounds=3)
            report(f"{form}, time", long / short, f"{short:.2f} s, {long:.2f} s", at_most=13)
            small, large = map(peak_megabytes, readers)
            report(f"{form}, memory", large / small, f"{small:.0f} MB, {large:.0f} MB", at_most=13)
