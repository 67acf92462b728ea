"""The options that all univariate variance recursions share."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import check_count
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Inputs, State, Variance
from bayes_mgarch.parts.parameters import Derived, Layout, Parameter

REGRESSOR = "variance_regressor"


def half_life(root: np.ndarray) -> np.ndarray:
    """Give the number of dates in which a shock's effect halves, from the largest root."""
    with np.errstate(divide="ignore"):
        return np.where(root < 1, np.log(0.5) / np.log(root), np.inf)


@dataclass(frozen=True)
class Lagged(Variance):
    """A variance with `p` lags of news, `q` of itself, and `regressors` that add to `omega`."""

    p: int = 1
    q: int = 1
    regressors: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        check_count("p", self.p)
        check_count("q", self.q, 0)
        for name, value in (("p", int(self.p)), ("q", int(self.q))):
            object.__setattr__(self, name, value)
        object.__setattr__(self, "regressors", lags.names_of(self.regressors))

    @property
    def _most(self) -> int:
        return max(self.p, self.q)

    def _lagged(self, entry: Parameter | Derived, order: int, layout: Layout) -> list[Any]:
        return [lags.lagged(entry, order, self._most, (layout.n,))] if order else []

    def _betas(self, p: dict) -> list:
        return lags.by_lag(p["beta"], self.q) if self.q else []

    def _now(self, p: Values, state: State, x: Inputs) -> Array:
        """Give this date's modelled quantity, such as h or ln h, with the regressors' effect."""
        if not self.regressors:
            return state[0]
        return state[0] + lags.regress(p, "omega_x", self.regressors, x)

    def _orders(self) -> str:
        several = f", summed over {self.p} lags of news and {self.q} of variance"
        return several if self._most > 1 else ""

    def _extras(self) -> str:
        return "".join(f" + omega_x {name}_t" for name in self.regressors) + self._orders()

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return lags.lag_coords(self._most) | (
            {REGRESSOR: self.regressors} if self.regressors else {}
        )

    def inputs(self) -> tuple[str, ...]:
        return self.regressors
