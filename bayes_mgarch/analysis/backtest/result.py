"""What a backtest found."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.backtest import statistics
from bayes_mgarch.analysis.backtest.hit_tests import OVERALL, TESTS, Result, hit_tests
from bayes_mgarch.analysis.backtest.verdict import verdict
from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import DataError, ModelError, check_choice, check_count, listed
from bayes_mgarch.fit.formatting import short
from bayes_mgarch.forecast.risk import probability
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.protocols import Observation, acting_as

#: Arrays by name, with the scored date as the first axis.
Scores = dict[str, np.ndarray]

#: The prefixes of the scores that belong to a whole window, and not to its dates.
PARAMETER = "parameter:"
CRITERION = "criterion:"
PORTFOLIO = "portfolio"
#: The column of a loss that belongs to all series together.
JOINT = "(all)"


def qlike_of_positive(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Give the loss ln m + x / m, which the true mean m of a positive series x minimises."""
    return np.log(mean) + observed / mean


class Design(NamedTuple):
    """What a backtest forecasts, and by which model and method."""

    model: ModelSpec
    method: str
    levels: tuple[float, ...]
    weights: tuple[float, ...] | None


class Backtest:
    """One-step forecasts and the returns that followed them, as `backtest` gives them.

    Each table has a row for each scored date and a column for each series. If weights were given,
    it also has the column ``"portfolio"``. The dates of a window that failed are left out. A
    forecast is NaN, and is not scored, where its series has no return or was too short to fit. So
    is the portfolio's, where that is true of a series that it holds.

    Attributes
    ----------
    model : Model
        The model that was tested.
    levels : tuple of float
        The tail probabilities that were forecast.
    windows : pandas.DataFrame
        A row for each window. Its dates are `first_fitted`, `last_fitted`, `first_scored` and
        `last_scored`. `seed` is the seed of its fit. `status` is ``"ok"``, ``"in doubt"`` or
        ``"failed"``, and `message` holds its error and warnings.
    returns : pandas.DataFrame
        The returns that were forecast.
    mean : pandas.DataFrame
        The forecast means, in the units of the returns.
    variance : pandas.DataFrame
        The forecast variances, in squared units of the returns.
    pit : pandas.DataFrame
        The probability integral transform, which is the forecast probability of a lower return.
    log_score : pandas.Series
        By date, the log predictive density of all series together. Higher is better.
    """

    def __init__(
        self,
        design: Design,
        returns: pd.DataFrame,
        positions: np.ndarray,
        scores: Scores,
        windows: pd.DataFrame,
    ) -> None:
        self._design = design
        self._all_returns = returns
        self._observed = returns.iloc[positions]
        self._positions = positions
        self._scores = scores
        self._windows = windows

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._observed.index, self._observed.columns, copy=True)

    @property
    def model(self) -> ModelSpec:
        """The model that was tested."""
        return self._design.model

    @property
    def levels(self) -> tuple[float, ...]:
        """The tail probabilities that were forecast."""
        return self._design.levels

    @property
    def windows(self) -> pd.DataFrame:
        """Each window's dates and seed, its `status` (ok, in doubt or failed), and a `message`."""
        return self._windows.copy()

    @property
    def returns(self) -> pd.DataFrame:
        """The returns that were forecast."""
        return self._observed.copy()

    @property
    def mean(self) -> pd.DataFrame:
        """The forecast means, in the units of the returns."""
        return self._frame(self._scores["mean"])

    @property
    def variance(self) -> pd.DataFrame:
        """The forecast variances, in squared units of the returns."""
        return self._frame(self._scores["variance"])

    @property
    def pit(self) -> pd.DataFrame:
        """The forecast probability of a lower return. It is uniform if the forecasts are right."""
        return self._frame(self._scores["pit"])

    @property
    def log_score(self) -> pd.Series:
        """The log predictive density of all of a date's returns. Higher is better."""
        values = self._scores["log_score"]
        return pd.Series(values, self._observed.index, name="log_score", copy=True)

    def _by_window(self, prefix: str, column: int) -> pd.DataFrame:
        own = {
            k.removeprefix(prefix): x[:, column]
            for k, x in self._scores.items()
            if k.startswith(prefix)
        }
        return pd.DataFrame(own, pd.Index(self._windows["last_fitted"]))

    def parameters(self, of: str = "estimate") -> pd.DataFrame:
        """Give the path of each parameter over the windows.

        Parameters
        ----------
        of : {"estimate", "lower", "upper"}, default "estimate"
            The QML estimate or the posterior median, or an end of its 95% interval.

        Returns
        -------
        pandas.DataFrame
            A row for each window, by its last fitted date, and a column for each row of a fit's
            summary. A window that failed is NaN.
        """
        kinds = ["estimate", "lower", "upper"]
        check_choice("figure", of, kinds)
        return self._by_window(PARAMETER, kinds.index(of))

    def criteria(self) -> pd.DataFrame:
        """Give each window's information criteria, on its fitted dates.

        Returns
        -------
        pandas.DataFrame
            A row for each window, by its last fitted date, with the columns `aic`, `bic` and `hq`.

        Raises
        ------
        ModelError
            If the windows were sampled, and so have no maximum of the likelihood.
        """
        table = self._by_window(CRITERION, 0)
        if table.empty:
            raise ModelError('Information criteria need a backtest by method="qml" or "two-step".')
        return table

    def _at(self, name: str, level: float) -> pd.DataFrame:
        same = np.isclose(self.levels, probability("level", level), atol=0)
        if not same.any():
            raise ModelError(
                f"This backtest has the levels {listed(self.levels, 10)}, and not {level}. "
                "Run it with levels= to add one."
            )
        return self._frame(self._scores[name][:, same.argmax()])

    def value_at_risk(self, level: float) -> pd.DataFrame:
        """Give the one-step value at risk that was forecast for each date.

        Parameters
        ----------
        level : float
            The tail probability, which must be one of `levels`.

        Returns
        -------
        pandas.DataFrame
            Dates by series, in the units of the returns. Losses are positive.
        """
        return self._at("value_at_risk", level)

    def expected_shortfall(self, level: float) -> pd.DataFrame:
        """Give the forecast mean of the losses that exceed the value at risk.

        Parameters
        ----------
        level : float
            The tail probability, which must be one of `levels`.

        Returns
        -------
        pandas.DataFrame
            Dates by series, in the units of the returns. Losses are positive.
        """
        return self._at("expected_shortfall", level)

    def hits(self, level: float) -> pd.DataFrame:
        """Mark the dates on which the loss exceeded the value at risk.

        Parameters
        ----------
        level : float
            The tail probability, which must be one of `levels`.

        Returns
        -------
        pandas.DataFrame
            Dates by series, of pandas' ``boolean`` type. An entry is True for a hit, and missing
            where the date was not scored.
        """
        value_at_risk = self.value_at_risk(level)
        return (self._observed < -value_at_risk).astype("boolean").mask(value_at_risk.isna())

    @property
    def _series(self) -> pd.Index:
        """The names of the series, without the portfolio."""
        return self._observed.columns[: None if self._design.weights is None else -1]

    def _on_own_dates(self, table: pd.DataFrame, name: Any) -> np.ndarray:
        """Give a column on the dates that were scored for it.

        The dates of failed windows are NaN, so that their neighbours are not adjacent.
        """
        places = self._positions - self._positions[0]
        values = np.full(places[-1] + 1, np.nan)
        values[places] = table[name].to_numpy(float, na_value=np.nan)
        return np.delete(
            values, places[np.isnan(self._scores["pit"][:, table.columns.get_loc(name)])]
        )

    def tests(self) -> pd.DataFrame:
        """Test the forecasts of value at risk and expected shortfall.

        Returns
        -------
        pandas.DataFrame
            A row for each series, level and test, with the columns `statistic`, `df`, `p_value`
            and `p_asymptotic`. A test that has too few dates gives NaN.

        Notes
        -----
        ``kupiec`` tests the rate of hits, ``independence`` tests whether a hit makes another more
        likely on the next date, and ``conditional_coverage`` tests both. ``dynamic_quantile`` tests
        whether the last four hits or the forecast itself predict a hit. The statistic of
        ``expected_shortfall`` is positive if the tail was worse than forecast. That of ``overall``
        is the smallest of those five p-values.

        `p_value` ranks a statistic among those of 3,999 samples of right forecasts, so it holds in
        short samples. `p_asymptotic` is the textbook's: χ² with `df`, or normal if that is NaN.

        References
        ----------
        Kupiec (1995), *Journal of Derivatives* 3(2), 73–84.

        Christoffersen (1998), *International Economic Review* 39, 841–862.

        Engle and Manganelli (2004), *Journal of Business & Economic Statistics* 22, 367–381.

        Du and Escanciano (2017), *Management Science* 63, 940–958.

        Dufour (2006), *Journal of Econometrics* 133, 443–477.
        """
        rows: dict[tuple, Result] = {}
        for level in self.levels:
            tables = self.hits(level), self.pit, self.value_at_risk(level)
            for name in self._observed:
                hits, pit, forecast = (self._on_own_dates(table, name) for table in tables)
                found = hit_tests(hits, pit, forecast, level)
                rows |= {(name, level, test): result for test, result in found.items()}
        index = pd.MultiIndex.from_tuples(rows, names=["series", "level", "test"])
        return pd.DataFrame(rows.values(), index).sort_index()

    def summary(self) -> pd.DataFrame:
        """Give the hits, the coverage and each test's p-value.

        Returns
        -------
        pandas.DataFrame
            A row for each series and level. The columns are the numbers of `dates`, of `hits` and
            of `expected` hits, and the `coverage`, which is the share of dates without a hit. The
            p-values of `tests` follow as `p_kupiec`, `p_independence`, `p_conditional_coverage`,
            `p_dynamic_quantile`, `p_expected_shortfall` and `p_overall`.
        """
        p_values = self.tests()["p_value"]
        all_hits = {level: self.hits(level) for level in self.levels}
        rows = {}
        for name in self._observed:
            for level in self.levels:
                hits = all_hits[level][name].dropna().astype(bool)
                rows[name, level] = {
                    "dates": len(hits),
                    "hits": int(hits.sum()),
                    "expected": level * len(hits),
                    "coverage": 1 - hits.mean(),
                    **{f"p_{test}": p_values[name, level, test] for test in (*TESTS, OVERALL)},
                }
        index = pd.MultiIndex.from_tuples(rows, names=["series", "level"])
        return pd.DataFrame(rows.values(), index)

    def traffic_light(self, level: float | None = None, n_dates: int | None = 250) -> pd.DataFrame:
        """Give the zone of the Basel Committee's traffic light for each series.

        Parameters
        ----------
        level : float, optional
            Basel defines the zones at 0.01 only, which must be one of `levels`.
        n_dates : int or None, default 250
            The number of the latest dates with a return that count. None counts all of them.

        Returns
        -------
        pandas.DataFrame
            By series, the `dates`, the `hits`, the `probability` of no more hits than these under a
            right model, and the `zone`. It is yellow from a probability of 95%, and red from
            99.99%. For 250 dates, that is from 5 and from 10 hits. As Basel requires, a date that
            has a return but no value at risk is a hit. `unforecast` counts those.

        References
        ----------
        Basel Committee on Banking Supervision (1996). *Supervisory framework for the use of
        "backtesting" in conjunction with the internal models approach to market risk capital
        requirements.*
        """
        if level is not None and probability("level", level) != statistics.BASEL_LEVEL:
            raise ModelError(
                f"Basel defines its traffic light at the level 0.01 only, and not at {level}. "
                "summary() tests the other levels."
            )
        if n_dates is not None:
            check_count("n_dates", n_dates)
        all_hits = self.hits(statistics.BASEL_LEVEL).reindex(self._all_returns.index)
        rows = {}
        for name, returns in self._all_returns.items():
            hits = all_hits[name][returns.notna()].iloc[-(n_dates or 0) :]
            count = int(hits.fillna(True).sum())
            light = statistics.traffic_light(count, len(hits))
            rows[name] = len(hits), count, *light, int(hits.isna().sum())
        columns = ["dates", "hits", "probability", "zone", "unforecast"]
        table = pd.DataFrame(rows.values(), list(rows), columns)
        table.attrs["level"] = statistics.BASEL_LEVEL
        return table.rename_axis("series")

    def verdict(self) -> str:
        """Say in words whether the value at risk held, with Basel's traffic light.

        Returns
        -------
        str
            A line for each series and level. If all the forecasts are right, the chance that any
            line says otherwise is 5%. Above 12 series, the series are counted, and only the
            portfolio has lines of its own.
        """
        has_light = np.isclose(self.levels, statistics.BASEL_LEVEL, atol=0).any()
        lights = self.traffic_light() if has_light else None
        return verdict(self.summary(), lights, self._windows["status"], PORTFOLIO)

    def _qlike(self) -> pd.DataFrame:
        observed = self._observed
        mean = self.mean
        variance = self.variance
        weights = self._design.weights
        series = self._series
        is_positive = acting_as(self.model.variance, Observation).positive_series(
            Layout(tuple(series))
        )
        positive = list(series[is_positive])
        qlike = np.log(variance) + (observed - mean) ** 2 / variance
        if weights is not None and np.any(weights, where=is_positive):
            # A sum with positive series is scored as one of them, if it is sure to be positive.
            if min(weights) >= 0 and not np.any(weights, where=~is_positive):
                positive.append(PORTFOLIO)
            else:
                del qlike[PORTFOLIO]
        qlike[positive] = qlike_of_positive(observed[positive], mean[positive])
        if len(series) > 1:
            qlike[JOINT] = self._scores["qlike"]
        return qlike

    def losses(self) -> pd.DataFrame:
        """Give the losses by which forecasts are compared. Lower is better.

        Returns
        -------
        pandas.DataFrame
            A row for each date, and a column for each loss and series. A loss of all series
            together has the series ``"(all)"``.

        Notes
        -----
        ``log`` is minus the log score. ``qlike`` is ln h + e² / h for a forecast variance h and a
        forecast error e, and ln det H + e' H⁻¹ e for all series together. For a positive series x
        with the forecast mean m, it is ln m + x / m. Each level has a quantile loss, such as
        ``pinball 0.01``, which scores the value at risk in the units of the returns.
        """
        tables = {"log": -self.log_score.to_frame(JOINT), "qlike": self._qlike()}
        for level in self.levels:
            above = self._observed + self.value_at_risk(level)
            tables[f"pinball {level:g}"] = above * np.where(above < 0, level - 1, level)
        return pd.concat(tables, axis=1, names=["loss", "series"])

    def compare(self, other: "Backtest", lags: int | None = None) -> pd.DataFrame:
        """Test by Diebold and Mariano's statistic whether this model or `other` forecasts better.

        Parameters
        ----------
        other : Backtest
            A backtest of the same returns. The dates and losses that both have are compared.
        lags : int, optional
            The lags in Newey and West's variance. By default, the cube root of the number of dates.

        Returns
        -------
        pandas.DataFrame
            A row for each loss and series of `losses`. The columns are the mean losses of `this`
            model and the `other`, their `difference`, its `statistic` and two-sided `p_value`, and
            a `verdict` at the 5% level. A negative difference favours this model.

        References
        ----------
        Diebold and Mariano (1995), *Journal of Business & Economic Statistics* 13, 253–263.

        Newey and West (1987), *Econometrica* 55, 703–708.
        """
        if not isinstance(other, Backtest):
            raise ModelError(f"Compare with another Backtest, not {type(other).__name__}.")
        dates = common_dates(self.returns, other.returns)
        lags = int(np.cbrt(len(dates))) if lags is None else lags
        check_count("lags", lags, 0)
        if lags >= len(dates):
            raise ModelError(f"lags must be fewer than the {len(dates)} dates, not {lags}.")
        own = self.losses().loc[dates]
        others = other.losses().loc[dates]
        shared = [key for key in own if key in others.columns]
        # A joint loss can be compared only where both runs scored the same series.
        marks = (x.pit.loc[dates].notna() for x in (self, other))
        alike = next(marks).eq(next(marks)).filter(self._series).all(axis=1)
        rows = {}
        for key in shared:
            scored = own[key].notna() & others[key].notna() & (alike | (key[1] != JOINT))
            here = own[key][scored]
            there = others[key][scored]
            differences = (here - there).to_numpy()
            statistic, _, p_value = statistics.diebold_mariano(
                differences, min(lags, len(here) - 1)
            )
            better = "this model is better" if statistic < 0 else "the other is better"
            verdict = better if p_value < 0.05 else "no clear difference"
            verdict = verdict if scored.any() else "no dates in common"
            means = here.mean(), there.mean(), (here - there).mean()
            rows[key] = [*means, statistic, p_value, verdict]
        index = pd.MultiIndex.from_tuples(rows, names=own.columns.names)
        columns = ["this", "other", "difference", "statistic", "p_value", "verdict"]
        return pd.DataFrame(rows.values(), index, columns)

    def _heading(self) -> list[str]:
        dates = self._observed.index
        counts = self._windows["status"].value_counts()
        states = ", ".join(f"{count} {status}" for status, count in counts.items())
        return [
            f"Backtest of {self.model!r} by {self._design.method}",
            f"{len(dates)} dates, {listed(dates[:1])} to {listed(dates[-1:])}; windows: {states}",
        ]

    @printable
    def __repr__(self) -> str:
        return "\n".join([*self._heading(), "", self.summary().to_string(float_format=short)])


def common_dates(one: pd.DataFrame, other: pd.DataFrame) -> pd.Index:
    """Give the dates that two backtests' returns share, having checked that the returns agree."""
    series = [name for name in one if name != PORTFOLIO]
    others = [name for name in other if name != PORTFOLIO]
    if set(series) != set(others):
        raise DataError(
            f"The backtests are of different series: {listed(series)}; {listed(others)}."
        )
    dates = one.index[one.index.isin(other.index)]
    if len(dates) < 2:
        raise DataError("The backtests have fewer than two dates in common.")
    shared = [name for name in one if name in other]
    here = one.loc[dates, shared]
    there = other.loc[dates, shared]
    apart = (here - there).abs().max() > 1e-9 * here.abs().max()
    apart |= (here.isna() != there.isna()).any()
    if apart.any():
        raise DataError(
            f"The backtests have different returns for {listed(here.columns[apart])}. Run both on "
            "the same data, in the same units and with the same weights."
        )
    return dates
