"""The risk of simulated paths: of returns, of a book in money, and of each position in it."""

from collections.abc import Hashable, Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data import calendar
from bayes_mgarch.data.units import Units
from bayes_mgarch.exceptions import ModelError, ReliabilityWarning, check_choice, listed, warn
from bayes_mgarch.fit.quantiles import Quantile, each_quantile
from bayes_mgarch.forecast import contributions, risk, systemic, tail_sampling
from bayes_mgarch.forecast.future import Future
from bayes_mgarch.forecast.risk import Question

STEP = "step"
#: Returns whose deviation is beyond these shares of the whole are probably in other units.
_USUAL_DEVIATIONS = (2e-4, 0.4)


class Outcomes:
    """The base of `Forecast` and `AveragedForecast`. `future` gives its series and its steps."""

    def __init__(self, future: Future) -> None:
        self._future = future
        self._series = future.fit.data.frame.columns
        self._steps = pd.RangeIndex(1, future.horizon + 1, name=STEP)
        self._risks: dict[tuple[Question, bool], list[np.ndarray]] = {}
        self._allocations: dict[Question, np.ndarray] = {}
        self._books: dict[Question, tail_sampling.Book] = {}

    def _shares(self) -> list[tuple[Future, float]]:
        """Give the futures of which this is a mixture, each with its probability."""
        raise NotImplementedError

    def _returns(self) -> Iterator[np.ndarray]:
        """Yield each step's returns, as paths by draws by series."""
        raise NotImplementedError

    def _risk(self, question: Question, quantile: float | None) -> np.ndarray:
        """Give both risks, by step and column."""
        raise NotImplementedError

    def _has_bands(self, quantile: float | None) -> bool:
        """Say whether a posterior quantile is asked for, and refuse it if there are no draws."""
        if quantile is None:
            return False
        risk.probability("quantile", quantile)
        if len(self._future.draws) == 1:
            raise ModelError(
                "quantile= needs a posterior, because a point estimate has no uncertainty of its "
                "parameters to show. Fit the model with sample(), or leave quantile out."
            )
        return True

    def _counts_are_default(self) -> bool:
        return all(future.counts_are_default for future, _ in self._shares())

    def _infinite_shortfall(self) -> np.ndarray:
        return np.any([future.infinite_shortfall for future, _ in self._shares()], axis=0)

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        values = np.where(self._future.trading, values, np.nan)
        return pd.DataFrame(values, self._steps, self._series)

    @property
    def dates(self) -> pd.Index | None:
        """The date of each step, or None if the returns have no dates.

        They are the dates on which some series trades: by its exchange's calendar if that was
        named, and otherwise on its own weekdays.
        """
        return self._future.dates

    def _held(self, weights: Any, what: str = "weights") -> tuple[float, ...] | None:
        future = self._future
        held = risk.portfolio_weights(weights, self._series, future.fit.left_out, what)
        if held is not None and (ended := (held != 0) & ~future.trading).any():
            raise ModelError(
                "The portfolio holds series that have ended, and so have no forecast: "
                f"{calendar.last_returns(future.fit.data.frame, ended)}. Give them no weight."
            )
        return None if held is None else tuple(held)

    def _system(self, system: Any) -> tuple[float, ...]:
        """Give the weights of a market, which may be one series."""
        named = isinstance(system, Hashable) and not isinstance(system, tuple)
        held = self._held({system: 1.0} if named else system, "system")
        assert held is not None
        return held

    def _units(self, name: str | None, held: np.ndarray) -> Units:
        """Give the units of the series that are `held`, and check that they can be right."""
        fit = self._future.fit
        positive = held & fit.structure.observation.positive_series(fit.structure.layout)
        if positive.any():
            raise ModelError(
                f"{listed(self._series[positive])}: a measure of volatility has no value in money."
            )
        units = Units.of(name, fit.data.frame)
        deviation = np.median(fit.data.deviations[held]) / units.whole
        low, high = _USUAL_DEVIATIONS
        known = fit.data.frame.attrs.get("units")
        if name is not None and known not in (None, name):
            warn(f"These returns were read as {known!r}, and not as {name!r}.", ReliabilityWarning)
        elif known is None and (deviation > high or (deviation < low and units.whole > 1)):
            warn(
                f"As {name!r} returns, these have a standard deviation of {100 * deviation:.3g}% "
                "for one date. Are those their units?",
                ReliabilityWarning,
            )
        return units

    def _book(self, positions: Any, level: float, units: str | None) -> Question:
        held = self._held(positions, "positions")
        if held is None:
            raise ModelError("positions must give the money that is held in each series.")
        found = self._units(units, np.array(held) != 0)
        return Question(risk.tail_level(level), held, True, found)

    def _sampled_book(self, question: Question) -> tail_sampling.Book | None:
        """Give a book's own paths, or None if the user has chosen the paths by their number."""
        if question not in self._books and self._counts_are_default():
            self._books[question] = tail_sampling.Book(self._shares(), question)
        return self._books.get(question)

    def value_at_risk(
        self,
        level: float,
        weights: Any = None,
        cumulative: bool = False,
        *,
        quantile: Quantile = None,
    ) -> pd.DataFrame | pd.Series:
        """Give the loss that is exceeded with probability `level`.

        Parameters
        ----------
        level : float
            The probability of the tail, such as 0.01.
        weights : array_like or mapping, optional
            A portfolio: a number for each series, or a mapping from their names in which a
            missing series has no weight. The weights need not sum to 1. By default, each series
            is taken alone. The portfolio's return is the weighted sum of the returns, which only
            approximates a loss in money. `risk` gives that exactly.
        cumulative : bool, default False
            Whether the loss is that of the returns summed from step 1 up to each step.
        quantile : float or list of float, optional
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
        quantile: Quantile = None,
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
        quantile : float or list of float, optional
            A posterior quantile of the figure that each parameter draw implies. By default, the
            figure is that of the predictive distribution, which averages over the draws.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            Steps by series, or with `weights` a Series by step. Losses are positive, and in the
            units of the returns. They are infinite beyond step 1 where the volatility has no mean,
            as under EGARCH with t errors.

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
        self, name: str, level: float, weights: Any, cumulative: bool, quantile: Quantile
    ) -> pd.DataFrame | pd.Series:
        check_choice("value of cumulative", cumulative, (False, True))
        question = Question(risk.tail_level(level), self._held(weights), bool(cumulative))

        def table(probability: float | None) -> pd.DataFrame | pd.Series:
            values = self._risk(question, probability)[risk.MEASURES.index(name)]
            if name == "expected_shortfall":
                infinite = self._infinite_shortfall()
                if question.weights is not None:
                    infinite = infinite @ (np.c_[list(question.weights)] != 0)
                values = np.where(infinite, np.inf, values)
            if question.weights is None:
                return self._frame(values)
            return pd.Series(values[:, 0], self._steps, name=name, copy=True)

        return each_quantile(table, quantile)

    def risk(
        self,
        positions: Any,
        level: float = 0.01,
        units: str | None = None,
        *,
        quantile: Quantile = None,
    ) -> pd.DataFrame:
        """Give the risk of a book in money, with every position revalued exactly on each path.

        Parameters
        ----------
        positions : mapping or array_like
            The money in each series at the last date, by name or in order. A short position is
            negative. The book is held, and is not rebalanced.
        level : float, default 0.01
            The probability of the tail.
        units : {"percent log", "log", "percent simple", "simple"}, optional
            The units of the returns. Those that `read_returns` made from prices remember theirs.
        quantile : float or list of float, optional
            A posterior quantile of the figure that each parameter draw implies. By default, the
            figure is that of the predictive distribution, which averages over the draws.

        Returns
        -------
        pandas.DataFrame
            By step, the `value_at_risk` and the `expected_shortfall` of the loss from the last date
            up to that step. Losses are positive.

        Examples
        --------
        >>> model = bm.Model(bm.GARCH(), errors=bm.Normal(), mean=bm.Zero(), start=1.0)
        >>> fit = model.fix([2.0], {"omega": 0.1, "alpha": 0.1, "beta": 0.8})
        >>> found = fit.forecast(1, random_seed=1).risk([10_000], 0.01, units="percent log")
        >>> round(found["value_at_risk"][1].item(), -1)
        260.0
        """
        question = self._book(positions, level, units)

        def table(probability: float | None) -> pd.DataFrame:
            book = self._sampled_book(question) if probability is None else None
            values = self._risk(question, probability)[..., 0] if book is None else book.risk
            return pd.DataFrame(0.0 + values.T, self._steps, list(risk.MEASURES))

        return each_quantile(table, quantile)

    def contributions(
        self,
        positions: Any,
        level: float = 0.01,
        units: str | None = None,
        *,
        quantile: Quantile = None,
    ) -> pd.DataFrame:
        """Split the last step of `risk` among the positions.

        A position's contribution is its expected loss, given that the book loses its value at risk,
        or at least that much. A hedge has a negative one.

        Parameters
        ----------
        positions : mapping or array_like
            The money in each series, as for `risk`.
        level : float, default 0.01
            The probability of the tail.
        units : {"percent log", "log", "percent simple", "simple"}, optional
            The units of the returns, as for `risk`.
        quantile : float or list of float, optional
            A posterior quantile of each contribution, over the parameter draws.

        Returns
        -------
        pandas.DataFrame
            By series, the contribution to the `value_at_risk` and to the `expected_shortfall`.
            Each column adds up to the last row of `risk`. Quantiles do not add up.

        References
        ----------
        Tasche, D. (2008). Capital allocation to business units and sub-portfolios: the Euler
        principle. In *Pillar II in the New Basel Accord*, 423–453. Risk Books.
        """
        question = self._book(positions, level, units)

        def table(probability: float | None) -> pd.DataFrame:
            if probability is not None and self._has_bands(probability):
                if question not in self._allocations:
                    future = self._future.for_bands
                    self._allocations[question] = contributions.by_draw(future, question)
                values = risk.order_statistic(self._allocations[question], probability, 1)
            elif (book := self._sampled_book(question)) is not None:
                values = book.contributions
            else:
                losses = contributions.last_losses(question, self._returns())
                risk.check_tail(question.level, losses[..., 0].size, "Raise n_paths.")
                values = contributions.allocated(losses, question.level)
            return pd.DataFrame(values.T + 0.0, self._series, list(risk.MEASURES))

        with np.errstate(all="ignore"):
            return each_quantile(table, quantile)

    def marginal_expected_shortfall(
        self,
        system: Any,
        level: float = 0.05,
        *,
        threshold: float | None = None,
        units: str | None = None,
    ) -> pd.DataFrame:
        """Give MES: each series' expected loss, given that the system falls into its tail.

        Parameters
        ----------
        system : name, mapping or array_like
            The series that is the market, or the weights of a portfolio that stands for it.
        level : float, default 0.05
            The probability of the system's tail.
        threshold : float, optional
            The return below which the system is in its tail, such as -10. It replaces `level`.
        units : {"percent log", "log", "percent simple", "simple"}, optional
            If the units are given, returns are compounded to arithmetic ones, in percent if they
            were in percent. That gives the long-run MES of SRISK. By default, they are summed.

        Returns
        -------
        pandas.DataFrame
            Steps by series, for the returns from the last date up to each step. Losses are
            positive. A step on which no path passes the threshold is NaN, and so is a summed
            return that has no mean.

        References
        ----------
        Acharya, Pedersen, Philippon and Richardson (2017), *Review of Financial Studies* 30, 2–47.

        Brownlees and Engle (2017), *Review of Financial Studies* 30, 48–79.
        """
        level = risk.tail_level(level)
        weights = np.array(self._system(system))
        if threshold is not None and not (isinstance(threshold, Real) and threshold < 0):
            raise ModelError(f"threshold must be a negative return, not {threshold!r}.")
        structure = self._future.fit.structure
        positive = np.asarray(structure.observation.positive_series(structure.layout))
        self._future.fit.require_assets("The system", weights != 0)
        trading = self._future.trading & ~positive
        found = None if units is None else self._units(units, trading)
        sizes = trading * (1.0 if found is None else found.whole)
        question = Question(level, tuple(sizes), True, found)
        batches: Iterable[systemic.Batch]
        if self._counts_are_default():
            numbers = range(tail_sampling.most_batches(self._future))
            arguments = self._shares(), question, weights, threshold
            batches = (tail_sampling.system_paths(*arguments, number) for number in numbers)
        else:
            steps = (x.reshape(-1, len(weights)) for x in question.gains(self._returns()))
            batches = [((gains, np.ones(len(gains))) for gains in steps)]
        with np.errstate(all="ignore"):
            rows, count, n_paths = systemic.marginal_shortfall(batches, weights, level, threshold)
        advice = "Raise n_paths." if count else "Is the threshold in the units of the returns?"
        risk.check_tail(count / n_paths, n_paths, advice)
        lacking = positive | (self._infinite_shortfall() & (found is None))
        return self._frame(np.where(lacking, np.nan, rows))
