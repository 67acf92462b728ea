"""The dimensions of parameters: their labels, their shapes, and the entries of some series."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.exceptions import ModelError, unknown
from bayes_mgarch.parts.arrays import Array
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.parameters import LAG, SERIES, SERIES_AUX, Layout, base_name

Dims = tuple[str, ...]


class Axes:
    """The dimensions that some parts have on some series. A subclass gives those two."""

    layout: Layout

    @property
    def parts(self) -> Iterable[Part]:
        """The parts."""
        raise NotImplementedError

    @property
    def n(self) -> int:
        """The number of series."""
        return self.layout.n

    @cached_property
    def coords(self) -> dict[str, Sequence[Hashable]]:
        """The labels along each dimension."""
        coords = {SERIES: list(self.layout.series), SERIES_AUX: list(self.layout.series)}
        extra = {
            dim: labels for part in self.parts for dim, labels in part.coords(self.layout).items()
        }
        return {**coords, **extra}

    @cached_property
    def dims(self) -> dict[str, Dims]:
        """The dimensions of every name that the parts have, in either of their forms."""
        return {name: own for part in self.parts for name, own in part.dims(self.layout).items()}

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        """Give the shape of an array with these dimensions."""
        return tuple(len(self.coords[dim]) for dim in dims)

    def visible(self, dims: Sequence[str]) -> tuple[str, ...]:
        """Give the dimensions that the user sees."""
        return tuple(dim for dim in dims if self.layout.labelled or dim not in (SERIES, SERIES_AUX))

    def labels(self, name: str, dims: Sequence[str]) -> np.ndarray:
        """Name each entry of a parameter as ArviZ does: ``omega[DAX]``."""
        seen = self.visible(dims)
        places = (
            ", ".join(str(self.coords[dim][k]) for dim, k in zip(seen, index, strict=True))
            for index in np.ndindex(self.shape(seen))
        )
        names = [f"{base_name(name)}[{place}]" if seen else name for place in places]
        return np.array(names, dtype=object).reshape(self.shape(dims))

    def spread(self, name: str, dims: Sequence[str], value: Any) -> np.ndarray:
        """Give a user's number, array or mapping by series the parameter's full shape."""
        shape = self.shape(dims)
        if isinstance(value, dict):
            if SERIES not in dims:
                raise ModelError(f"{name} is shared by all series, so it takes one value.")
            names = list(map(str, self.layout.series))
            axis = dims.index(SERIES)
            for key in value.keys() - set(names):
                raise ModelError(unknown("series", key, names))
            rest = (*dims[:axis], *dims[axis + 1 :])
            return np.stack(
                [self.spread(name, rest, value.get(key, np.nan)) for key in names], axis
            )
        array = np.asarray(value, dtype=float)
        if dims and dims[-1].endswith(LAG) and array.ndim and 1 < array.shape[-1] < shape[-1]:
            missing = np.full((*array.shape[:-1], shape[-1] - array.shape[-1]), np.nan)
            # Fewer lags were given than the model's highest order, so the rest are left unset.
            array = np.concatenate([array, missing], axis=-1)
        square = dims == (SERIES,) and array.shape == (self.n, self.n)
        if square and np.array_equal(array, np.diag(np.diag(array))):
            array = np.diag(array)
        squeezed = [size for size in shape if size != 1]
        if self.n == 1 and [size for size in array.shape if size != 1] == squeezed:
            return array.reshape(shape)
        try:
            return np.broadcast_to(array, shape).copy()
        except ValueError:
            raise ModelError(
                f"{name} must be a number or have shape {shape} ({', '.join(dims)}), "
                f"not {array.shape}."
            ) from None

    def places(self, dims: Dims, inner: "Axes", inner_dims: Dims) -> tuple[Any, ...]:
        """Index the entries that `inner`, which has some of these series, has of an array.

        Where `inner` lacks a dimension, it stands at its one series, or at the first lag.
        """
        positions = {}
        for dim in {*inner_dims, SERIES} & {*dims}:
            numbers = {label: k for k, label in enumerate(self.coords[dim])}
            positions[dim] = [numbers[label] for label in inner.coords[dim]]
        grids = dict(zip(inner_dims, np.ix_(*(positions[x] for x in inner_dims)), strict=True))
        return (..., *(grids.get(dim, positions.get(dim, [0])[0]) for dim in dims))

    def pick(self, name: str, value: Array, inner: "Axes") -> Array:
        """Give the entries of the parameter `name` that belong to `inner`."""
        if not self.dims[name]:
            return value
        own = inner.dims[name]
        picked = value[self.places(self.dims[name], inner, own)]
        if isinstance(picked, pt.TensorVariable):
            return pt.specify_shape(picked, inner.shape(own))
        return np.asarray(picked)
