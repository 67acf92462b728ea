"""What a backtest found."""

import numpy as np
import pandas as pd

from bayes_mgarch.api.model import Model
from bayes_mgarch.exceptions import DataError, ModelError, check_count, listed
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.protocols import Observation, acting_as
from bayes_mgarch.results.forecasting.risk import probability
from bayes_mgarch.results.formatting import short
from bayes_mgarch.workflows.backtest import statistics
from bayes_mgarch.workflows.backtest.window import Scorer, Scores, qlike_of_positive

PORTFOLIO = "portfolio"
#: The column of a loss that belongs to all series together.
JOINT = "(all)"


class Backtest:
    """One-step forecasts beside the returns that followed. `backtest` makes it.

    Tables are the scored dates by the series, and by ``"portfolio"`` if weights were given.
    The dates of a window that failed are in none of them.
    """

    def __init__(
        self,
        scorer: Scorer,
        observed: pd.DataFrame,
        positions: np.ndarray,
        scores: Scores,
        windows: pd.DataFrame,
    ) -> None:
        self._scorer, self._observed, self._positions = scorer, observed, positions
        self._scores, self._windows = scores, windows

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._observed.index, self._observed.columns, copy=True)

    @property
    def model(self) -> Model:
        """The model that was tested."""
        return self._scorer.fitter.model

    @property
    def levels(self) -> tuple[float, ...]:
        """The tail probabilities that were forecast."""
        return self._scorer.levels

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
        """Their forecast means."""
        return self._frame(self._scores["mean"])

    @property
    def variance(self) -> pd.DataFrame:
        """Their forecast variances."""
        return self._frame(self._scores["variance"])

    @property
    def pit(self) -> pd.DataFrame:
        """The forecast probability of a lower return: uniform, if the forecasts are right."""
        return self._frame(self._scores["pit"])

    @property
    def log_score(self) -> pd.Series:
        """The log predictive density of all of a date's returns. Higher is better."""
        values = self._scores["log_score"]
        return pd.Series(values, self._observed.index, name="log_score", copy=True)

    def _at(self, name: str, level: float) -> pd.DataFrame:
        if not (same := np.isclose(self.levels, probability("level", level), atol=0)).any():
            raise ModelError(
                f"This backtest has the levels {listed(self.levels, 10)}, and not {level}. "
                "Run it with levels= to add one."
            )
        return self._frame(self._scores[name][:, same.argmax()])

    def value_at_risk(self, level: float) -> pd.DataFrame:
        """Give the forecast value at risk. Losses are positive."""
        return self._at("value_at_risk", level)

    def expected_shortfall(self, level: float) -> pd.DataFrame:
        """Give the forecast expected shortfall."""
        return self._at("expected_shortfall", level)

    def hits(self, level: float) -> pd.DataFrame:
        """Mark the dates on which the loss exceeded the value at risk."""
        return self._observed < -self.value_at_risk(level)

    def _with_gaps(self, column: pd.Series) -> np.ndarray:
        """Put NaN on the dates of failed windows, so that their neighbours are not adjacent."""
        values = np.full(np.ptp(self._positions) + 1, np.nan)
        values[self._positions - self._positions[0]] = column
        return values

    def tests(self) -> pd.DataFrame:
        """Give each test's `statistic`, `df` and `p_value`, by series, level and test.

        The tests are ``kupiec``, Christoffersen's ``independence`` and ``conditional_coverage``,
        ``dynamic_quantile``, and Du and Escanciano's of ``expected_shortfall``.
        """
        rows: dict[tuple, statistics.Result] = {}
        pit = self.pit
        tables = {level: (self.hits(level), self.value_at_risk(level)) for level in self.levels}
        for name in self._observed:
            for level, own in tables.items():
                hits, forecast, ranks = (self._with_gaps(each[name]) for each in (*own, pit))
                found = {
                    "kupiec": statistics.kupiec(hits, level),
                    "independence": statistics.independence(hits),
                    "conditional_coverage": statistics.conditional_coverage(hits, level),
                    "dynamic_quantile": statistics.dynamic_quantile(hits, forecast, level),
                    "expected_shortfall": statistics.shortfall(ranks, level),
                }
                rows |= {(name, level, test): each for test, each in found.items()}
        index = pd.MultiIndex.from_tuples(rows, names=["series", "level", "test"])
        return pd.DataFrame(rows.values(), index).sort_index()

    def summary(self) -> pd.DataFrame:
        """Give the hits, the coverage and each test's p-value, by series and level."""
        tests, rows = self.tests()["p_value"], {}
        order = ["kupiec", "independence", "conditional_coverage", "dynamic_quantile"]
        for name in self._observed:
            for level in self.levels:
                hits = self.hits(level)[name]
                rows[name, level] = {
                    "dates": len(hits),
                    "hits": int(hits.sum()),
                    "expected": level * len(hits),
                    "coverage": 1 - hits.mean(),
                    **{f"p_{x}": tests[name, level, x] for x in (*order, "expected_shortfall")},
                }
        index = pd.MultiIndex.from_tuples(rows, names=["series", "level"])
        return pd.DataFrame(rows.values(), index)

    def _qlike(self) -> pd.DataFrame:
        observed, mean, variance, weights = (
            self._observed,
            self.mean,
            self.variance,
            self._scorer.weights,
        )
        series = observed.columns if weights is None else observed.columns[:-1]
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
        """Give each date's losses, with columns by loss and series. Lower is better.

        ``log`` is minus the log score; ``qlike`` is ln h + e² / h, and for all series together
        ln det H + e' H⁻¹ e; ``pinball 0.01`` and its like score the value at risk. For a positive
        series x with the forecast mean m, ``qlike`` is ln m + x / m.
        """
        observed, qlike = self._observed, self._qlike()
        tables = {"log": -self.log_score.to_frame(JOINT), "qlike": qlike}
        for level in self.levels:
            above = observed + self.value_at_risk(level)
            tables[f"pinball {level:g}"] = above * (level - (above < 0))
        return pd.concat(tables, axis=1, names=["loss", "series"])

    def compare(self, other: "Backtest", lags: int | None = None) -> pd.DataFrame:
        """Test by Diebold and Mariano's statistic whether this model or `other` forecasts better.

        Parameters
        ----------
        other
            A backtest of the same returns. The dates and losses that both have are compared.
        lags
            The lags in Newey and West's variance; by default the cube root of the dates.

        Returns
        -------
        DataFrame
            By loss and series, both mean losses, their `difference`, its `statistic` and two-sided
            `p_value`, and a `verdict` at 5%. A negative difference favours this model.
        """
        if not isinstance(other, Backtest):
            raise ModelError(f"Compare with another Backtest, not {type(other).__name__}.")
        dates = _common_dates(self.returns, other.returns)
        lags = int(np.cbrt(len(dates))) if lags is None else lags
        check_count("lags", lags, 0)
        if lags >= len(dates):
            raise ModelError(f"lags must be fewer than the {len(dates)} dates, not {lags}.")
        own, others, rows = self.losses().loc[dates], other.losses().loc[dates], {}
        for key in (each for each in own if each in others.columns):
            differences = (own[key] - others[key]).to_numpy()
            statistic, _, p_value = statistics.diebold_mariano(differences, lags)
            better = "this model is better" if statistic < 0 else "the other is better"
            verdict = better if p_value < 0.05 else "no clear difference"
            means = own[key].mean(), others[key].mean(), differences.mean()
            rows[key] = [*means, statistic, p_value, verdict]
        index = pd.MultiIndex.from_tuples(rows, names=own.columns.names)
        columns = ["this", "other", "difference", "statistic", "p_value", "verdict"]
        return pd.DataFrame(rows.values(), index, columns)

    def _heading(self) -> list[str]:
        dates, counts = self._observed.index, self._windows["status"].value_counts()
        states = ", ".join(f"{count} {status}" for status, count in counts.items())
        return [
            f"Backtest of {self.model!r} by {self._scorer.fitter.method}",
            f"{len(dates)} dates, {listed(dates[:1])} to {listed(dates[-1:])}; windows: {states}",
        ]

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), "", self.summary().to_string(float_format=short)])


def _common_dates(one: pd.DataFrame, other: pd.DataFrame) -> pd.Index:
    """Give the dates that two backtests' returns share, having checked that the returns agree."""
    series, others = ([name for name in frame if name != PORTFOLIO] for frame in (one, other))
    if set(series) != set(others):
        raise DataError(
            f"The backtests are of different series: {listed(series)}; {listed(others)}."
        )
    dates = one.index[one.index.isin(other.index)]
    if len(dates) < 2:
        raise DataError("The backtests have fewer than two dates in common.")
    shared = [name for name in one if name in other]
    here, there = one.loc[dates, shared], other.loc[dates, shared]
    apart = (here - there).abs().max() > 1e-9 * here.abs().max()
    if apart.any():
        raise DataError(
            f"The backtests have different returns for {listed(here.columns[apart])}. Run both on "
            "the same data, in the same units and with the same weights."
        )
    return dates
