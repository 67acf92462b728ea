"""What every fit can do. A point estimate is a fit with one draw."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import listed
from bayes_mgarch.graph.likelihood import Filtered
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.graph.table import Table
from bayes_mgarch.inference.filtering import Filter
from bayes_mgarch.model import Model, Seed, label
from bayes_mgarch.parts.arrays import NUMPY, Context, Values, packed_index
from bayes_mgarch.parts.parameters import MATRIX, SERIES, SERIES_AUX, TIME, Derived
from bayes_mgarch.results import paths

if TYPE_CHECKING:
    from bayes_mgarch.results.forecast import Forecast


class Fit:
    """A model, the returns that it has seen, and draws of its parameters.

    Fits are made by `Model.sample`, `Model.qml`, `Model.fix` and `load`.
    """

    _bayesian = False

    def __init__(
        self,
        model: Model,
        data: Returns,
        draws: Mapping[str, np.ndarray],
        n_fitted: int | None = None,
    ) -> None:
        self._model, self._data = model, data
        #: Each entry of the table, with chain and draw as its first axes.
        self._draws = dict(draws)
        self._n_fitted = n_fitted or len(data.frame)

    def __getstate__(self) -> dict[str, Any]:
        cached = {
            name
            for kind in type(self).mro()
            for name, each in vars(kind).items()
            if isinstance(each, cached_property)
        }
        return {name: each for name, each in vars(self).items() if name not in cached}

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._model

    @property
    def returns(self) -> pd.DataFrame:
        """The returns, dates by series, as they were after cleaning."""
        return self._data.frame.copy()

    @cached_property
    def _structure(self) -> Structure:
        return Structure.of(self._model, self._data)

    @cached_property
    def _table(self) -> Table:
        return Table(self._structure, self._bayesian)

    @cached_property
    def _context(self) -> Context:
        return self._structure.context(self._data.head(self._n_fitted))

    @cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        """The draws, with chains joined."""
        return {name: each.reshape(-1, *each.shape[2:]) for name, each in self._draws.items()}

    @cached_property
    def _values(self) -> Values:
        """The joined draws as the parts take them."""
        return self._structure.with_constants(Values(NUMPY, {**self._context, **self._flat}))

    def _take(self, draws: Any) -> Values:
        """Give some of the joined draws, or one, as the parts take them."""
        chosen = {name: each[draws] for name, each in self._flat.items()}
        return self._structure.with_constants(Values(NUMPY, {**self._context, **chosen}))

    @cached_property
    def _filter(self) -> Filter:
        coefficients = {name: self._flat[name] for name in self._table.coefficients}
        return Filter(self._structure, self._data, coefficients, self._context, self._n_fitted)

    @cached_property
    def _reported(self) -> dict[str, tuple[tuple[str, ...], np.ndarray, np.ndarray]]:
        """The dimensions, joined draws and listed entries of each row group of a summary."""
        table = self._table
        rows = {
            name: (table.entries[name].dims, self._flat[name], table.shown(name))
            for name in table.coefficients
        }
        for name, (dims, values) in self._structure.summaries(self._values).items():
            rows[name] = dims, values, np.ones(values.shape[1:], dtype=bool)
        return rows

    def _rows(self, arrays: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """Lay out arrays by name, or else the draws, with one column for each row of a summary."""
        blocks, names = [], []
        for name, (dims, values, shown) in self._reported.items():
            blocks.append((values if arrays is None else np.asarray(arrays[name])[None])[:, shown])
            names += list(self._structure.labels(name, dims)[shown])
        return pd.DataFrame(np.column_stack(blocks), columns=names)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the summary, such as which figures are approximate."""
        structure, found = self._structure, []
        if structure.approximations and structure.model.variance.summaries(self._take(0)):
            reasons = " ".join(structure.approximations)
            found.append(f"Persistence, half-life and long-run level are approximate. {reasons}")
        for name, entry in self._table.entries.items():
            if isinstance(entry, Derived) and entry.from_data:
                found.append(f"The uncertainty of the statistic behind {name} is left out.")
        return tuple(found)

    def _nonstationary(self) -> dict[str, np.ndarray]:
        """Mark the draws that are not stationary, by the label of each row of persistence."""
        rows, found = self._rows(), {}
        for name in rows.columns[rows.columns.str.match(r"\w*persistence")]:
            # At higher orders a sum of coefficients below 1 is not enough.
            half_life = rows.get(name.replace("persistence", "half_life", 1), 0.0)
            found[name] = ((rows[name] >= 1) | np.isinf(half_life)).to_numpy()
        return found

    def summary(self) -> pd.DataFrame:
        """Tabulate the parameters, with persistence, half-life and long-run volatility."""
        raise NotImplementedError

    def _frame(self, path: Callable[[Filtered], Any], quantile: float | None) -> pd.DataFrame:
        frame = self._data.frame
        return pd.DataFrame(
            paths.summarise(self._filter, path, quantile).T, frame.index, frame.columns
        )

    def volatility(self, quantile: float | None = None) -> pd.DataFrame:
        """Give √h_t, dates by series: its posterior mean, or a quantile such as 0.05."""
        return self._frame(lambda each: each.values.xp.sqrt(each.variance), quantile)

    def residuals(
        self, quantile: float | None = None, *, standardized: bool = False
    ) -> pd.DataFrame:
        """Give e_t, the returns less their conditional mean; if `standardized`, e_t / √h_t."""
        return self._frame(lambda each: each.z if standardized else each.residual, quantile)

    def pit(self) -> pd.DataFrame:
        """Give the probability integral transform of each error, averaged over up to 200 draws.

        If the model is right, these are independent over time and uniform on (0, 1).
        """
        chosen, frame = paths.evenly(len(self._filter.points), 200), self._data.frame
        errors = self._filter.each(lambda each: [each.white], chosen)
        pairs = zip(chosen, errors, strict=True)
        total = sum(self._model.errors.cdf(self._take(k), w.T) for k, (w,) in pairs)
        return pd.DataFrame(total / len(chosen), frame.index, frame.columns)

    def _matrices(self, name: str, quantile: float | None) -> xr.DataArray:
        structure, frame = self._structure, self._data.frame
        normalised = name == "correlation"
        packed = paths.summarise(
            self._filter,
            lambda each: paths.packed_covariance(structure, each, normalised),
            quantile,
        )
        if normalised:
            packed[np.diag(packed_index(structure.n))] = 1.0
        series = list(frame.columns)
        coords = {TIME: frame.index.rename(TIME), SERIES: series, SERIES_AUX: series}
        return xr.DataArray(packed.T[:, packed_index(structure.n)], coords, (TIME, *MATRIX), name)

    def correlation(self, quantile: float | None = None) -> xr.DataArray:
        """Give the conditional correlation matrices: their posterior mean, or a quantile."""
        return self._matrices("correlation", quantile)

    def covariance(self, quantile: float | None = None) -> xr.DataArray:
        """Give the conditional covariance matrices: their posterior mean, or a quantile."""
        return self._matrices("covariance", quantile)

    def path(self, name: str, quantile: float | None = None) -> pd.DataFrame | xr.DataArray:
        """Give a path that is the model's own: its mean over up to 1000 draws, or a quantile.

        `TVGJR` has ``"g"`` and ``"short_run"``, `DAMGARCH` has ``"G"``, `STCC` has
        ``"corr_transition"``, and `TVECC` has ``"transition"``, ``"omega"``, ``"alpha"`` and
        ``"beta"``. The result is a DataFrame, or a DataArray if each date has a matrix.
        """
        from bayes_mgarch.results.components import path

        return path(self, name, quantile)

    def transition_dates(self, ci_prob: float = 0.95) -> pd.DataFrame:
        """Give each location of a transition in time as a date: its median, and an interval."""
        from bayes_mgarch.results.components import transition_dates

        return transition_dates(self, ci_prob)

    def check(self, lags: int = 10) -> pd.DataFrame:
        """Test the standardised residuals for what the model should have removed."""
        from bayes_mgarch.analysis.specification import check

        return check(self, lags)

    def news_impact(
        self,
        series: Any = None,
        shocks: Any = None,
        *,
        of: str = "variance",
        date: Any = None,
        given: Mapping[str, Any] | None = None,
        quantile: float | None = None,
    ) -> xr.DataArray:
        """Give the next date's variances as a function of today's shock: their mean, or a quantile.

        Parameters
        ----------
        series
            The series that is shocked, by default the first; or two, for a surface. The other
            shocks are zero.
        shocks
            Values of z, by default from -4 to 4.
        of
            ``"variance"``, ``"covariance"`` or ``"correlation"``.
        date
            Whose state the shock meets. By default, the date with the most typical variances.
        given
            ``{"G": matrix}`` sets `DAMGARCH`'s state.
        """
        from bayes_mgarch.analysis.responses import news_impact

        return news_impact(self, series, shocks, of, date, given, quantile)

    def impulse_response(
        self,
        horizon: int = 30,
        shock: float = -2.0,
        *,
        date: Any = None,
        quantile: float | None = None,
        random_seed: Seed = 0,
    ) -> xr.DataArray:
        """Give how the expected variance of each `series` moves after a shock to `series_aux`.

        The source's z is `shock` and the others' are zero, against all being zero. Later shocks are
        integrated out, and so are `MEM`'s later signs. After the first step, regressors are at
        their means. `date` and `quantile` are as for `news_impact`. ``attrs["method"]`` is as for
        `Forecast.variance`.
        """
        from bayes_mgarch.analysis.responses import impulse_response

        return impulse_response(self, horizon, shock, date, quantile, random_seed)

    def spillover_shares(
        self, horizon: int = 30, shock: float = -2.0, *, date: Any = None, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """Give the share of each series' summed `impulse_response` that is due to the others."""
        from bayes_mgarch.analysis.responses import spillover_shares

        return spillover_shares(self, horizon, shock, date, random_seed)

    def spillovers(self) -> pd.DataFrame:
        """Tabulate who moves whom, with 95% intervals, and `p_positive` where the sign is free."""
        from bayes_mgarch.analysis.spillovers import spillovers

        return spillovers(self)

    def predictors(self, horizon: int) -> pd.DataFrame:
        """Give a vector GARCH's expected σ^power, or ln σ, steps by series.

        ``attrs["method"]`` is ``"closed form"`` where that is exact, and else ``"simulated mean"``.
        """
        from bayes_mgarch.analysis.spillovers import predictors

        return predictors(self, horizon)

    def moments(self) -> xr.Dataset:
        """Give a vector GARCH's unconditional mean and covariance of σ^power, for up to 100 draws.

        They exist if `first_radius` and `second_radius` are below 1, and are otherwise infinite.
        Where they are approximate, ``attrs["note"]`` says why.
        """
        from bayes_mgarch.analysis.spillovers import moments

        return moments(self)

    def long_run_volatility(self, n_dates: int = 2000, random_seed: Seed = 0) -> pd.Series:
        """Simulate the root of each unconditional variance: its median over up to 40 draws.

        This serves the models whose summary has no exact figure. Where the variance has no mean,
        it is the median variance, and where it is not stationary it is infinite. Both come with a
        warning, as does a simulated mean that a few paths dominate.
        """
        from bayes_mgarch.analysis.long_run import long_run_volatility

        return long_run_volatility(self, n_dates, random_seed)

    def update(self, new_returns: Any, *, regressors: Any = None) -> Self:
        """Give a fit that has also seen these later dates. Nothing is estimated again."""
        from bayes_mgarch.results.updating import update

        return update(self, new_returns, regressors)

    def forecast(
        self,
        horizon: int,
        random_seed: Seed = None,
        *,
        n_paths: int | None = None,
        bootstrap: bool = False,
        regressors: Any = None,
    ) -> Forecast:
        """Forecast the next `horizon` dates, over both parameter draws and future shocks.

        Parameters
        ----------
        n_paths
            The number of simulated paths, shared evenly among the draws.
        bootstrap
            Whether shocks are drawn from the fit's own errors, not from their distribution.
        regressors
            The future values of the model's regressors, a row for each step.
        """
        from bayes_mgarch.results.forecast import forecast

        return forecast(self, horizon, random_seed, n_paths, bootstrap, regressors)

    def minimum_variance_weights(self, quantile: float | None = None) -> pd.DataFrame:
        """Give each date's portfolio of least variance: the posterior mean, or a quantile."""
        from bayes_mgarch.analysis.portfolio import minimum_variance_weights

        return minimum_variance_weights(self, quantile)

    def hedge_ratio(self, asset: Any, hedge: Any, quantile: float | None = None) -> pd.Series:
        """Give how much of `hedge` to sell for each unit of `asset`, to minimise the variance."""
        from bayes_mgarch.analysis.portfolio import hedge_ratio

        return hedge_ratio(self, asset, hedge, quantile)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its model and data, to one netCDF file that `load` opens."""
        from bayes_mgarch.results.storage import save

        save(self, path)

    def report(self, path: str | PathLike[str], *, asymmetry: pd.DataFrame | None = None) -> None:
        """Write the fit as one self-contained HTML page, with a table from `asymmetry` if given."""
        from bayes_mgarch.present.report import write_report

        write_report(self, path, asymmetry)

    def _heading(self) -> list[str]:
        structure, index = self._structure, self._data.frame.index
        parts = " + ".join(label(part) for part in (*structure.recursions, self._model.errors))
        span = f"{listed(index[:1])} to {listed(index[-1:])}"
        return [
            f"{type(self).__name__} of {parts}",
            f"{listed(structure.layout.series)}: {len(index)} dates, {span}",
        ]

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=short, max_rows=60)
        notes = [f"- {note}" for note in self.notes]
        return "\n".join([*self._heading(), "", table, *([""] if notes else []), *notes])

    def _repr_html_(self) -> str:
        title, *rest = map(html.escape, self._heading())
        table = self.summary().to_html(float_format=short, max_rows=60, border=0)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><strong>{title}</strong><br>{'<br>'.join(rest)}</p>{table}{notes}</div>"


def short(number: float) -> str:
    """Write a number with four significant digits, and counts in full."""
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e7 else f"{number:.4g}"
