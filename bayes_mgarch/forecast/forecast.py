"""A forecast of means, variances, covariances and risk."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.console import printable
from bayes_mgarch.data.checks import MAX_BYTES
from bayes_mgarch.data.schedule import dates_per_year
from bayes_mgarch.exceptions import (
    ModelError,
    ReliabilityWarning,
    check_choice,
    check_count,
    listed,
    warn,
)
from bayes_mgarch.fit.formatting import by_method, short
from bayes_mgarch.fit.quantiles import Quantile, each_quantile
from bayes_mgarch.forecast import moments, risk
from bayes_mgarch.forecast.future import Future
from bayes_mgarch.forecast.outcomes import STEP, Outcomes
from bayes_mgarch.forecast.stress import stated_returns
from bayes_mgarch.forecast.weights import RULES
from bayes_mgarch.forecast.weights import weights as weights_by
from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.model.rows import evenly
from bayes_mgarch.parts.arrays import outer, unit_diagonal
from bayes_mgarch.parts.parameters import MATRIX, SERIES, SERIES_AUX
from bayes_mgarch.threads import in_threads

#: Stress tests, and bands of weights, use this many draws.
_FEW_DRAWS = 200
#: A shock of more standard deviations than this is probably in other units.
_LARGEST_SHOCK = 50


class Forecast(Outcomes):
    """The predictive distribution of the dates after a fit's last.

    `Fit.forecast` makes it. Step 1 is the first date that the fit has not seen, and every step
    conditions on all the returns that it has seen. Figures are in the units of the returns, or
    their square, and average over both the parameter draws and the future shocks. They are NaN for
    a series that has ended. On a step on which a series is closed, its return is 0.

    Parameters
    ----------
    future : Future
        The internal description of the simulated paths, which `Fit.forecast` supplies.

    Attributes
    ----------
    dates : pandas.Index or None
        The date of each step, on the data's own calendar.
    mean : pandas.DataFrame
        The expected returns, steps by series.
    variance : pandas.DataFrame
        The variance of each step's return, steps by series.
    covariance : xarray.DataArray
        The covariance matrix of each step's returns.
    cumulative_covariance : xarray.DataArray
        The covariance matrix of the returns summed up to each step.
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

    def _returns(self) -> Iterator[np.ndarray]:
        return self._future.returns()

    def _shares(self) -> list[tuple[Future, float]]:
        return [(self._future, 1.0)]

    def _coords(self) -> dict[str, Any]:
        coords: dict[str, Any] = {STEP: self._steps, SERIES: list(self._series)}
        if (dates := self.dates) is not None:
            stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
            coords["date"] = STEP, stamps.tz_localize(None).to_numpy()
        return coords

    def _matrices(self, values: np.ndarray, name: str) -> xr.DataArray:
        coords = self._coords() | {SERIES_AUX: list(self._series)}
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
        methods = np.where(future.finite_variance, "simulated mean", "simulated median")
        if self._exact is not None:
            methods = np.where(np.isnan(self._exact[0]), methods, "closed form")
        return by_method(self._series[future.trading], methods[future.trading])

    @property
    def mean(self) -> pd.DataFrame:
        """The expected returns, steps by series.

        The mean of a positive series, or one with a premium, is simulated after the first step. If
        it does not exist, this is the median of the conditional mean, and ``attrs["method"]`` is
        ``"simulated median"``.
        """
        frame = self._frame(self._mean)
        moves = (
            self._future.first.has_positive_series or self._future.fit.structure.mean.reads_variance
        )
        if moves and self._future.horizon > 1:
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
        simulated = self._simulated
        values = _rescaled(simulated.covariance, simulated.variance, self._variance)
        return self._matrices(values, "covariance")

    @property
    def cumulative_covariance(self) -> xr.DataArray:
        """The covariance matrix of the returns summed from step 1 up to each step.

        An optimiser with a horizon needs this. It is the sum of `covariance` over the steps only if
        no return foretells a later one. Markets in different time zones move together far more over
        ten days than on one. The dimensions are `step`, `series` and `series_aux`.
        """
        simulated = self._simulated
        sums = (x.cumsum(axis=0) for x in (simulated.added, simulated.variance, self._variance))
        values = _rescaled(*sums)
        return self._matrices(values, "cumulative_covariance")

    @property
    def correlation(self) -> xr.DataArray:
        """The expected conditional correlation matrix of each step.

        The dimensions are `step`, `series` and `series_aux`. This is the mean of the correlations,
        which can differ from the correlation that `covariance` implies.
        """
        alone = self._future.n == 1
        values = np.ones((len(self._steps), 1, 1)) if alone else self._simulated.correlation
        if self._future.stated is not None and not alone:
            with np.errstate(all="ignore"):  # A stated return does not vary, and has none.
                values = np.array([unit_diagonal(self._simulated.covariance[0]), *values[1:]])
        return self._matrices(values, "correlation")

    def quantile(
        self, level: float | Sequence[float], of: str = "variance", *, annualize: float = False
    ) -> pd.DataFrame | xr.DataArray:
        """Give one edge of a predictive band, over both parameter draws and future shocks.

        Parameters
        ----------
        level : float or list of float
            A probability between 0 and 1. The levels 0.05 and 0.95 give a band of 90%.
        of : str, default "variance"
            ``"returns"``, or the conditional ``"mean"``, ``"variance"``, ``"volatility"``,
            ``"covariance"`` or ``"correlation"`` that will hold on each date.
        annualize : bool or float, default False
            Whether to scale a volatility or a variance to a year, as `Fit.volatility` does.

        Returns
        -------
        pandas.DataFrame or xarray.DataArray
            Steps by series, in the units of the quantity. Covariances and correlations give the
            quantile of each entry, with the dimensions `step`, `series` and `series_aux`. The
            conditional moments of step 1 are known given the parameters, so their band reflects
            only the uncertainty of the parameters. A list of levels adds the level or dimension
            `quantile`.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> fit.forecast(2, random_seed=1).quantile(0.95)["returns"].round(1).tolist()
        [1.3, 1.6]
        """
        counts = dates_per_year(self._future.fit.data.frame, annualize)
        if annualize and of not in ("volatility", "variance"):
            raise ModelError(f"Only a volatility or a variance can be annualized, not {of!r}.")
        factors = np.sqrt(counts) if of == "volatility" else counts
        if of == "returns":
            return each_quantile(self._of_returns, level)
        asked: Any = level
        levels = [risk.probability("level", x) for x in (asked if np.ndim(asked) == 1 else [asked])]
        found = dict(zip(levels, self._quantiles(levels, of), strict=True))
        return each_quantile(lambda x: found[x] * factors, level)

    def _of_returns(self, level: float) -> pd.DataFrame:
        question = risk.Question(risk.probability("level", level), None, False)
        return self._frame(-self._risk(question, None)[0])

    def _quantiles(self, levels: list[float], of: str) -> list[Any]:
        """Give each quantile of a conditional moment, from one run of the paths."""
        future = self._future
        picks: dict[str, Callable[[Predictive], np.ndarray]] = {
            "mean": lambda now: now.mean,
            "variance": lambda now: now.variance,
            "volatility": lambda now: np.sqrt(now.variance),
            "covariance": lambda now: now.covariance(),
            "correlation": lambda now: unit_diagonal(now.covariance_of_z()),
        }
        check_choice("quantity", of, ["returns", *picks])
        if of in ("covariance", "correlation"):
            future = future.for_bands
        with np.errstate(all="ignore"):
            rows = [np.quantile(picks[of](future.first_step), levels, axis=0)]
            for step, now in enumerate(future.moments() if future.horizon > 1 else ()):
                if step:
                    rows.append(risk.order_statistic(picks[of](now), levels, (0, 1)))
        if future.stated is not None:  # The first step's moments are those given the shocks.
            given = getattr(self, "variance" if of == "volatility" else of).to_numpy()[0]
            rows[0][:] = np.sqrt(given) if of == "volatility" else given
        by_level = np.stack(rows, axis=1)
        return [self._frame(x) if x.ndim == 2 else self._matrices(x, of) for x in by_level]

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
        check_memory(count * future.horizon * future.n)
        values = np.empty((count, future.horizon, future.n))
        # Every draw gives the same number of paths, and the rest are spread over all the chains.
        n_draws = len(future.simulated)
        rounds, rest = divmod(count, n_draws)
        spread = rounds * n_draws + np.arange(rest) * n_draws // max(rest, 1)
        chosen = np.r_[np.arange(rounds * n_draws), spread]
        for step, returns in enumerate(future.returns()):
            values[:, step] = returns.reshape(-1, future.n)[chosen]
        values[..., ~future.trading] = np.nan
        return xr.DataArray(values, self._coords(), ("path", STEP, SERIES), "returns")

    @np.errstate(all="ignore")
    def _risk(self, question: risk.Question, quantile: float | None) -> np.ndarray:
        future = self._future
        by_draw = self._has_bands(quantile)
        key = (question, by_draw)
        if key not in self._risks:
            self._risks[key] = (
                risk.risk_by_draw(future.for_bands, question)
                if by_draw
                else [risk.predictive_risk(future, question)]
            )
        if quantile is None or not by_draw:
            return self._risks[key][0]
        blocks = [risk.order_statistic(block, quantile, 1) for block in self._risks[key]]
        return np.concatenate(blocks, axis=1)

    def stress(self, shocks: Any) -> "Forecast":
        """Give the forecast if some series have stated returns on the first step.

        The other series' returns on that date follow from their distribution given the shocks.
        Later variances and correlations respond to all of them. The parameters learn nothing from
        the shocks, and up to 200 of their draws are used. If a shocked series would be closed on
        the first step, the next session of every closed series is brought forward to it.

        Parameters
        ----------
        shocks : mapping
            A return for each series that is shocked, in the units of the returns.

        Returns
        -------
        Forecast
            Its first step holds the shocks, so cumulative losses include them. Its figures are
            simulated, and have no posterior bands. Its `weights` are for the date after the shocks.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> fit.forecast(2, 1).stress({"returns": -5}).variance["returns"].round(2).tolist()
        [0.0, 3.64]
        """
        stated = stated_returns(shocks, self._series)
        self._held(~np.isnan(stated))
        deviations = self._future.fit.data.deviations
        sizes = np.nan_to_num(np.abs(stated) / np.where(deviations > 0, deviations, np.inf))
        if sizes.max() > _LARGEST_SHOCK:
            warn(
                f"The shock to {self._series[sizes.argmax()]} is {sizes.max():.0f} standard "
                "deviations. Is it in the units of the returns?",
                ReliabilityWarning,
            )
        is_closed = (~np.isnan(stated) & ~self._future.present[0]).any()
        future = self._few.brought_forward() if is_closed else self._few
        return Forecast(replace(future, stated=stated))

    @cached_property
    def _few(self) -> Future:
        """The same future with few draws, from which stress tests start."""
        future = self._future
        if future.stated is not None:
            raise ModelError("This forecast is stressed already. State all the shocks at once.")
        if future.pool is not None or future.first.has_positive_series:
            raise ModelError(
                "Shocks need the errors' distribution of returns, so they cannot be stated under a "
                "bootstrap or with a positive series."
            )
        kept = evenly(len(future.draws), _FEW_DRAWS)
        states = future.states.map(lambda array: array[kept])
        return replace(future, fit=future.fit.thinned(_FEW_DRAWS), states=states)

    def covar(
        self, system: Any, level: float = 0.05, *, series: Sequence[Hashable] | None = None
    ) -> pd.DataFrame:
        """Give CoVaR: the system's value at risk on the next date, given a series at its own.

        Parameters
        ----------
        system : name, mapping or array_like
            The series that is the market, or the weights of a portfolio that stands for it.
        level : float, default 0.05
            The probability of both tails.
        series : list of names, optional
            The series that are put in distress, one at a time. By default, all but the system.

        Returns
        -------
        pandas.DataFrame
            By series, its own `value_at_risk` and the system's `covar`. `delta_covar` is that less
            the system's value at risk with the series at its median. Losses are positive.

        References
        ----------
        Adrian and Brunnermeier (2016), *American Economic Review* 106, 1705–1741.
        """
        question = risk.Question(risk.tail_level(level), self._system(system), False)
        held = np.array(question.weights) != 0
        others = self._series[self._future.trading & (~held | (held.sum() > 1))]
        names = list(others) if series is None else list(np.atleast_1d(np.array(series, object)))
        if not names:
            raise ModelError("CoVaR needs a series besides the system.")
        self._held(dict.fromkeys(names, 1.0), "series")
        first = replace(self._few, inputs=self._future.opened().inputs[:1])
        alone = Forecast(replace(self._future, inputs=first.inputs))
        states = [alone.value_at_risk(x).iloc[0].rename(str) for x in (question.level, 0.5)]

        def row_of(name: Hashable) -> list[float]:
            losses = [state[str(name)] for state in states]
            stated = (stated_returns({name: -loss}, self._series) for loss in losses)
            distress, usual = (
                risk.predictive_risk(replace(first, stated=x), question)[0, 0, 0] for x in stated
            )
            return [losses[0], distress, distress - usual]

        rows = in_threads(row_of, names)
        return pd.DataFrame(rows, names, ["value_at_risk", "covar", "delta_covar"])

    def weights(self, rule: str = "minimum variance", *, quantile: Quantile = None) -> pd.Series:
        """Give the portfolio for the next date, from its covariance matrix.

        Parameters
        ----------
        rule : {"minimum variance", "long only", "risk parity"}, default "minimum variance"
            The least variance with short sales, the least without them, or an equal contribution
            to the variance from each series.
        quantile : float or list of float, optional
            A posterior quantile of the weight that each of up to 200 draws implies. By default, the
            weights are those of the covariance matrix averaged over the draws.

        Returns
        -------
        pandas.Series
            By series, weights that sum to 1. Quantiles do not. A series that has ended has none.
        """
        check_choice("rule", rule, RULES)
        future = self._future
        future.fit.require_assets("A portfolio")
        if future.stated is None:
            matrices = future.first.covariance()
        elif future.horizon < 2 or quantile is not None:
            raise ModelError(
                "Under stress, the weights are those for the date after the shocks, and have no "
                "bands. Forecast at least 2 steps, and leave quantile out."
            )
        else:
            opened = future.opened(2)
            matrices = (self if opened is future else Forecast(opened)).covariance.to_numpy()[1:2]
            matrices = np.nan_to_num(matrices)

        def table(probability: float | None) -> pd.Series:
            if probability is not None and self._has_bands(probability):
                few = future.for_bands.first.covariance()[evenly(len(matrices), _FEW_DRAWS)]
                by_draw = [weights_by(rule, matrix, future.trading) for matrix in few]
                values = np.quantile(by_draw, probability, axis=0)
            else:
                values = weights_by(rule, matrices.mean(axis=0), future.trading)
            return pd.Series(values, self._series, name=rule)

        return each_quantile(table, quantile)

    @printable
    def __repr__(self) -> str:
        fit = self._future.fit
        table = pd.concat({"mean": self.mean, "variance": self.variance}, axis=1)
        if self.dates is not None:
            table = table.set_index(self.dates.rename("date"), append=True)
        kind = "Forecast" if self._future.stated is None else "Stressed forecast"
        return (
            f"{kind} of {len(self._steps)} steps after {listed(fit.data.frame.index[-1:])}; "
            f"variances by {self._method}\n\n{table.to_string(float_format=short, max_rows=20)}"
        )


@np.errstate(all="ignore")
def _rescaled(matrices: np.ndarray, simulated: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Rescale to the variances that are exact, so that only the correlation is simulated."""
    return matrices * outer(np.sqrt(np.where(simulated != best, best / simulated, 1.0)))


def future_of(forecast: Outcomes) -> Future:
    """Give what determines the paths of a forecast, with the fit that it starts from."""
    return forecast._future  # noqa: SLF001 - This keeps the state out of the public names.


def check_memory(n_numbers: int) -> None:
    """Refuse to hold so many numbers, if they would not fit."""
    if 8 * n_numbers > MAX_BYTES / 4:
        raise ModelError(
            f"This would need about {8 * n_numbers / 1e9:,.0f} GB of memory. Ask for fewer paths "
            "or a shorter horizon."
        )
