"""What a synchronised mean costs, over the same work with a constant mean."""

import warnings
from dataclasses import replace
from functools import partial

import bayes_mgarch as bm
from benchmarks.tools import report, seconds
from tests import datasets

MODELS = [replace(bm.Model.named("portfolio"), mean=x) for x in (bm.Synchronized(), bm.Constant())]


def compare(what, functions, rounds=3):
    with_it, without = seconds(*functions, rounds=rounds)
    report(what, with_it / without, f"{with_it:.2f} s and {without:.2f} s", at_most=1.3)


def risk(fit):
    return fit.forecast(10, 1).value_at_risk(0.01, [1] * fit.returns.shape[1], cumulative=True)


def covariance(fit):
    return fit.forecast(10, 1).covariance


def panel(name, returns, fitters):
    for method, fitter in fitters.items():
        compare(f"{name}: {method}", [partial(fitter, x, returns) for x in MODELS], 2)
        fits = [fitter(model, returns) for model in MODELS]
        for question in (risk, covariance):
            compare(f"  its ten-day {question.__name__}", [partial(question, x) for x in fits], 2)


def run():
    warnings.simplefilter("ignore", bm.BayesMgarchWarning)  # Only the times matter here.
    two_step = {"two-step QML": lambda model, returns: model.qml(returns, "two-step")}
    sample = {"sample": lambda model, x: model.sample(x, random_seed=1, progressbar=False)}
    prices = datasets.reference("ohlc/indices.csv.gz").pivot(columns="name", values="close")
    indices = bm.as_returns(prices, kind="prices")[-2000:]
    panel("3 markets", indices[["GSPC", "GDAXI", "N225"]], two_step | sample)
    panel("16 markets", indices, two_step | sample)
    # Half of these stocks are moved to an earlier close, and have other holidays.
    stocks = datasets.reference("us_stocks_460.csv.gz").iloc[-1500:, :100].copy()
    stocks.iloc[:, :50] = (stocks.iloc[:, :50] + stocks.iloc[:, :50].shift(fill_value=0)) / 2
    logs = stocks.cumsum()
    logs.iloc[7::30, :50] = logs.iloc[19::30, 50:] = None
    panel("100 stocks", logs.apply(lambda x: x.dropna().diff())[1:], two_step)
