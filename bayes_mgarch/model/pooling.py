"""The hierarchy that stands for a pooled parameter.

Series i has the value g⁻¹(g(centre) + spread × offset_i), with standard normal offsets. The link g
is the logit between two bounds, the log above one, and otherwise a division by the parameter's
typical size. The centre is stated for a series whose scale is 1, and has the default prior of such
a series. Each series' value is then put into its own units.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.model.free import Free
from bayes_mgarch.parts.arrays import NUMPY, Array, Values
from bayes_mgarch.parts.parameters import SERIES, SERIES_AUX, Derived, Parameter, resolve
from bayes_mgarch.parts.prior import Pooled, Prior

#: A bound that moves with other parameters is met smoothly, within this share of a typical size.
_SOFTNESS = 0.05


def hierarchy_names(name: str) -> tuple[str, str, str]:
    """Name the centre, the spread and the offsets of a pooled parameter."""
    stem, at, group = name.partition("@")
    return f"{stem}_centre{at}{group}", f"{stem}_spread{at}{group}", f"{stem}_offset{at}{group}"


def require_poolable(name: str, dims: Sequence[str]) -> None:
    """Refuse to pool a parameter that the series do not each have."""
    if tuple(dims[:1]) != (SERIES,) or SERIES_AUX in dims:
        kind = "belongs to pairs of series" if SERIES_AUX in dims else "is shared by all series"
        raise ModelError(f"{name} {kind}. Only a parameter that each series has can be pooled.")


def _at_unit_scale(item: Any, n_dims: int) -> Callable[[Values], Any]:
    """Turn a `Lazy` of the parameter into one of its centre."""

    def first(value: Any) -> Any:
        return value[(..., 0, *[slice(None)] * (n_dims - 1))] if np.ndim(value) >= n_dims else value

    def lazy(p: Values) -> Any:
        value = resolve(item, Values(p.xp, {**p, "scale": p.xp.asarray(np.ones(1))}))
        if isinstance(value, Prior):
            return Prior(value.distribution, **{k: first(x) for k, x in value.arguments.items()})
        return first(value)

    return lazy


def _softplus(xp: Any, x: Array) -> Array:
    return np.logaddexp(0.0, x) if xp is NUMPY else pt.softplus(x)


def _ramp(xp: Any, x: Array) -> Array:
    """Give a smooth max(x, 0) that stays above both by enough to outlast rounding."""
    x = xp.maximum(x, -1e6)
    return (x + xp.sqrt(x * x + 4)) / 2


class Link:
    """The map g from a parameter of the series, at the values `p`, to the scale of its centre."""

    def __init__(self, parameter: Parameter, p: Values) -> None:
        n_dims = len(parameter.dims)
        self._xp = p.xp
        self._lower, self._upper = parameter.constant_bounds
        self.size = resolve(parameter.size, p)
        self.origin = resolve(parameter.origin, p)
        self.unit = _per_series(_at_unit_scale(parameter.size, n_dims)(p), n_dims)
        self.unit_origin = _per_series(_at_unit_scale(parameter.origin, n_dims)(p), n_dims)

    def forward(self, value: Array, size: Array, origin: Array) -> Array:
        """Map a value that is in the units of `size` and `origin`."""
        log = self._xp.log
        if np.isfinite(self._upper):
            return log(value - self._lower) - log(self._upper - value)
        return (
            log((value - self._lower) / size)
            if np.isfinite(self._lower)
            else (value - origin) / size
        )

    def backward(self, linked: Array, size: Array, origin: Array) -> Array:
        """Undo `forward`."""
        xp = self._xp
        if np.isfinite(self._upper):
            return self._lower + (self._upper - self._lower) * xp.exp(-_softplus(xp, -linked))
        return (
            self._lower + size * xp.exp(linked)
            if np.isfinite(self._lower)
            else origin + size * linked
        )

    def log_slope(self, value: np.ndarray, size: Array) -> np.ndarray:
        """Give the log of the derivative of `backward`, where it takes this value."""
        if np.isfinite(self._upper):
            return np.log(
                (value - self._lower) * (self._upper - value) / (self._upper - self._lower)
            )
        return np.log(value - self._lower if np.isfinite(self._lower) else size + 0 * value)


def _per_series(value: Any, n_dims: int) -> Any:
    """Give a value of the centre an axis of series, behind any axis of draws."""
    if np.ndim(value) < max(n_dims - 1, 1):
        return value
    return value[(..., None, *[slice(None)] * (n_dims - 1))]


def pooled_rows(free: Free, pooled: Pooled) -> list[Free | Derived]:
    """List a parameter's centre, spread and offsets, and the parameter as derived from them."""
    own = free.parameter
    n_dims = len(own.dims)
    names = hierarchy_names(own.name)
    lower, upper = own.constant_bounds
    used = free.mask.any(axis=0)
    guesses = own.guess if isinstance(own.guess, tuple) else (own.guess,)
    centre = replace(
        own,
        name=names[0],
        dims=own.dims[1:],
        prior=_at_unit_scale(own.prior, n_dims),
        guess=tuple(_at_unit_scale(guess, n_dims) for guess in guesses),
        lower=lower,
        upper=upper,
        size=_at_unit_scale(own.size, n_dims),
        origin=_at_unit_scale(own.origin, n_dims),
        auxiliary=True,
        leans=False,
        scattered=False,
    )
    spread_prior = Prior("HalfNormal", sigma=pooled.spread)
    spread = Parameter(names[1], centre.dims, spread_prior, pooled.spread / 2, lower=0.0)
    normal = Prior("Normal", mu=0.0, sigma=1.0)
    offset = Parameter(names[2], own.dims, normal, 0.0, scattered=own.scattered)
    # An entry that no series leaves free needs a value inside the domain, which is never used.
    unused = lower + min(1.0, (upper - lower) / 2) if np.isfinite(lower) else 0.0

    def formula(p: Values) -> Array:
        xp = p.xp
        link = Link(own, p)
        middle, scatter = (_per_series(p[name], n_dims) for name in names[:2])
        linked = link.forward(middle, link.unit, link.unit_origin) + scatter * p[names[2]]
        value = link.backward(linked, link.size, link.origin)
        width = _SOFTNESS * link.size
        moved = value
        if callable(own.lower):
            moved = moved + width * _ramp(xp, (own.lower(p) - value) / width)
        if callable(own.upper):
            moved = moved - width * _ramp(xp, (value - own.upper(p)) / width)
        return moved if free.mask.all() else xp.where(free.mask, moved, np.nan_to_num(free.fixed))

    def row(parameter: Parameter, is_free: np.ndarray, filler: float) -> Free:
        fixed = np.where(is_free, np.nan, filler)
        structure = None if is_free.all() else fixed
        return Free(replace(parameter, auxiliary=True, structure=structure), fixed)

    shown = None if own.structure is None else np.isnan(own.structure)
    return [
        row(centre, used, unused),
        row(spread, used, 0.0),
        row(offset, free.mask, 0.0),
        Derived(own.name, own.dims, formula, auxiliary=own.auxiliary, shown=shown, early=True),
    ]
