"""The league of forecasts of one series: its density, its variance and its tail."""

from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from scipy.optimize import minimize

import bayes_mgarch as bm
from bayes_mgarch.fit.components import states_by_date
from bayes_mgarch.fit.state import state_of
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.workflows.backtest.window import Scorer, Window
from benchmarks.league import rules

WINDOW = 1500
REFIT = 500
FEWEST_DATES = 2000
LEVELS = 0.025, 0.01
HORIZONS = 10, 22
_DRAWS = 50


def _losses(bars, window, mean, variances, log_score, value_at_risk, shortfall):
    """Score forecasts. `variances` are dates by steps, and the risks are levels by dates."""
    r = bars["return"].iloc[window:]
    squares = (r - mean) ** 2
    beyond = (-r - value_at_risk[0]).clip(lower=0) / LEVELS[0]
    found = {
        "log score": -log_score,
        "QLIKE": np.log(variances[:, 0]) + squares / variances[:, 0],
        # The joint loss of Fissler and Ziegel, as Patton, Ziegel and Chen (2019) write it.
        "VaR and ES": (beyond + value_at_risk[0]) / shortfall[0] + np.log(shortfall[0]) - 1,
    }
    for horizon in HORIZONS:
        total = variances[:, :horizon].sum(axis=1)
        found[f"QLIKE {horizon}"] = (
            np.log(total) + squares.rolling(horizon).sum().shift(1 - horizon) / total
        )
    found |= {f"hits {x:.1%}": -r > own for x, own in zip(LEVELS, value_at_risk, strict=True)}
    return pd.DataFrame(found, dtype=float)


def _under_skewed_t(bars, window, mean, variances, shape):
    law = SkewStudent()
    deviations = np.sqrt(variances[:, 0])
    shares = (np.arange(2000) + 0.5) / 2000
    value_at_risk = [-mean - law.ppf(level, shape) * deviations for level in LEVELS]
    shortfall = [-mean - law.ppf(level * shares, shape).mean() * deviations for level in LEVELS]
    e = bars["return"].to_numpy()[window:] - mean
    log_score = law.loglikelihood(shape, e, variances[:, 0], individual=True)
    return _losses(bars, window, mean, variances, log_score, value_at_risk, shortfall)


def gjr(bars, window=WINDOW):
    """Fit arch's skew-t GJR to the standardised window."""
    r = bars["return"].to_numpy()
    scale = r[:window].std()
    model = arch_model(r / scale, o=1, dist="skewt", rescale=False)
    fit = model.fit(last_obs=window, disp="off", show_warning=False)
    ahead = fit.forecast(horizon=max(HORIZONS), start=window - 1, reindex=False)
    variances = scale**2 * ahead.variance.to_numpy()[:-1]
    shape = fit.params[["eta", "lambda"]].to_numpy()
    return _under_skewed_t(bars, window, scale * fit.params["mu"], variances, shape)


def ewma(bars, window=WINDOW):
    """Take RiskMetrics' average, with a skewed t that is fitted to the window."""
    r = bars["return"].to_numpy()
    news = pd.Series([r[:window].var(), *r[:-1] ** 2])
    h = news.ewm(alpha=0.06, adjust=False).mean().to_numpy()

    def loss(shape):
        return -SkewStudent().loglikelihood(shape, r[:window], h[:window]) / window

    shape = minimize(loss, [6, 0], bounds=[(2.1, 60), (-0.9, 0.9)]).x
    return _under_skewed_t(bars, window, 0.0, np.tile(h[window:, None], max(HORIZONS)), shape)


def _later_variances(fit, window):
    """Give what `forecast().variance` would on each later date, for all the dates at once."""
    few = fit.thinned(_DRAWS)
    by_date = [own.states.variance for own, _ in states_by_date(few, np.arange(few.n_draws))]
    state = tuple(map(np.array, zip(*by_date[window:], strict=True)))
    part = fit.structure.variance
    steps = []
    for _ in range(max(HORIZONS)):
        h = part.current(few.values, state, {})
        steps.append(h.mean(axis=1))
        state = part.expected_step(few.values, state, h, {})
    return np.hstack(steps)


def ours(bars, window=WINDOW, with_ranges=True):
    """Sample the model `forecast`, and score it as `bm.backtest` does."""
    model = bm.Model.named("forecast")
    data = prepared(model, bars if with_ranges else bars["return"])
    posterior = model.sample(
        data.head(window), random_seed=1, progressbar=False, sampler="mixture", cores=1
    )
    scores = Scorer(lambda *_: posterior, LEVELS, None)(Window(data, window), 1)
    variances = _later_variances(state_of(posterior).extended(data), window)
    variances[:, :1] = scores["variance"]
    risks = (scores[name][..., 0].T for name in ("value_at_risk", "expected_shortfall"))
    return _losses(bars, window, scores["mean"][:, 0], variances, scores["log_score"], *risks)


FORECASTERS = {
    "GJR": gjr,
    "EWMA": ewma,
    "forecast, closes": partial(ours, with_ranges=False),
    "forecast, bars": ours,
}


def losses(panel, forecaster):
    """Give the losses by series and date, and the number of fits that failed their diagnosis."""
    series = {name: panel.xs(name, axis=1, level=1).dropna() for name in panel["return"]}
    tasks = [
        (name, own)
        for name, bars in series.items()
        if len(bars) > FEWEST_DATES
        for own in rules.windows(bars, WINDOW, REFIT)
    ]
    names, windows = zip(*tasks, strict=True)
    found, n_doubts = rules.each(forecaster, windows)
    return pd.concat(found, keys=names, names=["series", "date"]), n_doubts


def against(rival, own):
    """Give 1000 times each mean gain with its test, the series won, and the rates of hits."""
    gains = (rival - own).loc[:, ~own.columns.str.startswith("hits")]
    by_series = gains.groupby("series").mean()
    row = {}
    for name, gain in gains.items():
        horizon = int(name.split()[-1]) if name[-1].isdigit() else 1
        test = rules.statistic(gain.groupby("date").mean().dropna(), horizon)
        row[name] = f"{1000 * by_series[name].mean():.1f} ({test:.1f})"
    row["won"] = f"{(by_series['log score'] > 0).sum()} of {len(by_series)}"
    hits = own.filter(like="hits").groupby("series").mean().mean()
    return row | hits.map("{:.2%}".format).to_dict()


def show(name, panel):
    found = {label: losses(panel, forecaster) for label, forecaster in FORECASTERS.items()}
    rows = {x: against(found["GJR"][0], own) | {"in doubt": n} for x, (own, n) in found.items()}
    print(f"\n{name}: 1000 times the gain over GJR, with Diebold and Mariano's statistic")
    print(pd.DataFrame(rows).T.to_string(), flush=True)
