"""A point estimate."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.inference.qml import Optimum
from bayes_mgarch.inference.standard_errors import KINDS
from bayes_mgarch.model import Model
from bayes_mgarch.parts.parameters import Derived
from bayes_mgarch.results import intervals
from bayes_mgarch.results.fit import Fit


class Estimate(Fit):
    """The result of `Model.qml` or `Model.fix`: a fit with one draw."""

    def __init__(
        self,
        model: Model,
        data: Returns,
        optimum: Optimum,
        method: str,
        n_fitted: int | None = None,
    ) -> None:
        draws = {name: np.asarray(value)[None, None] for name, value in optimum.values.items()}
        super().__init__(model, data, draws, n_fitted)
        self._optimum, self._method = optimum, method

    def _visible(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        structure, table = self._structure, self._table
        return {
            name: np.array(arrays[name]).reshape(
                structure.shape(structure.visible(table.entries[name].dims))
            )[()]
            for name in table.coefficients
        }

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The textbook parameters by name, in the units of the returns."""
        return self._visible(self._optimum.values)

    def std_errors(self, kind: str = "robust") -> dict[str, np.ndarray]:
        """Give the standard errors of `params`.

        Parameters
        ----------
        kind
            ``"robust"`` is Bollerslev and Wooldridge's sandwich. ``"hessian"`` and ``"opg"`` assume
            that the model is right. Every kind includes the uncertainty of a first step and of a
            correlation target. A first step is Gaussian, so under other errors every kind gives
            it the sandwich.

        Notes
        -----
        An error is 0 for a fixed parameter. It is NaN where the likelihood is flat, and for what
        follows from a sample statistic, such as the `loadings` of `OGARCH`.
        """
        check_choice("kind of standard error", kind, KINDS)
        if not self._optimum.std_errors:
            raise ModelError(
                "These values were given, not estimated, so they have no standard errors."
            )
        return self._visible(self._optimum.std_errors[kind])

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum. True for values that were given."""
        return self._optimum.converged

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of all dates, with all its constants."""
        total = float(self._filter.all(lambda each: [each.log_likelihood])[0].sum())
        return -np.inf if np.isnan(total) else total

    @property
    def n_params(self) -> int:
        """The number of free parameters, a correlation target's included."""
        table, total = self._table, self._table.size
        free = {parameter.name: parameter.size for parameter in table.free}
        for entry in table.entries.values():
            if not isinstance(entry, Derived) or entry.auxiliary:
                continue
            if entry.formula is None:
                total += int(table.shown(entry.name).sum())
            else:
                total += entry.from_data - free.get(entry.overlaps or "", 0)
        return total

    @property
    def notes(self) -> tuple[str, ...]:
        """The optimiser's doubts, and what else to know when reading the summary."""
        return (*self._optimum.problems, *self._optimum.notes, *super().notes)

    def _intervals(self, ci_prob: float) -> pd.DataFrame:
        """Give the `lower` and `upper` end of each row's robust Wald interval."""
        limits, errors = intervals.domains(self._table, self._take(0)), self._optimum.std_errors
        ends: tuple[dict, dict] = {}, {}
        for name, (_, values, _) in self._reported.items():
            error = errors["robust"][name] if errors else np.nan
            ends[0][name], ends[1][name] = intervals.wald(name, values[0], error, limits, ci_prob)
        lower, upper = (self._rows(end).iloc[0] for end in ends)
        return pd.DataFrame({"lower": lower, "upper": upper})

    def _criterion(self, penalty: float) -> float:
        return float(-2 * self.loglik + penalty * self.n_params)

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 loglik + 2 k. Lower is better."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, -2 loglik + k ln T."""
        return self._criterion(np.log(len(self._data.frame)))

    @property
    def hq(self) -> float:
        """Hannan and Quinn's criterion, -2 loglik + 2 k ln ln T."""
        return self._criterion(2 * np.log(np.log(len(self._data.frame))))

    def summary(self, kind: str = "robust") -> pd.DataFrame:
        """Tabulate estimates and standard errors of this `kind`.

        `on_boundary` marks an estimate at the edge of its domain, where the normal approximation
        fails. `note` says that in words, and flags a persistence of 1 or more. ``attrs["notes"]``
        holds `notes`.
        """
        check_choice("kind of standard error", kind, KINDS)
        table = pd.DataFrame({"estimate": self._rows().iloc[0]})
        optimum = self._optimum
        table["std_error"] = (
            self._rows(optimum.std_errors[kind]).iloc[0] if optimum.std_errors else np.nan
        )
        table["on_boundary"] = (
            self._rows(optimum.on_boundary).iloc[0] if optimum.on_boundary else False
        )
        explosive = table.index.isin([x for x, draws in self._nonstationary().items() if draws[0]])
        table["note"] = np.select(
            [table["on_boundary"], explosive], ["on a boundary", "not stationary"], default=""
        )
        table.attrs["notes"] = self.notes
        return table

    def _heading(self) -> list[str]:
        how = "Given values" if self._method == "fixed" else f"{self._method.capitalize()} QML"
        doubt = "" if self.converged else ", NOT CONVERGED"
        figures = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}"
        return [*super()._heading(), f"{how}{doubt}: {self.n_params} parameters, {figures}"]
