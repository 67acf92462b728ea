"""A weighted mixture of several models' forecasts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.console import printable
from bayes_mgarch.exceptions import DataError, ModelError, listed
from bayes_mgarch.fit.formatting import short
from bayes_mgarch.forecast.forecast import Forecast, future_of
from bayes_mgarch.forecast.future import Future
from bayes_mgarch.forecast.outcomes import Outcomes
from bayes_mgarch.forecast.risk import Question, check_tail, pooled


class AveragedForecast(Outcomes):
    """The predictive distribution that is a weighted mixture of several forecasts.

    `average_forecasts` makes it. It has the `dates`, `value_at_risk`, `expected_shortfall`, `risk`,
    `contributions` and `marginal_expected_shortfall` of a `Forecast`. They come from paths that
    each model supplies in proportion to its weight, and have no posterior bands.

    Parameters
    ----------
    forecasts : mapping of str to Forecast
        The forecasts, by name.
    weights : pandas.Series
        Their weights, which sum to 1.

    Attributes
    ----------
    model_weights : pandas.Series
        The weight of each forecast.
    mean, variance : pandas.DataFrame
        The mixture's moments, steps by series.
    """

    def __init__(self, forecasts: Mapping[str, Forecast], weights: pd.Series) -> None:
        super().__init__(future_of(next(iter(forecasts.values()))))
        self.model_weights = weights
        self._parts = [(forecasts[name], x) for name, x in weights.items() if x > 0]
        self._n_paths = int(min(future_of(part).n_paths / x for part, x in self._parts))

    def _returns(self) -> Iterator[np.ndarray]:
        counts = [round(x * self._n_paths) for _, x in self._parts]
        for step in zip(*(future_of(part).returns() for part, _ in self._parts), strict=True):
            paths = [returns.reshape(-1, len(self._series)) for returns in step]
            # The same paths serve at every step, and they are spread over all the draws.
            kept = [
                own[np.random.default_rng(0).permutation(len(own))[:count]]
                for own, count in zip(paths, counts, strict=True)
            ]
            yield np.concatenate(kept)[:, None]

    def _shares(self) -> list[tuple[Future, float]]:
        return [(future_of(part), x) for part, x in self._parts]

    def _has_bands(self, quantile: float | None) -> bool:
        if quantile is not None:
            raise ModelError("An average of forecasts has no posterior bands. Leave quantile out.")
        return False

    @np.errstate(all="ignore")
    def _risk(self, question: Question, quantile: float | None) -> np.ndarray:
        key = question, self._has_bands(quantile)
        if key not in self._risks:
            check_tail(question.level, self._n_paths, "Raise n_paths.")
            self._risks[key] = [pooled(question, self._returns())]
        return self._risks[key][0]

    @property
    def mean(self) -> pd.DataFrame:
        """The expected returns, steps by series."""
        return self._frame(np.sum([x * part.mean for part, x in self._parts], axis=0))

    @property
    def variance(self) -> pd.DataFrame:
        """The models' mean variance, plus the variance of their means, steps by series."""
        mean = self.mean
        terms = [x * (part.variance + (part.mean - mean) ** 2) for part, x in self._parts]
        return self._frame(np.sum(terms, axis=0))

    @printable
    def __repr__(self) -> str:
        shares = ", ".join(f"{x:.0%} {name}" for name, x in self.model_weights.items())
        table = pd.concat({"mean": self.mean, "variance": self.variance}, axis=1)
        if self.dates is not None:
            table = table.set_index(self.dates.rename("date"), append=True)
        return (
            f"Average of forecasts: {shares}\n\n{table.to_string(float_format=short, max_rows=20)}"
        )


def average_forecasts(forecasts: Mapping[str, Forecast], weights: Any) -> AveragedForecast:
    """Mix the predictive distributions of several models.

    Parameters
    ----------
    forecasts : mapping of str to Forecast
        Forecasts of the same series, from the same date and to the same horizon, by name.
    weights : mapping or pandas.Series
        The weight of each name, such as `stacking_weights` gives. They are scaled to sum to 1.

    Returns
    -------
    AveragedForecast
        The mixture. Its value at risk is a quantile of the mixture, and not an average of the
        models' own.
    """
    named = isinstance(forecasts, Mapping) and len(forecasts) > 0
    if not named or not all(isinstance(part, Forecast) for part in forecasts.values()):
        raise ModelError('Give forecasts by name, as in {"gjr": fit.forecast(10), "garch": ...}.')
    if not isinstance(weights, Mapping | pd.Series) or set(weights.keys()) != set(forecasts):
        raise ModelError(f"weights must give a number for each of {listed(forecasts, 10)}.")
    shares = pd.to_numeric(pd.Series(weights, name="weight"), errors="coerce").astype(float)
    if not (np.isfinite(shares) & (shares >= 0)).all() or not shares.any():
        raise ModelError("weights must be numbers that are not negative, and not all zero.")
    (first, one), *rest = ((name, future_of(part)) for name, part in forecasts.items())
    for name, other in rest:
        last, own = (future.fit.data.frame.tail(1) for future in (one, other))
        alike = last.index.equals(own.index) and last.columns.equals(own.columns)
        if not alike or not np.allclose(last, own, rtol=1e-6, atol=0, equal_nan=True):
            raise DataError(
                f"{first!r} and {name!r} must start from the same date, with the same series in "
                "the same order and units."
            )
        if one.horizon != other.horizon:
            raise ModelError(f"{first!r} has {one.horizon} steps, and {name!r} {other.horizon}.")
        if not np.array_equal(one.present, other.present):
            raise ModelError(f"{first!r} and {name!r} must have the same calendars.")
    return AveragedForecast(forecasts, shares / shares.sum())
