"""A parameter of which some entries may be fixed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.parts.arrays import NUMPY, Array, Values
from bayes_mgarch.parts.parameters import SERIES, Parameter, base_name, resolve


@dataclass(frozen=True, eq=False)
class Free:
    """A parameter with its fixed values. `fixed` has its full shape, with NaN for a free entry."""

    parameter: Parameter
    fixed: np.ndarray

    @property
    def name(self) -> str:
        """The parameter's name."""
        return self.parameter.name

    @property
    def mask(self) -> np.ndarray:
        """Which entries are free."""
        return np.isnan(self.fixed)

    @property
    def size(self) -> int:
        """How many entries are free."""
        return int(self.mask.sum())

    @property
    def owners(self) -> np.ndarray:
        """The position of the series that each entry belongs to, or -1 if the series share it."""
        dims = list(map(base_name, self.parameter.dims))
        if SERIES not in dims:
            return np.full(self.fixed.shape, -1)
        positions = np.indices(self.fixed.shape)[dims.index(SERIES)]
        series = self.parameter.series
        return positions if series is None else np.array(series)[positions]

    def select(self, value: Any) -> Any:
        """Give the free entries of an array that broadcasts to the parameter's shape."""
        if np.ndim(value) == 0:
            return value
        module: Any = pt if isinstance(value, pt.TensorVariable) else np
        if module is pt and self.mask.all() and value.type.shape == self.fixed.shape:
            return value if value.ndim == 1 else value.reshape((self.size,))
        flat = module.broadcast_to(value, self.fixed.shape).reshape((self.fixed.size,))
        return flat if self.mask.all() else flat[np.flatnonzero(self.mask)]

    def fill(self, xp: Any, free: Array) -> Array:
        """Give the whole parameter from its free entries."""
        if xp is NUMPY:  # With any draws as leading axes.
            whole = np.broadcast_to(self.fixed, (*free.shape[:-1], *self.fixed.shape)).copy()
            whole[..., self.mask] = free
            return whole
        if not self.mask.all():
            joined = xp.concatenate([free, self.fixed[~self.mask]])
            free = joined[np.argsort(np.argsort(~self.mask.ravel(), kind="stable"))]
        return free if free.type.shape == self.fixed.shape else free.reshape(self.fixed.shape)

    def bounds(self, p: Values) -> tuple[Any, Any]:
        """Give the lower and upper bound of the whole parameter."""
        return resolve(self.parameter.lower, p), resolve(self.parameter.upper, p)


def per_coordinate(parameters: Sequence[Free], value: Callable[[Free], Any]) -> np.ndarray:
    """Spread something that is known of each parameter over its free entries."""
    return np.concatenate([np.broadcast_to(value(x), x.fixed.shape)[x.mask] for x in parameters])
