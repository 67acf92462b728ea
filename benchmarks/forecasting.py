"""Forecasts, in warm calls of sample, and backtests, in the sum of their fits."""

import copy

import bayes_mgarch as bm
from bayes_mgarch.commands.demo import index_returns
from benchmarks import tools


def _forecast(what, returns):
    model = bm.Model()
    posterior = model.sample(returns, random_seed=1, progressbar=False)

    def forecast():
        # A copy has not yet been run through the dates.
        result = copy.copy(posterior).forecast(10, random_seed=1)
        return result.mean, result.covariance, result.value_at_risk(0.01, cumulative=True)

    sample, own = tools.seconds(
        lambda: model.sample(returns, random_seed=1, progressbar=False), forecast, rounds=3
    )
    tools.report(f"ten steps with VaR, {what}", own / sample, f"{own:.2f} s", at_most=1)


def _backtest(what, returns, method, n_windows, window=2000, every=5):
    model, returns = bm.Model(), returns.iloc[-window - every * n_windows :]

    def whole():
        return bm.backtest(model, returns, window, every, method, random_seed=1, progressbar=False)

    def fits():
        for k, seed in enumerate(seeds):
            own = returns.iloc[k * every : k * every + window]
            if method == "qml":
                model.qml(own)
            else:
                model.sample(own, random_seed=seed, progressbar=False)

    seeds = whole().windows["seed"]
    own, alone = tools.seconds(whole, fits, rounds=3)
    detail = f"{own / n_windows:.3f} s a window"
    tools.report(f"backtest by {method}, {what}", own / alone, detail, at_most=1.3)


def run():
    data = {"one series": tools.sp500(), "two series": index_returns()}
    for what, returns in data.items():
        _forecast(what, returns)
    for what, returns in data.items():
        _backtest(what, returns, "qml", 20)
        _backtest(what, returns, "nuts", 2)
