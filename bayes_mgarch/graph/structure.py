"""A model bound to its series: which parts take part, and the shape of everything."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, unknown
from bayes_mgarch.parts.arrays import (
    MEAN_IS_ESTIMATED,
    SOFTNESS,
    Context,
    Values,
    regressor_statistics,
)
from bayes_mgarch.parts.base import Correlation, Effort, Part, Recursion, Summaries
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.parameters import LAG, SERIES, SERIES_AUX, Layout
from bayes_mgarch.parts.protocols import Components, Constrained, Observation, acting_as, untargeted
from bayes_mgarch.spec import ModelSpec, as_text, label


@dataclass(frozen=True, eq=False)
class Structure:
    """A model and the layout of its series, which together determine the PyTensor graph.

    Equal structures share one graph, whatever their data.
    """

    model: ModelSpec
    layout: Layout

    @classmethod
    def of(cls, model: ModelSpec, returns: Returns) -> "Structure":
        """Bind a model to the series of `returns`."""
        structure = cls(model, Layout(tuple(returns.frame.columns), returns.labelled))
        for part in structure.parts:
            part.check_data(returns)
        return structure

    def __post_init__(self) -> None:
        if self.n == 1 and self.model.correlation is not None:
            raise ModelError(
                f"{label(self.model.correlation)} needs at least two series, and there is one. "
                "Leave the correlation out."
            )
        for name in ("start", "scale"):
            if np.shape(getattr(self.model, name)) not in ((), (self.n,)):
                raise ModelError(f"{name} must be one number, or one for each of {self.n} series.")

    @cached_property
    def _key(self) -> Hashable:
        # A series' name matters only if the model mentions it.
        text = as_text(self.model)
        names = tuple(
            name if json.dumps(str(name)) in text else None for name in self.layout.series
        )
        return text, names, self.layout.labelled, tuple(map(type, self.parts))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def n(self) -> int:
        """The number of series."""
        return self.layout.n

    @cached_property
    def correlation(self) -> Correlation | None:
        """The correlation part in force."""
        if self.n == 1 or self.model.variance.whole:
            return None
        part = self.model.correlation or DCC()
        return untargeted(part) if self.model.variance.needs_correlation else part

    @property
    def observation(self) -> Observation:
        """How the variance and the errors make an observation."""
        return acting_as(self.model.variance, Observation)

    @property
    def recursions(self) -> list[Recursion]:
        """The mean, the variance and any correlation, in the order in which they see a date."""
        return [self.model.mean, self.model.variance, *filter(None, [self.correlation])]

    @property
    def parts(self) -> list[Part]:
        """The parts, ordered so that each may use the parameters of those before it."""
        model = self.model
        return [model.errors, model.mean, *filter(None, [self.correlation]), model.variance]

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs that the parts read."""
        return list(dict.fromkeys(name for part in self.parts for name in part.inputs()))

    @cached_property
    def coords(self) -> dict[str, Sequence[Hashable]]:
        """The labels along each dimension."""
        coords = {SERIES: list(self.layout.series), SERIES_AUX: list(self.layout.series)}
        extra = {
            dim: labels for part in self.parts for dim, labels in part.coords(self.layout).items()
        }
        return {**coords, **extra}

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
        names = [f"{name}[{place}]" if seen else name for place in places]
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

    def context(self, returns: Returns | None = None, regressors: Any = None) -> Context:
        """Compute the context from the fitted dates. Without them, give one with unit scales."""
        if returns is None:
            values = np.c_[np.eye(self.n), -np.eye(self.n)] * np.sqrt(self.n)
        else:
            values = returns.values
            regressors = returns.regressors
        scale = values.std(axis=1) if self.model.scale is None else self.model.scale
        context = {"scale": _or_one(np.full(self.n, scale, dtype=float)), SOFTNESS: np.array(0.0)}
        context[MEAN_IS_ESTIMATED] = np.array(float(bool(self.model.mean.names())))
        for name in self.model.regressors:
            path = np.array([-1.0, 1.0] if regressors is None else regressors[name])
            context |= regressor_statistics(name, path)
        return context | {k: v for part in self.parts for k, v in part.statistics(values).items()}

    @cached_property
    def effort(self) -> Effort:
        """The sampler's defaults."""
        efforts = (astuple(part.effort(self.layout)) for part in self.parts)
        return Effort(*map(max, zip(*efforts, strict=True)))

    def admissible(self, p: Values) -> np.ndarray | None:
        """Mark the NumPy draws that meet every part's constraints. Give None if there are none."""
        by_part = (acting_as(part, Constrained).admissible(p) for part in self.parts)
        marks = [inside for inside in by_part if inside is not None]
        return np.all(marks, axis=0) if marks else None

    def log_constraints(self, p: Values) -> Any:
        """Give the sum of the parts' `Constrained.log_wall`."""
        return sum(acting_as(part, Constrained).log_wall(p, self.layout) for part in self.parts)

    def dated(self) -> dict[str, Any]:
        """Give every part's `Components.dated`."""
        found = (acting_as(part, Components).dated() for part in self.parts)
        return {name: marked for own in found for name, marked in own.items()}

    def with_constants(self, p: Values) -> Values:
        """Add to coefficients what the parts compute from them once."""
        p = Values(p.xp, p)
        for part in self.parts:
            p.update(self.constants(part, p))
        return p

    def constants(self, part: Part, p: Values) -> dict[str, Any]:
        """Compute one part's constants from the parts before it."""
        variance = self.model.variance
        errors = self.model.errors
        found = part.fixtures(self.layout)
        if part is errors:
            found |= variance.shock_moments(p, errors)
        if part is variance and self.correlation is not None:
            long_run = self.correlation.long_run(p)
            found |= {} if long_run is None else {"long_run_corr": long_run}
        return found | part.constants(Values(p.xp, {**p, **found}), errors)

    @property
    def sign_inputs(self) -> tuple[str, ...]:
        """The inputs that only give signs, so that a simulation can draw them."""
        others = {
            x for part in self.parts if part is not self.model.variance for x in part.inputs()
        }
        return tuple(name for name in self.observation.sign_inputs() if name not in others)

    @property
    def approximations(self) -> list[str]:
        """The reasons, in sentences, why the closed forms of the variance are not exact."""
        found = self.model.variance.approximations(self.correlation)
        if self.n > 1 and not self.model.errors.spherical:
            found.append(
                "Each series is taken to have the moments of its own error, although correlation "
                f"mixes the {type(self.model.errors).__name__} errors of several."
            )
        return found

    def summaries(self, p: Values) -> Summaries:
        """Compute every part's summaries from NumPy values that include the constants."""
        parts = [self.model.errors, *self.recursions]
        return {name: summary for part in parts for name, summary in part.summaries(p).items()}


def _or_one(spread: Any) -> np.ndarray:
    return np.where(spread > 0, spread, 1.0)
