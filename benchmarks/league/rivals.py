"""Rival forecasts of covariance. Each yields a matrix for every date after the `window`."""

import numpy as np
from arch import arch_model
from cvx.covariance.combination import from_sigmas
from cvx.covariance.ewma import iterated_ewma
from scipy.optimize import minimize
from scipy.signal import lfilter
from skfolio.moments import RegimeAdjustedEWCovariance

from bayes_mgarch.parts.arrays import outer, unit_diagonal
from bayes_mgarch.parts.correlation.incomplete import shrunk


def _garch(x, window):
    scale = x[:window].std()
    model = arch_model(x / scale, mean="Zero", rescale=False)
    fit = model.fit(last_obs=window, disp="off", show_warning=False)
    later = fit.forecast(start=window - 1, reindex=False).variance.to_numpy()[:-1, 0]
    return scale**2 * np.r_[fit.conditional_volatility[:window] ** 2, later]


def _dcc_of_neighbours(z):
    """Maximise the composite likelihood of neighbouring pairs, and give a and b."""
    products = z[:, :-1] * z[:, 1:]
    squares = z[:, :-1] ** 2 + z[:, 1:] ** 2

    def coefficients(point):
        share, persistence = point
        return share * persistence, (1 - share) * persistence

    def loss(point):
        a, b = coefficients(point)
        own, shared = (
            x.mean(axis=0) + lfilter([0, a], [1, -b], x - x.mean(axis=0), axis=0)
            for x in (z**2, products)
        )
        rho = shared / np.sqrt(own[:, :-1] * own[:, 1:])
        return np.mean(np.log(1 - rho**2) + (squares - 2 * rho * products) / (1 - rho**2))

    bounds = (1e-3, 0.2), (0.5, 0.999)
    return coefficients(minimize(loss, [0.02, 0.98], method="SLSQP", bounds=bounds, tol=1e-8).x)


def _dcc_nl(x, window):
    deviations = np.sqrt(np.column_stack([_garch(column, window) for column in x.T]))
    z = x / deviations
    z /= np.sqrt(np.mean(z[:window] ** 2, axis=0))
    a, b = _dcc_of_neighbours(z[:window])
    q = target = unit_diagonal(shrunk(z[:window].T @ z[:window] / window, window))
    for t in range(len(z)):
        if t >= window:
            yield unit_diagonal(q) * outer(deviations[t])
        q = target + a * (outer(z[t]) - target) + b * (q - target)


def dcc_nl(bars, window):
    """Engle, Ledoit and Wolf (2019): GARCH margins, and DCC around a nonlinearly shrunk target."""
    return _dcc_nl(bars["return"].to_numpy(), window)


def idr_dcc_nl(bars, window):
    """De Nard, Engle, Ledoit and Wolf (2022): the same, of the range with a smoothed sign.

    The range is that of the bars, scaled to the returns' mean square. Theirs weighs the overnight
    gap and the session in other proportions.
    """
    r, v = (bars[name].to_numpy() for name in ("return", "range"))
    v = v * np.mean(r[:window] ** 2, axis=0) / v[:window].mean(axis=0)
    return _dcc_nl(np.tanh(50 * r) * np.sqrt(v), window)


def regime_adjusted(bars, window):
    """skfolio's estimator. The half-life of its correlations grows with the number of series."""
    r = bars["return"].to_numpy()
    estimator = RegimeAdjustedEWCovariance(
        40, corr_half_life=max(80, 3 * r.shape[1]), nearest=False
    )
    estimator.fit(r[:window])
    for row in r[window:]:
        yield estimator.covariance_.copy()
        estimator.partial_fit(row[None])


def combined_ewmas(bars, window):
    """Johansson and others (2023), by cvxcovariance: five iterated EWMAs, weighed over ten dates.

    The half-lives are longer for many series. The fastest forecast's diagonal is raised by 5%.
    """
    r = bars["return"]
    n = r.shape[1]
    pairs = [(10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]
    if n > 50:
        pairs = [(21, 63), (63, 125), (125, 250), (250, 500), (500, 1000)]
    first = r.index[window - 15]
    experts = {}
    for k, pair in enumerate(pairs):
        found = iterated_ewma(r, *pair, min_periods_vola=n, min_periods_cov=3 * n, clip_at=4.2)
        raised = 1 + (0.0 if k else 0.05) * np.eye(n)
        experts[str(pair)] = {x.time: x.covariance * raised for x in found if x.time >= first}
    combined = {x.time: x.covariance for x in from_sigmas(experts, r).solve(window=10) if x}
    for date in r.index[window - 1 : -1]:
        yield combined[max(time for time in combined if time <= date)].to_numpy()
