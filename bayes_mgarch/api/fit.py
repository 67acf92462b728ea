"""What every fit can do."""

from __future__ import annotations

import html
from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import numpy.typing as npt
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import long_run, portfolio, responses, spillovers, transitions
from bayes_mgarch.analysis.higher_moments import moment_condition
from bayes_mgarch.api.habits import refuse
from bayes_mgarch.console import printable
from bayes_mgarch.data.schedule import dates_per_year
from bayes_mgarch.data.writing import write_file
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit import components, paths, regimes, storage, updating
from bayes_mgarch.fit.formatting import short
from bayes_mgarch.fit.quantiles import Quantile, each_quantile
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.forecast.forecast import Forecast
from bayes_mgarch.forecast.starting import forecast
from bayes_mgarch.seeds import Seed

if TYPE_CHECKING:
    from bayes_mgarch.api.model import Model

_MOST_ROWS = 60


class Fit:
    """A model, the returns that it has seen, and draws of its parameters.

    Fits are made by `Model.sample`, `Model.qml`, `Model.fix` and `load`. A point estimate is a fit
    with one draw, so its mean over the draws, and every quantile, is its own value.

    Parameters
    ----------
    state : FitState
        The internal state, which those functions supply.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    returns : pandas.DataFrame
        A copy of the returns, dates by series, as they were after cleaning.
    notes : tuple of str
        What to know when reading the summary, such as which figures are approximate.
    """

    def __init__(self, state: FitState) -> None:
        self._state = state

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return cast("Model", self._state.spec)

    @property
    def returns(self) -> pd.DataFrame:
        """The returns, dates by series, as they were after cleaning."""
        return self._state.data.frame.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the summary, such as which figures are approximate."""
        return self._state.notes

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters, with persistence, half-life and long-run volatility.

        Returns
        -------
        pandas.DataFrame
            A row for each entry. `Posterior.summary` and `Estimate.summary` give the columns.
        """
        return self._state.summary()

    def volatility(self, quantile: Quantile = None, *, annualize: float = False) -> pd.DataFrame:
        """Give the conditional standard deviation of each series.

        Parameters
        ----------
        quantile : float or list of float, optional
            A posterior quantile, such as 0.05. By default, the posterior mean. With a list, here
            and wherever one is taken, the result gains a first level called ``quantile``.
        annualize : bool or float, default False
            Whether to multiply by the square root of the number of dates in a year. That is read
            from each series' dates: 252 for trading days, 365, 52 or 12. A number replaces it.

        Returns
        -------
        pandas.DataFrame
            Dates by series, in the units of the returns. Row t conditions on the returns before t.
            It is NaN where a series has no return.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0, 0.0, -1.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> (fit.volatility()["returns"] ** 2).round(2).tolist()
        [1.0, 1.3, 1.14]
        """
        factors = np.sqrt(dates_per_year(self._state.data.frame, annualize))
        return each_quantile(lambda level: paths.volatility(self._state, level) * factors, quantile)

    def residuals(self, quantile: Quantile = None, *, standardized: bool = False) -> pd.DataFrame:
        """Give the returns less their conditional mean.

        Parameters
        ----------
        quantile : float or list of float, optional
            A posterior quantile. By default, the posterior mean.
        standardized : bool, default False
            Whether to divide by the conditional standard deviation.

        Returns
        -------
        pandas.DataFrame
            Dates by series, in the units of the returns unless `standardized`. The mean and the
            standard deviation of row t condition on the returns before t.
        """
        return each_quantile(
            lambda level: paths.residuals(self._state, level, standardized), quantile
        )

    def pit(self) -> pd.DataFrame:
        """Give the probability integral transform of each error.

        Returns
        -------
        pandas.DataFrame
            Dates by series, averaged over up to 200 draws. If the model is right, the values are
            independent over time and uniform on (0, 1). A staged fit to more than 30 series
            transforms each series' own residual, and not the uncorrelated errors.
        """
        return paths.pit(self._state)

    def correlation(
        self, quantile: Quantile = None, *, series: Sequence[Hashable] | None = None
    ) -> xr.DataArray:
        """Give the conditional correlation matrices.

        Parameters
        ----------
        quantile : float or list of float, optional
            A posterior quantile of each entry. By default, the posterior mean.
        series : list of names, optional
            The series to include. By default, all of them. For all of a staged fit's series above
            30, the matrices are those at the posterior's centre, and have no quantiles.

        Returns
        -------
        xarray.DataArray
            The dimensions are `time`, `series` and `series_aux`. The matrix of date t conditions on
            the returns before t. It is NaN before a series starts, and after it has ended.
        """
        return each_quantile(
            lambda level: paths.matrices(self._state, "correlation", level, series), quantile
        )

    def covariance(
        self,
        quantile: Quantile = None,
        *,
        series: Sequence[Hashable] | None = None,
        annualize: float = False,
    ) -> xr.DataArray:
        """Give the conditional covariance matrices.

        Parameters
        ----------
        quantile : float or list of float, optional
            A posterior quantile of each entry. By default, the posterior mean.
        series : list of names, optional
            The series to include. By default, all of them. For all of a staged fit's series above
            30, the matrices are those at the posterior's centre, and have no quantiles.
        annualize : bool or float, default False
            Whether to scale the variances to a year, as for `volatility`.

        Returns
        -------
        xarray.DataArray
            The dimensions are `time`, `series` and `series_aux`. The matrix of date t conditions on
            the returns before t. It is in the squared units of the returns, and NaN in their gaps.
        """
        frame = self._state.data.frame
        counts = pd.Series(dates_per_year(frame, annualize), frame.columns)
        found = each_quantile(
            lambda level: paths.matrices(self._state, "covariance", level, series), quantile
        )
        factors = np.sqrt(counts.loc[found.indexes["series"]].to_numpy())
        found.data *= np.outer(factors, factors)
        return found

    def path(self, name: str, quantile: Quantile = None) -> pd.DataFrame | xr.DataArray:
        """Give a path that belongs to a particular model.

        Parameters
        ----------
        name : str
            `TVGJR`, `MIDAS` and `MF2` have ``"g"``, ``"short_run"`` and ``"long_run_volatility"``.
            `ComponentGARCH` has the last of these and ``"transitory"``. `DAMGARCH` has
            ``"G"``, and `STCC` has ``"corr_transition"``.
            `TVECC` has ``"transition"``, ``"omega"``, ``"alpha"`` and
            ``"beta"``. A `Copula` has ``"copula_correlation"``, the correlation of its scores.
        quantile : float or list of float, optional
            A posterior quantile. By default, the mean, or the median of a long-run volatility.
            Either uses up to 1000 draws.

        Returns
        -------
        pandas.DataFrame or xarray.DataArray
            A row for each date, or a DataArray if each date has a matrix.
        """
        return each_quantile(lambda level: components.path(self._state, name, level), quantile)

    def regimes(
        self, kind: str = "smoothed", series: Any = None, *, quantile: Quantile = None
    ) -> pd.DataFrame:
        """Give the probability of each regime of `MarkovSwitching` on each date.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}, default "smoothed"
            Whether a date's probability is given all the series' returns, those up to that date, or
            those before it. The parameters have learnt from all the fitted dates in any case.
        series : name, optional
            The series, if several have regimes. Only its own returns inform its regimes.
        quantile : float or list of float, optional
            A posterior quantile. By default, the mean. Either uses some hundreds of draws.

        Returns
        -------
        pandas.DataFrame
            Dates by regimes, which are numbered from 1, the calmest.
        """
        return each_quantile(
            lambda x: regimes.probabilities(self._state, kind, series, x), quantile
        )

    def transition_dates(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give the location of each transition in time as a date.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the credible interval.

        Returns
        -------
        pandas.DataFrame
            The median `location`, as a share of the sample, and its `date`. The interval from
            `lower` to `upper` is empty for a point estimate.
        """
        return components.transition_dates(self._state, ci_prob)

    def transitions(
        self, ci_prob: float = 0.95, *, evidence: bool = False, random_seed: Seed = None
    ) -> pd.DataFrame:
        """Give the date, the direction and the size of each shift in the long-run volatility.

        Parameters
        ----------
        ci_prob : float, default 0.95
            The probability of the credible intervals.
        evidence : bool, default False
            Whether to weigh each transition against the model without it, which takes a short fit.
        random_seed : int or numpy.random.Generator, optional
            The seed of those fits. By default it follows from the draws.

        Returns
        -------
        pandas.DataFrame
            A row for each location of `TVGJR`, with its `series`, `date` and `direction`. `ratio`
            is the long-run volatility after the shift over that before it, and `p_rise` is the
            probability that this is above 1. `lasting` is the ratio at the end of the sample: if
            its interval holds 1, the shift may have been undone. With `evidence`, `log_bf` and
            `verdict` are those of the transition to which the location belongs.
        """
        return transitions.transitions(self._state, ci_prob, evidence, random_seed)

    def check(self, lags: int = 10) -> pd.DataFrame:
        """Test the standardised residuals for what the model should have removed.

        Parameters
        ----------
        lags : int, default 10
            How far back the tests of dependence look.

        Returns
        -------
        pandas.DataFrame
            The columns are `test`, `series`, `statistic`, `p_value` and `verdict`, which is at the
            5% level. Each series has five rows. Several series add three, whose `series` is
            ``"all"``.

        Notes
        -----
        A posterior's residuals are their means over the draws. The p-values make no allowance for
        estimation, so most of them err on the side of the model.
        """
        # statsmodels is slow to import, and only these tests need it.
        from bayes_mgarch.analysis.residuals import check

        return check(self._state, lags)

    def news_impact(
        self,
        series: Hashable | Sequence[Hashable] | None = None,
        shocks: npt.ArrayLike | None = None,
        *,
        of: str = "variance",
        date: Any = None,
        given: Mapping[str, Any] | None = None,
        quantile: Quantile = None,
    ) -> xr.DataArray:
        """Give the next date's variances as a function of today's shock.

        Parameters
        ----------
        series : name or list of two names, optional
            The series that is shocked, by default the first, or two for a surface. The other
            series' shocks are zero.
        shocks : array_like, optional
            Values of the standardised residual z. By default, 41 values from -4 to 4.
        of : {"variance", "covariance", "correlation"}, default "variance"
            What responds.
        date : index label, optional
            The date whose state the shock meets. By default, that with the most typical variances.
            ``"long run"`` takes the long-run mean of the quantity in which the recursion is
            written: h, σ^power or ln h. For `DAMGARCH` it takes E[H] and E[G].
        given : mapping, optional
            ``{"G": matrix}`` sets the state G of `DAMGARCH`.
        quantile : float or list of float, optional
            A posterior quantile. By default, the mean. Either uses up to 200 draws.

        Returns
        -------
        xarray.DataArray
            The dimensions are `shock`, then `shock_aux` for a surface, and then those of `of`.
        """
        return responses.news_impact(self._state, series, shocks, of, date, given, quantile)

    def impulse_response(
        self,
        horizon: int = 30,
        shock: float = -2.0,
        *,
        date: Any = None,
        quantile: Quantile = None,
        random_seed: Seed = 0,
    ) -> xr.DataArray:
        """Give how each expected variance moves after a shock to each series.

        The response is the difference from a date on which all shocks are zero. Later shocks are
        integrated out, and so are the later signs of `MEM`. After the first step, regressors are at
        their means.

        Parameters
        ----------
        horizon : int, default 30
            The number of steps.
        shock : float, default -2
            The standardised residual of the series that is shocked.
        date : index label, optional
            The date whose state the shock meets. By default, that with the most typical variances.
        quantile : float or list of float, optional
            A posterior quantile. By default, the mean. Either uses up to 200 draws.
        random_seed : int or numpy.random.Generator, default 0
            The seed of the later shocks, where they are simulated.

        Returns
        -------
        xarray.DataArray
            By `step`, the response of each `series` to a shock to `series_aux`.
            ``attrs["method"]`` is as for `Forecast.variance`.
        """
        return each_quantile(
            lambda level: responses.impulse_response(
                self._state, horizon, shock, date, level, random_seed
            ),
            quantile,
        )

    def spillover_shares(
        self, horizon: int = 30, shock: float = -2.0, *, date: Any = None, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """Give the share of each series' summed impulse response that is due to the other series.

        Parameters
        ----------
        horizon : int, default 30
            The number of steps over which the responses are summed.
        shock : float, default -2
            The standardised residual of the series that is shocked.
        date : index label, optional
            The date whose state the shock meets. By default, that with the most typical variances.
        random_seed : int or numpy.random.Generator, default 0
            The seed of the later shocks, where they are simulated.

        Returns
        -------
        pandas.DataFrame
            By series, the mean share `from_others`, with its 95% interval from `lower` to `upper`.
        """
        return responses.spillover_shares(self._state, horizon, shock, date, random_seed)

    def spillovers(
        self, evidence: bool | pd.DataFrame = False, *, random_seed: Seed = None
    ) -> pd.DataFrame:
        """Tabulate the coefficients through which one series moves another's variance.

        Parameters
        ----------
        evidence : bool or pandas.DataFrame, default False
            Whether to weigh the spillovers into each series against none, which takes a short fit
            for each. The table of `Posterior.hypotheses` can be given instead.
        random_seed : int or numpy.random.Generator, optional
            The seed of those fits. By default it follows from the draws.

        Returns
        -------
        pandas.DataFrame
            Each coefficient's `source`, `target`, `mean` and 95% interval. Where its sign is free,
            `p_positive` is the posterior probability that it is positive. Where the prior keeps it
            positive, its interval cannot hold 0, and `note` says so. With `evidence`, `log_bf` and
            `verdict` weigh all the spillovers into the target.
        """
        return spillovers.spillovers(self._state, evidence, random_seed)

    def predictors(self, horizon: int) -> pd.DataFrame:
        """Give the expected σ^power of a vector GARCH, or ln σ for an equation in logs.

        Parameters
        ----------
        horizon : int
            The number of steps.

        Returns
        -------
        pandas.DataFrame
            Steps by series. ``attrs["method"]`` is ``"closed form"`` where that is exact, and
            otherwise ``"simulated mean"``.
        """
        return spillovers.predictors(self._state, horizon)

    def moments(self, lags: int = 20) -> xr.Dataset:
        """Give the long-run mean, covariance and autocorrelations of σ^power in a vector GARCH.

        Parameters
        ----------
        lags : int, default 20
            The longest lag of the autocorrelations.

        Returns
        -------
        xarray.Dataset
            `mean` and `covariance`, for up to 100 draws. They exist if `first_radius` and
            `second_radius` are below 1, and are otherwise infinite. Where they are approximate,
            ``attrs["note"]`` says why. `autocorrelation` is the correlation of `series` with
            `series_aux` at each `lag` before, from 0 on. It is NaN without a covariance.
        """
        return spillovers.moments(self._state, lags)

    def moment_condition(self, order: int = 4) -> pd.Series:
        """Give the radius that must lie below 1 for `DAMGARCH`'s returns to have this moment.

        It is that of E[A ⊗ ... ⊗ A], with `order` / 2 factors, where A is the random matrix by
        which the variances act on the next ones (Caporin and McAleer, 2009, Theorem 2). The
        expectation is by importance sampling, at the long-run correlations.

        Parameters
        ----------
        order : int, default 4
            The order of the moment, which is even. With 4, the kurtosis is finite.

        Returns
        -------
        pandas.Series
            The radius under each of up to 100 draws. It is infinite if the errors lack the moment.

        Warns
        -----
        ReliabilityWarning
            If `psi` is not 0. The condition holds G at its mean, and is then too lenient.
        """
        return moment_condition(self._state, order)

    def long_run_volatility(self, n_dates: int = 2000, random_seed: Seed = 0) -> pd.Series:
        """Simulate the square root of each series' unconditional variance.

        This serves the models whose summary has no exact figure. For a series of `MEM`, whose
        conditional mean is the volatility, the result is the series' unconditional mean.

        Parameters
        ----------
        n_dates : int, default 2000
            The length of each path, of which the first quarter is discarded.
        random_seed : int or numpy.random.Generator, default 0
            The seed of the paths.

        Returns
        -------
        pandas.Series
            By series, the median over up to 40 draws. The name says how it was found.

        Warns
        -----
        ReliabilityWarning
            If the variance has no mean, so that its median is given; if it is not stationary, so
            that the result is infinite; or if a few paths dominate the simulated mean.
        """
        return long_run.long_run_volatility(self._state, n_dates, random_seed)

    def update(
        self,
        new_returns: Any,
        *,
        regressors: Any = None,
        reweight: bool = False,
        revised: str = "raise",
        confirm: bool = False,
    ) -> Self:
        """Give a fit that has also seen later dates. Nothing is sampled again.

        Parameters
        ----------
        new_returns : pandas.DataFrame, pandas.Series, array_like or float
            The grown history, or only the returns after the fit's last date, in the same units.
            The dates that the fit has seen are checked, and then skipped. Columns are matched by
            name. NaN marks a series that has no return on a date.
        regressors : pandas.DataFrame, optional
            The values of the model's regressors on the new dates.
        reweight : bool, default False
            Whether a posterior learns from the dates since it was sampled, by Pareto-smoothed
            importance sampling. By default, the parameters stay as they are.
        revised : {"raise", "accept", "keep"}, default "raise"
            What to do if the history differs from what the fit has seen, by more than rounding.
            ``"raise"`` refuses it. ``"accept"`` filters again with the corrected values, and the
            draws stay. ``"keep"`` keeps the old values. All three name the values.
        confirm : bool, default False
            Whether to take values that look like prices, like other units or like a split.

        Returns
        -------
        Fit
            A new fit of the same class. This one is unchanged.

        Raises
        ------
        DataError
            If the history is revised, or the values look like prices, other units or a split.

        Warns
        -----
        DataWarning
            If a new return is very large, if the dates jump, or if there is nothing new.
        ReliabilityWarning
            If reweighting fails, so that it is time to refit.
        """
        options = {"reweight": reweight, "confirm": confirm}
        return type(self)(updating.update(self._state, new_returns, regressors, revised, **options))

    def forecast(
        self,
        horizon: int,
        random_seed: Seed = None,
        *,
        n_paths: int | None = None,
        bootstrap: bool = False,
        regressors: Any = None,
        calendars: Mapping[Any, str] | str | None = None,
    ) -> Forecast:
        """Forecast the next dates, over both the parameter draws and the future shocks.

        Parameters
        ----------
        horizon : int
            The number of dates.
        random_seed : int or numpy.random.Generator, optional
            The seed of the simulated paths.
        n_paths : int, optional
            The number of paths, which are shared evenly among the draws. By default, 10,000 to
            200,000.
        bootstrap : bool, default False
            Whether shocks are drawn from the fit's own errors, and not from their distribution.
        regressors : pandas.DataFrame, optional
            The future values of the model's regressors, with a row for each step.
        calendars : mapping or str, optional
            The exchange of each series, such as ``{"DAX": "XFRA"}``, or one for all, by its name in
            `exchange_calendars`. Any other series trades on its own weekdays. The steps are the
            dates on which some series trades, and a closed one has a return of 0.

        Returns
        -------
        Forecast
            It gives means, variances, covariances, quantiles and risk on request.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> ahead = fit.forecast(2, random_seed=1)
        >>> ahead.variance["returns"].round(2).tolist()
        [1.3, 1.27]
        >>> round(ahead.value_at_risk(0.01)["returns"][1].item(), 2)
        2.65
        """
        return forecast(
            self._state, horizon, random_seed, n_paths, bootstrap, regressors, calendars
        )

    def minimum_variance_weights(
        self, quantile: Quantile = None, *, long_only: bool = False
    ) -> pd.DataFrame:
        """Give each date's portfolio of least variance.

        Parameters
        ----------
        quantile : float or list of float, optional
            A posterior quantile of each weight. By default, the posterior mean.
        long_only : bool, default False
            Whether short sales are forbidden. The weights are then those of the posterior mean of
            each date's covariance matrix. `Forecast.weights` gives the next date's, with bands.

        Returns
        -------
        pandas.DataFrame
            Dates by series. Under each draw, the weights of a date sum to 1. Those of a staged fit
            to more than 30 series are computed at the posterior's centre, and have no quantiles.
        """
        if not long_only:
            return each_quantile(
                lambda level: portfolio.minimum_variance_weights(self._state, level), quantile
            )
        if quantile is not None:
            raise ModelError(
                "Long-only weights have quantiles for the next date alone: "
                'forecast(1).weights("long only", quantile=...).'
            )
        return portfolio.central_weights(self._state, "long only")

    def risk_parity_weights(self) -> pd.DataFrame:
        """Give each date's portfolio in which every series adds the same to the variance.

        Returns
        -------
        pandas.DataFrame
            Dates by series. The weights are positive and sum to 1, and are those of the posterior
            mean of each date's covariance matrix. `Forecast.weights` gives the next date's.

        References
        ----------
        Maillard, Roncalli and Teïletche (2010), *Journal of Portfolio Management* 36(4), 60–70.
        """
        return portfolio.central_weights(self._state, "risk parity")

    def hedge_ratio(self, asset: Hashable, hedge: Hashable, quantile: Quantile = None) -> pd.Series:
        """Give how much of one series to sell for each unit of another, to minimise the variance.

        Parameters
        ----------
        asset : name
            The series that is held.
        hedge : name
            The series that is sold.
        quantile : float or list of float, optional
            A posterior quantile. By default, the posterior mean.

        Returns
        -------
        pandas.Series
            By date, the conditional covariance of the two over the variance of the hedge.
        """
        return each_quantile(
            lambda level: portfolio.hedge_ratio(self._state, asset, hedge, level), quantile
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its model and data, to one netCDF file that `load` opens.

        Parameters
        ----------
        path : str or path
            The file. An earlier one is replaced only when the new one is complete.

        Returns
        -------
        None
        """
        write_file(path, storage.file_content(self._state))

    def report(
        self,
        path: str | PathLike[str],
        *,
        asymmetry: pd.DataFrame | None = None,
        positions: Any = None,
        units: str | None = None,
        calendars: Mapping[Any, str] | str | None = None,
    ) -> None:
        """Write the fit as one self-contained HTML page.

        Parameters
        ----------
        path : str or path
            The file.
        asymmetry : pandas.DataFrame, optional
            The table of `Posterior.asymmetry`, or of `Posterior.hypotheses`, to include.
        positions : mapping, optional
            A book whose risk is reported: the money in each series, as for `Forecast.risk`.
        units : str, optional
            The units of the returns, if `positions` needs them.
        calendars : mapping or str, optional
            The exchanges whose holidays the forecast skips, as for `forecast`.

        Returns
        -------
        None
        """
        # Matplotlib is slow to import, and only the report needs it.
        from bayes_mgarch.present.report import report_page

        write_file(path, report_page(self, asymmetry, positions, units, calendars))

    if not TYPE_CHECKING:  # A type checker would otherwise accept every name.

        def __getattr__(self, name: str) -> Any:
            refuse(self, name)

    @printable
    def __repr__(self) -> str:
        table = self._state.digest().to_string(float_format=short, max_rows=_MOST_ROWS)
        notes = "\n".join(f"- {note}" for note in self.notes)
        return "\n\n".join(filter(None, ["\n".join(self._state.heading()), table, notes]))

    def _repr_html_(self) -> str:
        title, *rest = map(html.escape, self._state.heading())
        table = self._state.digest().to_html(float_format=short, max_rows=_MOST_ROWS, border=0)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><strong>{title}</strong><br>{'<br>'.join(rest)}</p>{table}{notes}</div>"
