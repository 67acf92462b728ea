"""A forecast of means, variances, covariances and risk."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.data import calendar
from bayes_mgarch.data.checks import MAX_BYTES, MAX_DATES, MIN_DATES
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.exceptions import (
    DataError,
    FitError,
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    listed,
    warn,
)
from bayes_mgarch.graph.predictive import Predictive
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.kernels.cholesky import whiten_among
from bayes_mgarch.parts.arrays import outer, unit_diagonal
from bayes_mgarch.parts.base import ELAPSED, Inputs
from bayes_mgarch.parts.parameters import MATRIX, SERIES, SERIES_AUX
from bayes_mgarch.results import centre, doubts
from bayes_mgarch.results.forecasting import moments, risk
from bayes_mgarch.results.forecasting.future import Future, default_paths
from bayes_mgarch.results.formatting import by_method, short
from bayes_mgarch.results.paths import summarise
from bayes_mgarch.results.state import FitState
from bayes_mgarch.spec import Seed, entropy

STEP = "step"
#: The figures of risk, in the order in which the first axis of a result holds them.
_MEASURES = ("value_at_risk", "expected_shortfall")


class Forecast:
    """The predictive distribution of the dates after a fit's last.

    `Fit.forecast` makes it. Step 1 is the first date that the fit has not seen, and every step
    conditions on all the returns that it has seen. Figures are in the units of the returns, or
    their square, and average over both the parameter draws and the future shocks. They are NaN for
    a series that has ended.

    Parameters
    ----------
    future : Future
        The internal description of the simulated paths, which `Fit.forecast` supplies.

    Attributes
    ----------
    mean : pandas.DataFrame
        The expected returns, steps by series.
    variance : pandas.DataFrame
        The variance of each step's return, steps by series.
    covariance : xarray.DataArray
        The covariance matrix of each step's returns.
    correlation : xarray.DataArray
        The expected conditional correlation matrix of each step.

    Notes
    -----
    Each figure is computed when it is first asked for. The paths are simulated again from the same
    seed each time, so the order of the calls does not change any result.

    Examples
    --------
    >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
    >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
    >>> ahead = fit.forecast(3, random_seed=1)
    >>> ahead.variance["returns"].round(3).tolist()
    [1.3, 1.27, 1.243]
    >>> ahead.variance.attrs["method"]
    'closed form'
    """

    def __init__(self, future: Future) -> None:
        self._future = future
        self._series = future.fit.data.frame.columns
        self._steps = pd.RangeIndex(1, future.horizon + 1, name=STEP)
        self._risks: dict[tuple[risk.Question, bool], list[np.ndarray]] = {}

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            np.where(self._future.trading, values, np.nan), self._steps, self._series
        )

    def _matrices(self, values: np.ndarray, name: str) -> xr.DataArray:
        coords = {STEP: self._steps, SERIES: list(self._series), SERIES_AUX: list(self._series)}
        values = np.where(outer(self._future.trading), values, np.nan)
        return xr.DataArray(values, coords, (STEP, *MATRIX), name)

    @cached_property
    @np.errstate(all="ignore")
    def _mean(self) -> np.ndarray:
        return moments.expected_returns(self._future)

    @cached_property
    @np.errstate(all="ignore")
    def _exact(self) -> np.ndarray | None:
        return moments.exact_variance(self._future)

    @cached_property
    @np.errstate(all="ignore")
    def _simulated(self) -> moments.Averages:
        return moments.simulated_moments(self._future)

    @property
    def _variance(self) -> np.ndarray:
        if self._exact is None:
            return self._simulated.variance
        lacking = np.isnan(self._exact) & self._future.trading
        return (
            np.where(lacking, self._simulated.variance, self._exact)
            if lacking.any()
            else self._exact
        )

    @property
    def _method(self) -> str:
        future = self._future
        methods = np.where(future.finite, "simulated mean", "simulated median")
        if self._exact is not None:
            methods = np.where(np.isnan(self._exact[0]), methods, "closed form")
        return by_method(self._series[future.trading], methods[future.trading])

    @property
    def mean(self) -> pd.DataFrame:
        """The expected returns, steps by series.

        For a positive series whose mean does not exist, the steps after the first give the median
        of its conditional mean, and ``attrs["method"]`` is ``"simulated median"``.
        """
        frame = self._frame(self._mean)
        if self._future.first.has_positive_series and self._future.horizon > 1:
            frame.attrs["method"] = (
                "simulated mean" if self._future.finite.all() else "simulated median"
            )
        return frame

    @property
    def variance(self) -> pd.DataFrame:
        """The variance of each return given the parameters, averaged over draws, steps by series.

        ``attrs["method"]`` says how the steps after the first were found: ``"closed form"``,
        ``"simulated mean"``, or ``"simulated median"`` where the mean does not exist. If the
        series differ in this, it names each method with its series. For a positive series the
        variance is the square of the volatility that it measures, not its own scatter.
        """
        frame = self._frame(self._variance)
        frame.attrs["method"] = self._method
        return frame

    @property
    def covariance(self) -> xr.DataArray:
        """The covariance matrix of each step's returns given the parameters, averaged over draws.

        The dimensions are `step`, `series` and `series_aux`.
        """
        if self._future.n == 1:
            return self._matrices(self._variance[..., None], "covariance")
        values = self._simulated.covariance
        if self._exact is not None:
            # Rescale to the exact variances, so that only the correlation is simulated.
            with np.errstate(all="ignore"):
                values = values * outer(np.sqrt(self._variance / self._simulated.variance))
        return self._matrices(values, "covariance")

    @property
    def correlation(self) -> xr.DataArray:
        """The expected conditional correlation matrix of each step.

        The dimensions are `step`, `series` and `series_aux`. This is the mean of the correlations,
        which can differ from the correlation that `covariance` implies.
        """
        alone = self._future.n == 1
        values = np.ones((len(self._steps), 1, 1)) if alone else self._simulated.correlation
        return self._matrices(values, "correlation")

    def quantile(self, level: float, of: str = "variance") -> pd.DataFrame | xr.DataArray:
        """Give one edge of a predictive band, over both parameter draws and future shocks.

        Parameters
        ----------
        level : float
            A probability between 0 and 1. The levels 0.05 and 0.95 give a band of 90%.
        of : str, default "variance"
            ``"returns"``, or the conditional ``"mean"``, ``"variance"``, ``"volatility"``,
            ``"covariance"`` or ``"correlation"`` that will hold on each date.

        Returns
        -------
        pandas.DataFrame or xarray.DataArray
            Steps by series, in the units of the quantity. Covariances and correlations give the
            quantile of each entry, with the dimensions `step`, `series` and `series_aux`. The
            conditional moments of step 1 are known given the parameters, so their band reflects
            only the uncertainty of the parameters.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> fit.forecast(2, random_seed=1).quantile(0.95)["returns"].round(1).tolist()
        [1.3, 1.6]
        """
        level = risk.probability("level", level)
        future = self._future
        picks: dict[str, Callable[[Predictive], np.ndarray]] = {
            "mean": lambda now: now.mean,
            "variance": lambda now: now.variance,
            "volatility": lambda now: np.sqrt(now.variance),
            "covariance": lambda now: now.covariance(),
            "correlation": lambda now: unit_diagonal(now.covariance_of_z()),
        }
        check_choice("quantity", of, ["returns", *picks])
        if of == "returns":
            value_at_risk, _ = self._risk(risk.Question(level, None, False), None)
            return self._frame(-value_at_risk)
        with np.errstate(all="ignore"):
            rows = [np.quantile(picks[of](future.first), level, axis=0)]
            for step, now in enumerate(future.moments() if future.horizon > 1 else ()):
                if step:
                    rows.append(_order_statistic(picks[of](now), level, (0, 1)))
        values = np.array(rows)
        return self._frame(values) if values.ndim == 2 else self._matrices(values, of)

    def paths(self, n_paths: int | None = None) -> xr.DataArray:
        """Give simulated paths of the future returns.

        Parameters
        ----------
        n_paths : int, optional
            The number of paths, up to the number that the forecast has. They are spread evenly
            over the parameter draws. By default, all of them.

        Returns
        -------
        xarray.DataArray
            The return of each step, not cumulated, in the units of the fitted returns. The
            dimensions are `path`, `step` and `series`.

        Raises
        ------
        ModelError
            If the forecast has fewer paths, or if the result would take too much memory.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> fit.forecast(5, random_seed=1).paths(100).shape
        (100, 5, 1)
        """
        future = self._future
        count = future.n_paths if n_paths is None else n_paths
        check_count("n_paths", count)
        if count > future.n_paths:
            raise ModelError(
                f"This forecast has {future.n_paths} paths. Ask forecast() for n_paths={count}."
            )
        _check_memory(count * future.horizon * future.n)
        values = np.empty((count, future.horizon, future.n))
        # Every draw gives the same number of paths, and the rest are spread over all the chains.
        n_draws = len(future.simulated)
        rounds, rest = divmod(count, n_draws)
        spread = rounds * n_draws + np.arange(rest) * n_draws // max(rest, 1)
        chosen = np.r_[np.arange(rounds * n_draws), spread]
        for step, (_, returns) in enumerate(future.steps()):
            values[:, step] = returns.reshape(-1, future.n)[chosen]
        values[..., ~future.trading] = np.nan
        coords = {STEP: self._steps, SERIES: list(self._series)}
        return xr.DataArray(values, coords, ("path", STEP, SERIES), "returns")

    def value_at_risk(
        self,
        level: float,
        weights: Any = None,
        cumulative: bool = False,
        *,
        quantile: float | None = None,
    ) -> pd.DataFrame | pd.Series:
        """Give the loss that is exceeded with probability `level`.

        Parameters
        ----------
        level : float
            The probability of the tail, such as 0.01.
        weights : array_like or mapping, optional
            A portfolio: a number for each series, or a mapping from their names in which a
            missing series has no weight. The weights need not sum to 1. By default, each series
            is taken alone.
        cumulative : bool, default False
            Whether the loss is that of the returns summed from step 1 up to each step.
        quantile : float, optional
            A posterior quantile of the figure that each parameter draw implies. By default, the
            figure is that of the predictive distribution, which averages over the draws.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            Steps by series, or with `weights` a Series by step. Losses are positive, and in the
            units of the returns. Step 1 is exact where the distribution has a known form, and
            later steps are simulated.

        Warns
        -----
        ReliabilityWarning
            If `level` is above 0.5, or if too few simulated outcomes lie in the tail.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> fit.forecast(1).value_at_risk(0.01)["returns"].round(2).tolist()
        [2.65]
        """
        return self._loss("value_at_risk", level, weights, cumulative, quantile)

    def expected_shortfall(
        self,
        level: float,
        weights: Any = None,
        cumulative: bool = False,
        *,
        quantile: float | None = None,
    ) -> pd.DataFrame | pd.Series:
        """Give the mean loss, given that the loss exceeds the value at risk.

        Parameters
        ----------
        level : float
            The probability of the tail, such as 0.025.
        weights : array_like or mapping, optional
            A portfolio, as for `value_at_risk`. By default, each series is taken alone.
        cumulative : bool, default False
            Whether the loss is that of the returns summed from step 1 up to each step.
        quantile : float, optional
            A posterior quantile of the figure that each parameter draw implies. By default, the
            figure is that of the predictive distribution, which averages over the draws.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            Steps by series, or with `weights` a Series by step. Losses are positive, and in the
            units of the returns.

        Warns
        -----
        ReliabilityWarning
            If `level` is above 0.5, or if too few simulated outcomes lie in the tail.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> fit.forecast(1).expected_shortfall(0.025)["returns"].round(2).tolist()
        [2.67]
        """
        return self._loss("expected_shortfall", level, weights, cumulative, quantile)

    def _loss(
        self, name: str, level: float, weights: Any, cumulative: bool, quantile: float | None
    ) -> pd.DataFrame | pd.Series:
        level = risk.probability("level", level)
        held = risk.portfolio_weights(weights, self._series, self._future.fit.left_out)
        if held is not None and (ended := (held != 0) & ~self._future.trading).any():
            raise ModelError(
                "The portfolio holds series that have ended, and so have no forecast: "
                f"{calendar.last_returns(self._future.fit.data.frame, ended)}. Give them no weight."
            )
        check_choice("value of cumulative", cumulative, (False, True))
        quantile = None if quantile is None else risk.probability("quantile", quantile)
        if level > 0.5:
            warn(
                f"level is the probability of the tail, so {level:g} gives a gain. For a "
                f"confidence of {level:g}, pass {1 - level:g}.",
                ReliabilityWarning,
            )
        question = risk.Question(level, None if held is None else tuple(held), bool(cumulative))
        values = self._risk(question, quantile)[_MEASURES.index(name)]
        if held is None:
            return self._frame(values)
        return pd.Series(values[:, 0], self._steps, name=name, copy=True)

    @np.errstate(all="ignore")
    def _risk(self, question: risk.Question, quantile: float | None) -> np.ndarray:
        future = self._future
        by_draw = quantile is not None and len(future.draws) > 1
        key = (question, by_draw)
        if key not in self._risks:
            self._risks[key] = (
                risk.risk_by_draw(future, question)
                if by_draw
                else [risk.predictive_risk(future, question)]
            )
        if quantile is None or not by_draw:
            return self._risks[key][0]
        return np.concatenate([_order_statistic(x, quantile, 1) for x in self._risks[key]], axis=1)

    def __repr__(self) -> str:
        fit = self._future.fit
        table = pd.concat({"mean": self.mean, "variance": self.variance}, axis=1)
        return (
            f"Forecast of {len(self._steps)} steps after {listed(fit.data.frame.index[-1:])}; "
            f"variances by {self._method}\n\n{table.to_string(float_format=short, max_rows=20)}"
        )


def origin(forecast: Forecast) -> FitState:
    """Give the state of the fit that a forecast starts from."""
    return forecast._future.fit  # noqa: SLF001 - This keeps the state out of the public names.


def _order_statistic(values: np.ndarray, level: float, axis: Any) -> np.ndarray:
    """Give a quantile without interpolation, which infinite values would turn into NaN."""
    values = np.where(np.isnan(values), np.inf, values)
    return np.quantile(values, level, axis=axis, method="inverted_cdf")


def _check_memory(n_numbers: int) -> None:
    if 8 * n_numbers > MAX_BYTES / 4:
        raise ModelError(
            f"This would need about {8 * n_numbers / 1e9:,.0f} GB of memory. Ask for fewer paths "
            "or a shorter horizon."
        )


def _unknown_signs(fit: FitState, regressors: Any) -> tuple[str, ...]:
    """Name the inputs that the paths must draw: the signs, if nothing else has to be given."""
    signs = fit.structure.sign_inputs
    return signs if regressors is None and set(signs) >= set(fit.spec.regressors) else ()


def _inputs(fit: FitState, horizon: int, regressors: Any) -> list[Inputs]:
    known = {ELAPSED: np.ones(horizon)}
    if signs := _unknown_signs(fit, regressors):
        regressors = pd.DataFrame(dict.fromkeys(signs, 0.0), range(horizon))
    frame = aligned(regressors, fit.spec.regressors, horizon)
    if frame is not None:
        # Future regressors must pass the same checks by the parts as past ones.
        joined = pd.concat([fit.data.regressors, frame], ignore_index=True)
        Structure.of(fit.spec, replace(fit.data, regressors=joined))
        known |= {name: frame[name].to_numpy() for name in frame}
    return [{name: x[step] for name, x in known.items()} for step in range(horizon)]


def _pool(fit: FitState) -> np.ndarray:
    """Give the errors of the dates on which every series that still trades has a return."""
    present = fit.data.present
    trading = ~calendar.ended(present)
    dates = present[:, trading].all(axis=1)
    if fit.data.has_gaps and dates.sum() < MIN_DATES:
        raise DataError(
            f"A bootstrap resamples the dates on which all series trade, and there are only "
            f"{dates.sum()}. Leave bootstrap out."
        )
    if fit.wide:
        walk = zip(centre.at_centre(fit), dates, strict=True)
        return np.array([date.among(trading).white()[0] for date, whole in walk if whole])
    if trading.all():
        return summarise(fit.filter, lambda filtered: filtered.white, None).T[dates]
    # The paths leave the ended series out, so the errors must be whitened without them too.
    marks = (present & trading).T.astype(float)
    white = summarise(
        fit.filter, lambda x: whiten_among(x.matrix, x.scores * marks, marks)[0], None
    )
    return white.T[dates]


def forecast(
    fit: FitState, horizon: int, seed: Seed, n_paths: int | None, bootstrap: bool, regressors: Any
) -> Forecast:
    """Implement `Fit.forecast`."""
    check_count("horizon", horizon)
    if horizon > MAX_DATES:
        raise ModelError(f"horizon is {horizon:,}, above the limit of {MAX_DATES:,}.")
    check_choice("value of bootstrap", bootstrap, (False, True))
    horizon = int(horizon)
    n = fit.structure.n
    if n_paths is not None:
        check_count("n_paths", n_paths)
    fit = fit.representative
    counts = (
        default_paths(horizon, n, fit.wide) if n_paths is None else (int(n_paths), int(n_paths))
    )
    held = (horizon + 10) * counts[0] * n if fit.wide else 10 * counts[0] * n**2
    _check_memory(max(held, 3 * horizon * n**2))
    inputs = _inputs(fit, horizon, regressors)
    pool = _pool(fit) if bootstrap else None
    number = entropy(seed)
    future = Future(
        fit, fit.last_states(), inputs, *counts, number, pool, _unknown_signs(fit, regressors)
    )
    doubts.warn_of_scores(fit, future.first.matrix)
    if not future.first.is_usable():
        raise FitError(
            "The next date's variance is not a positive finite number, or its correlation is not "
            "finite, so there is no forecast. Check the parameters, the latest returns and any "
            "regressors."
        )
    doubts.warn_of_closures(fit)
    if not future.finite.all():
        warn(
            f"{doubts.no_mean(fit, future.finite)} So variance and covariance give the simulated "
            "median beyond one step, as does the mean of a positive series. Quantiles and value at "
            "risk hold; expected shortfall beyond one step is infinite in theory, and its "
            "simulated value is unstable.",
            ReliabilityWarning,
        )
    doubts.warn_of_growth(fit, horizon)
    return Forecast(future)
