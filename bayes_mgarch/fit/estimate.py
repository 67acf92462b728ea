"""The state of a point estimate."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.fit import intervals
from bayes_mgarch.fit.formatting import refuse_names
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.qml.estimation import Optimum
from bayes_mgarch.inference.qml.standard_errors import KINDS
from bayes_mgarch.inference.staged.plan import Stages
from bayes_mgarch.model.lead_lag import COMPONENTS
from bayes_mgarch.model.spec import ModelSpec, measures_of
from bayes_mgarch.model.synchrony import WEIGHTS
from bayes_mgarch.parts.by_series import members, of_series
from bayes_mgarch.parts.parameters import Derived, base_name
from bayes_mgarch.parts.protocols import Measured


class EstimateState(FitState):
    """A fit with one draw: the `optimum` that the `method` found, or ``"fixed"`` values."""

    def __init__(
        self,
        spec: ModelSpec,
        data: Returns,
        optimum: Optimum,
        method: str,
        n_fitted: int | None = None,
        stages: Stages | None = None,
    ) -> None:
        draws = {name: np.asarray(value)[None, None] for name, value in optimum.values.items()}
        super().__init__(spec, data, draws, n_fitted, stages)
        self.optimum = optimum
        self.method = method

    def _visible(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        structure = self.structure
        table = self.table
        return {
            name: np.array(arrays[name]).reshape(
                structure.shape(structure.visible(table.entries[name].dims))
            )[()]
            for name in table.coefficients
        }

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The textbook parameters by name, in the units of the returns."""
        links = self.data.links
        weights = {} if links is None else {name: getattr(links, name).copy() for name in WEIGHTS}
        return self._visible(self.optimum.values) | weights

    def std_errors(self, kind: str = "robust") -> dict[str, np.ndarray]:
        """Implement `Estimate.std_errors`."""
        check_choice("kind of standard error", kind, KINDS)
        if not self.optimum.std_errors:
            raise ModelError(
                "These values were given, not estimated, so they have no standard errors."
            )
        return self._visible(self.optimum.std_errors[kind])

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum. True for values that were given."""
        return self.optimum.converged

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of all dates, with all its constants."""
        total = self.of_returns[0]
        for _, piece in self.filter.pieces(1) if measures_of(self.spec) else ():
            if piece.paths.graph.of_measures is not None:
                total += piece.paths.all(lambda filtered: [filtered.of_measures])[0].sum()
        return -np.inf if np.isnan(total) else float(total)

    @cached_property
    def of_returns(self) -> tuple[float, int]:
        """The log-likelihood of the returns alone, and the number of parameters that it has."""
        parts = [part for part in members(self.spec.variance) if isinstance(part, Measured)]
        idle = 0
        series = self.structure.layout.series
        for free in self.table.free if parts else ():
            owners = (of_series(self.spec.variance, series[i]) for i in free.owners[free.mask])
            name = base_name(free.name)
            idle += sum(part in parts and name in part.measurement_names() for part in owners)
        total = float(np.sum(self.filter.log_likelihoods()))  # type: ignore[arg-type]
        return -np.inf if np.isnan(total) else total, self.n_params - idle

    @property
    def n_params(self) -> int:
        """The number of free parameters, a correlation target's included."""
        table = self.table
        total = self.table.size
        for part in table.constrained:
            total -= part.redundant(self.structure.layout)
        free = {parameter.name: parameter.size for parameter in table.free}
        for entry in table.entries.values():
            if not isinstance(entry, Derived) or entry.auxiliary:
                continue
            if entry.formula is None:
                total += int(table.shown(entry.name).sum())
            else:
                total += entry.from_data - free.get(entry.overlaps or "", 0)
        if "lead" in free:  # A regression's weights count too, besides the scale that `lead` is.
            total += free["lead"] * (min(self.structure.n, COMPONENTS) - 1)
        return total

    @property
    def notes(self) -> tuple[str, ...]:
        """The optimiser's doubts, and what else to know when reading the summary."""
        return (*self.optimum.problems, *self.optimum.notes, *super().notes)

    def intervals(self, ci_prob: float) -> pd.DataFrame:
        """Give the `lower` and `upper` end of each row's robust Wald interval."""
        limits = intervals.domains(self.table, self.take(0))
        errors = self.optimum.std_errors
        lower_ends = {}
        upper_ends = {}
        for name, (_, values, _) in self.reported.items():
            error = errors["robust"][name] if errors else np.nan
            low, high = intervals.wald(name, values[0], error, limits, ci_prob)
            lower_ends[name] = low
            upper_ends[name] = high
        lower = self.rows(lower_ends).iloc[0]
        upper = self.rows(upper_ends).iloc[0]
        return pd.DataFrame({"lower": lower, "upper": upper})

    def criterion(self, name: str) -> float:
        """Give the information criterion ``"aic"``, ``"bic"`` or ``"hq"``."""
        log_dates = np.log(len(self.data.frame))
        penalty = {"aic": 2, "bic": log_dates, "hq": 2 * np.log(log_dates)}[name]
        loglik, n_params = self.of_returns
        return float(-2 * loglik + penalty * n_params)

    def summary(self, kind: str = "robust") -> pd.DataFrame:
        """Implement `Estimate.summary`."""
        if not isinstance(kind, str) or kind in self.reported:
            refuse_names(kind)
        check_choice("kind of standard error", kind, KINDS)
        table = pd.DataFrame({"estimate": self.rows().iloc[0]})
        optimum = self.optimum
        table["std_error"] = (
            self.rows(optimum.std_errors[kind]).iloc[0] if optimum.std_errors else np.nan
        )
        table["on_boundary"] = (
            self.rows(optimum.on_boundary).iloc[0] if optimum.on_boundary else False
        )
        explosive = table.index.isin([x for x, draws in self.nonstationary().items() if draws[0]])
        table["note"] = np.select(
            [table["on_boundary"], explosive], ["on a boundary", "not stationary"], default=""
        )
        regular = (table["std_error"] > 0) & ~table["on_boundary"]
        table["t_statistic"] = table["estimate"] / table["std_error"].where(regular)
        table["p_value"] = 2 * special.ndtr(-table["t_statistic"].abs())
        table.attrs["notes"] = self.notes
        return table

    def digest(self) -> pd.DataFrame:
        if self.has_digest:
            return super().digest()
        table = self.summary().drop(columns="on_boundary")
        return table[[*table.columns.drop("note"), "note"]]

    def heading(self) -> list[str]:
        how = "Given values" if self.method == "fixed" else f"{self.method.capitalize()} QML"
        doubt = "" if self.converged else ", NOT CONVERGED"
        if self.stages is not None:  # The likelihood of many series takes too long for a heading.
            return [
                *super().heading(),
                f"{how} by {self.stages.plan}{doubt}: {self.n_params} parameters",
            ]
        aic, bic = map(self.criterion, ("aic", "bic"))
        figures = f"log-likelihood {self.loglik:.3f}, AIC {aic:.1f}, BIC {bic:.1f}"
        if measures_of(self.spec):
            figures = figures.replace(", AIC", f"; of the returns {self.of_returns[0]:.3f}, AIC")
        return [*super().heading(), f"{how}{doubt}: {self.n_params} parameters, {figures}"]
