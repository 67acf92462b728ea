"""The league's data, windows and tests.

A forecaster is fitted to one window. It then forecasts each later date from the dates before it,
until the next window takes over.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

import bayes_mgarch as bm
from bayes_mgarch.analysis.backtest.statistics import diebold_mariano
from bayes_mgarch.threads import available_cores
from tests import datasets


@cache
def panel(name):
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        return bm.read_bars(datasets.reference_path(f"ohlc/{name}.csv.gz"))


def windows(bars, length, refit, least=1):
    """Give each window with the dates that it forecasts, of which there are at least `least`."""
    return [
        bars.iloc[x : x + length + refit] for x in range(0, len(bars) - length - least + 1, refit)
    ]


def _counting_doubts(function, task):
    with warnings.catch_warnings(record=True) as heard, threadpool_limits(1):
        warnings.simplefilter("always")
        result = function(task)
    return result, any(own.category is bm.ConvergenceWarning for own in heard)


@cache
def _workers():
    return ProcessPoolExecutor(available_cores(), multiprocessing.get_context("spawn"))


def each(function, tasks):
    """Give the result of each task, and the number whose fits failed their diagnosis."""
    results, doubts = zip(*_workers().map(partial(_counting_doubts, function), tasks), strict=True)
    return results, sum(doubts)


def statistic(gains, horizon=1):
    """Give Diebold and Mariano's statistic of gains by date. It is positive if they are."""
    return diebold_mariano(np.asarray(gains), horizon - 1 + int(len(gains) ** (1 / 3))).statistic
