"""Data, timing and output for the benchmarks."""

import statistics
import time
import warnings

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.commands.demo import index_returns
from bayes_mgarch.inference.density import Density
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.model.structure import Structure
from tests import datasets


def sp500():
    return index_returns()["S&P 500"]


def stocks(n, n_dates=2500):
    """The last dates of the first `n` Dow stocks, in percent."""
    return 100 * datasets.reference("dji30ret.csv").iloc[-n_dates:, :n]


def bars(returns):
    """Make up daily bars around these returns."""
    close = 100 * np.exp(returns.cumsum() / 100)
    return pd.DataFrame({"Open": close, "High": 1.01 * close, "Low": 0.99 * close, "Close": close})


def density(model, returns):
    data = prepared(model, returns, None)
    structure = Structure.of(model, data)
    return Density(structure, data, structure.context(data))


def seconds(*functions, rounds=5, least=0.1, summary=statistics.median):
    """Give each function's time. They take turns, so that a drifting machine hits all."""
    times = [[] for _ in functions]
    for function in functions:
        function()
    for _ in range(rounds):
        for function, own in zip(functions, times, strict=True):
            calls, began = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - began) < least or not calls:
                function()
                calls += 1
            own.append(elapsed / calls)
    return np.array([summary(each) for each in times])


def once(function):
    """Give the time of one call, and its result."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def default_fit(model, returns, **options):
    """Give the time of a default `sample` once the kernels are compiled, and its diagnosis."""
    # So short a run always fails its diagnosis, and only serves to compile.
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        model.sample(returns, 10, 10, 1, thin=1, progressbar=False, **options)
    took, posterior = once(
        lambda: model.sample(returns, random_seed=1, progressbar=False, **options)
    )
    found = posterior.diagnose()
    ess = min(found.min_ess_bulk, found.min_ess_tail)
    verdict = "converged" if found.ok else "NOT CONVERGED"
    return took, f"{took:.1f} s; R-hat {found.max_r_hat:.3f}; ESS {ess:.0f}; {verdict}"


def report(what, figure, detail, at_least=None, at_most=None):
    """Print a figure beside its target."""
    met = figure >= at_least if at_most is None else figure <= at_most
    target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
    verdict = "met" if met else "MISSED"
    print(f"  {what:<52}{figure:9.2f}  {target:<8}{verdict:<8}{detail}", flush=True)
