"""Every public call and command, on 1, 12 and 100 series, with and without gaps."""

import contextlib
import copy
import io
import tempfile
import tracemalloc
import warnings
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib import pyplot

import bayes_mgarch as bm
from bayes_mgarch.commands.cli import main
from bayes_mgarch.fit.state import state_of
from benchmarks import tools
from tests import datasets

QUIET = {"random_seed": 1, "progressbar": False}
SEED = {"random_seed": 1}
UNITS = {"units": "percent log"}
TRUTH = {"mu": 0.0, "omega": 0.05, "alpha": 0.05, "gamma": 0.05, "beta": 0.88, "nu": 8, "xi": 1}
#: Calls that are quicker than this many seconds are only counted.
_WORTH_NAMING = 0.3


class Desk:
    """Some returns and their results. Each use gets a copy, which has computed nothing yet."""

    def __init__(self, n, gaps, folder, n_dates=1000, draws=1000):
        whole = datasets.reference("us_stocks_460.csv.gz").iloc[:, -n:]
        if n_dates >= len(whole):  # A longer history repeats the dates, in a new order each time.
            rng = np.random.default_rng(0)
            rows = np.concatenate([np.roll(range(len(whole)), rng.integers(999)) for _ in range(6)])
            whole = whole.iloc[rows].set_axis(pd.bdate_range("1970", periods=len(rows)))
        whole = whole.iloc[: n_dates + 1].copy()
        if gaps:
            whole = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.02)
            whole.iloc[: n_dates // 5 * (n > 1), 0] = np.nan
        self.whole = whole.dropna(how="all")
        self.returns = self.whole.iloc[:-1]
        self.n, self.draws, self.folder = n, draws, Path(folder)
        self.first, self.last = whole.columns[0], whole.columns[-1]
        self.weights = np.ones(n) / n
        self.book = dict(zip(whole, 1e6 * self.weights, strict=True))
        self.model = bm.Model.named("portfolio") if n > 1 else bm.Model()
        self.window = len(self.returns) - 40
        self.file = str(self.folder / "returns.csv")
        self.whole.to_csv(self.file)
        self.prices = pd.concat(
            {x: tools.bars(own.dropna()) for x, own in self.whole.items()}, axis=1, sort=True
        )
        self.file_of_bars = self.folder / "bars.csv"
        self.prices.to_csv(self.file_of_bars)

    @cached_property
    def _posterior(self):
        return self.model.sample(self.returns, self.draws, **QUIET)

    @cached_property
    def _estimate(self):
        return self.model.qml(self.returns, self.method.replace("qml", "joint"))

    @property
    def method(self):
        return "qml" if self.n == 1 else "two-step"

    @property
    def fit(self):
        return bm.Posterior(copy.copy(state_of(self._posterior)))

    @property
    def estimate(self):
        return bm.Estimate(copy.copy(state_of(self._estimate)))

    @cached_property
    def _started(self):
        return self.fit

    @property
    def ahead(self):
        return self._started.forecast(10, **SEED)

    @cached_property
    def tests(self):
        models = {"own": self.model, "other": bm.Model(bm.GARCH(), errors=self.model.errors)}
        return {name: self.backtest(model) for name, model in models.items()}

    def backtest(self, model):
        return bm.backtest(model, self.returns, self.window, 20, self.method, **QUIET)

    @cached_property
    def saved(self):
        self._posterior.save(self.folder / "fit.nc")
        return str(self.folder / "fit.nc")

    def command(self, *words):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            if main(list(map(str, words))):
                raise bm.ModelError("The command was refused.")

    def in_pymc(self):
        with pm.Model() as graph:
            self.model.add_to(self.returns.iloc[:, :2])
        return graph


def _plain(owner, of, *names):
    """Give calls that take no argument, or read a property."""

    def call(name, desk):
        found = getattr(getattr(desk, of), name)
        return found() if callable(found) else found

    return {f"{owner}.{name}": partial(call, name) for name in names}


def _of_backtest(*names):
    return {f"Backtest.{x}": lambda d, x=x: getattr(d.tests["own"], x)() for x in names}


def _plots(*names):
    return {f"plots.{x}": lambda d, x=x: getattr(bm.plots, x)(d.fit) for x in names}


CALLS = {
    "Model.sample": lambda d: d.model.sample(d.returns, d.draws, **QUIET),
    "Model.qml": lambda d: d.model.qml(d.returns, d.method.replace("qml", "joint")),
    "Model.fix": lambda d: bm.Model().fix(d.returns[d.first].dropna(), TRUTH),
    "Model.simulate": lambda d: bm.Model().simulate(TRUTH, len(d.returns), **SEED),
    "Model.prior_predictive_check": lambda d: d.model.prior_predictive_check(d.returns, **SEED),
    "Model.to_pymc": lambda d: d.model.to_pymc(d.returns.iloc[:, :12]),
    "Model.add_to": Desk.in_pymc,
    "Fit.summary": lambda d: d.estimate.summary(),
    **_plain("Fit", "fit", "notes", "volatility", "residuals", "pit", "check"),
    **_plain("Fit", "fit", "correlation", "covariance", "regimes", "transition_dates"),
    **_plain("Fit", "fit", "transitions", "long_run_volatility", "news_impact", "moments"),
    **_plain("Fit", "fit", "impulse_response", "spillovers", "spillover_shares"),
    **_plain("Fit", "fit", "moment_condition", "minimum_variance_weights", "risk_parity_weights"),
    "Fit.path": lambda d: d.fit.path("copula_correlation"),
    "Fit.predictors": lambda d: d.fit.predictors(10),
    "Fit.hedge_ratio": lambda d: d.fit.hedge_ratio(d.first, d.last),
    "Fit.update": lambda d: d.fit.update(d.whole),
    "Fit.forecast": lambda d: d.fit.forecast(10, **SEED),
    "Fit.save": lambda d: d.fit.save(d.folder / "copy.nc"),
    "Fit.report": lambda d: d.fit.report(d.folder / "report.html", positions=d.book, **UNITS),
    **_plain("Estimate", "estimate", "std_errors"),
    **_plain("Posterior", "fit", "summary"),
    **_plain("Posterior", "fit", "idata", "diagnose", "compare_qml", "loo", "evidence"),
    **_plain("Posterior", "fit", "predictive_check", "with_predictive", "prior_sensitivity"),
    "Posterior.asymmetry": lambda d: d.fit.asymmetry(**QUIET),
    "Posterior.hypotheses": lambda d: d.fit.hypotheses(**QUIET),
    "Posterior.bayes_factor": lambda d: d.fit.bayes_factor({"gamma": 0.0}),
    "Posterior.lfo": lambda d: d.fit.lfo(d.window, **QUIET),
    **_plain("Forecast", "ahead", "mean", "variance", "covariance", "cumulative_covariance"),
    **_plain("Forecast", "ahead", "correlation", "paths", "weights"),
    "Forecast.quantile": lambda d: d.ahead.quantile(0.05),
    "Forecast.value_at_risk": lambda d: d.ahead.value_at_risk(0.01, d.weights, True),
    "Forecast.expected_shortfall": lambda d: d.ahead.expected_shortfall(0.025),
    "Forecast.risk": lambda d: d.ahead.risk(d.book, **UNITS),
    "Forecast.contributions": lambda d: d.ahead.contributions(d.book, **UNITS),
    "Forecast.stress": lambda d: d.ahead.stress({d.first: -5.0}).mean,
    "Forecast.covar": lambda d: d.ahead.covar(d.weights),
    "Forecast.marginal_expected_shortfall": lambda d: d.ahead.marginal_expected_shortfall(
        d.weights
    ),
    "backtest": lambda d: d.backtest(d.model),
    **_of_backtest(
        "summary", "tests", "losses", "verdict", "parameters", "criteria", "traffic_light"
    ),
    "Backtest.compare": lambda d: d.tests["own"].compare(d.tests["other"]),
    "model_confidence_set": lambda d: bm.model_confidence_set(d.tests, **SEED),
    "stacking_weights": lambda d: bm.stacking_weights(d.tests),
    "choice_by_window": lambda d: bm.choice_by_window(d.tests),
    "average_forecasts": lambda d: bm.average_forecasts([d.ahead] * 2, [0.5, 0.5]).variance,
    "fit_each": lambda d: bm.fit_each(d.model, d.returns, **QUIET).summary(),
    "compare": lambda d: bm.compare({"one": d.fit, "other": d.fit}),
    "table": lambda d: str(bm.table({"one": d.fit, "other": d.fit})),
    "load": lambda d: bm.load(d.saved),
    "read_returns": lambda d: bm.read_returns(d.file),
    "as_returns": lambda d: bm.as_returns(d.returns),
    "read_bars": lambda d: bm.read_bars(d.file_of_bars),
    "as_bars": lambda d: bm.as_bars(d.prices),
    "range_volatility": lambda d: bm.range_volatility(tools.bars(d.returns[d.first].dropna())),
    "describe": lambda d: bm.describe(d.returns),
    "portmanteau": lambda d: bm.portmanteau(d.returns),
    "select_arma": lambda d: bm.select_arma(d.returns[d.last].dropna()),
    "tvgjr_tests": lambda d: bm.tvgjr_tests(d.estimate),
    "select_tvgjr": lambda d: bm.select_tvgjr(d.returns[d.last].dropna(), **QUIET),
    "correlation_tests": lambda d: bm.correlation_tests(d.estimate),
    "spillover_tests": lambda d: bm.spillover_tests(d.returns.iloc[:, -2:].dropna(), **QUIET),
    "select_tvecc": lambda d: bm.select_tvecc(d.returns.iloc[:, -2:].dropna(), **QUIET),
    "check_nonnegativity": lambda d: bm.check_nonnegativity(np.ones(d.n), *[np.eye(d.n) / 3] * 2),
    "sample": lambda d: bm.sample(d.in_pymc(), **QUIET),
    "simulation_study": lambda d: bm.simulation_study(bm.Model(), TRUTH, 1000, None, 5, **QUIET),
    **_plots("autocorrelations", "compare_qml", "correlation", "correlation_map", "residuals"),
    **_plots("impulse_response", "long_run_volatility", "news_impact", "news_surface", "regimes"),
    **_plots("prior_posterior", "rolling_correlation", "spillovers", "volatility"),
    "plots.forecast": lambda d: bm.plots.forecast(d.ahead),
    "plots.value_at_risk": lambda d: bm.plots.value_at_risk(d.tests["own"]),
    "plots.parameter_paths": lambda d: bm.plots.parameter_paths(d.tests["own"]),
    "plots.variance_difference": lambda d: bm.plots.variance_difference(d.fit, {"qml": d.estimate}),
    "command data": lambda d: d.command("data", d.file),
    "command models": lambda d: d.command("models"),
    "command demo": lambda d: d.command("demo", "--out", d.folder / "demo"),
    "command fit": lambda d: d.command("fit", d.file, "--out", d.folder / "fit", "--seed", 1),
    "command update": lambda d: d.command("update", d.saved, d.file),
    "command forecast": lambda d: d.command("forecast", d.saved),
    "command compare": lambda d: d.command("compare", d.file, "--models", "gjr", "skewt-gjr"),
    "command backtest": lambda d: d.command("backtest", d.file, "--window", d.window),
}
#: These are timed at ten times the dates, the draws and the paths.
GROWING = ("Model.sample", "Fit.volatility", "Posterior.summary", "Fit.forecast", "Posterior.loo")


def timed(call, desk):
    """Give a call's seconds, or None if this desk's model or size does not allow it."""
    with warnings.catch_warnings(action="ignore", category=bm.BayesMgarchWarning):
        try:
            return tools.once(partial(call, desk))[0]
        except bm.BayesMgarchError:
            return None
        finally:
            pyplot.close("all")


def survey(n, gaps, names=CALLS):
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(n, gaps, folder)
        timed(lambda d: (d.saved, d.ahead, d.estimate), desk)
        if any(x.startswith("Backtest") for x in names):
            timed(lambda d: d.tests, desk)
        times = {name: timed(CALLS[name], desk) for name in names}
    done = {name: seconds for name, seconds in times.items() if seconds is not None}
    slow = sorted((x for x in done if done[x] >= _WORTH_NAMING), key=done.get, reverse=True)
    print(
        f"  {n} series, {'with' if gaps else 'without'} gaps: {len(done) - len(slow)} calls under "
        f"{_WORTH_NAMING} s, and {len(times) - len(done)} that do not apply. In seconds:"
    )
    print("    " + ", ".join(f"{name} {done[name]:.1f}" for name in slow), flush=True)


def _cost(call, desk):
    seconds = timed(call, desk)
    tracemalloc.start()
    timed(call, desk)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([seconds, peak])


def growth(n):
    def risk(n_paths, desk):
        forecast = desk._started.forecast(10, 1, n_paths=n_paths)
        return forecast.value_at_risk(0.01, desk.weights, True)

    def compare(what, large, small):
        seconds, memory = large / small
        tools.report(f"{n} series, {what}", seconds, f"memory {memory:.1f} times", at_most=12)

    with tempfile.TemporaryDirectory() as folder:
        desks = {"": Desk(n, False, folder), "dates": Desk(n, False, folder, n_dates=10_000)}
        desks["draws"] = Desk(n, False, folder, draws=10_000)
        for desk in desks.values():
            timed(lambda d: d.ahead, desk)
        for name in GROWING:
            usual = _cost(CALLS[name], desks[""])
            for what in ("dates", "draws"):
                compare(f"{name}, 10 times the {what}", _cost(CALLS[name], desks[what]), usual)
        few, many = (_cost(partial(risk, x), desks[""]) for x in (20_000, 200_000))
        compare("value at risk, 10 times the paths", many, few)


def run():
    for n in (1, 12, 100):
        for gaps in (False, True):
            survey(n, gaps)
    for n in (1, 12):
        growth(n)
