"""The table of a model's parameters, with the user's priors and fixed values in place."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.exceptions import ModelError, listed, unknown
from bayes_mgarch.graph.margins import fixed_within, priors_within
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Array, Context, Values
from bayes_mgarch.parts.axes import Axes
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.grouped.groups import Grouped
from bayes_mgarch.parts.parameters import (
    SERIES,
    SERIES_AUX,
    Derived,
    Entry,
    Parameter,
    base_name,
    resolve,
)
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import Targeted, acting_as, untargeted
from bayes_mgarch.spec import label, plain_numbers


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


class Table:
    """The parameters and derived entries of every part.

    A part has two parameterisations: one that encodes stationarity, and the textbook's. The table
    uses the preferred one if that can take the fixed values and priors, and otherwise the other.

    Parameters
    ----------
    structure : Structure
        The model and its series.
    bayesian : bool
        Whether to prefer the parameters that encode stationarity, and apply the model's priors.
        Otherwise the textbook's are preferred.
    fixed : mapping, optional
        The fixed values. By default, the model's own.
    spare : bool, default False
        Whether to allow priors on parameters that are fixed.
    """

    def __init__(
        self,
        structure: Structure,
        bayesian: bool,
        fixed: Mapping[str, Any] | None = None,
        spare: bool = False,
    ) -> None:
        self.structure = structure
        fixed = structure.model.fixed if fixed is None else fixed
        priors = structure.model.priors if bayesian else {}
        names = sorted(name for part in structure.parts for name in part.names())
        for name in (*fixed, *priors):
            if name not in names:
                raise ModelError(unknown(f"parameter for {structure.n} series:", name, names))
        self.rows: list[tuple[Part, list[Free | Derived]]] = [
            (part, _rows(structure, part, bayesian, fixed, priors)) for part in structure.parts
        ]
        ordered = [*structure.recursions, *structure.error_parts]
        rows = [row for part in ordered for owner, own in self.rows if owner is part for row in own]
        #: Every entry by name, in the order in which tables show them.
        self.entries: dict[str, Entry] = {
            row.name: row.parameter if isinstance(row, Free) else row
            for row in rows
            if isinstance(row, Free) or not row.hidden
        }
        self.parameters = [row for _, own in self.rows for row in own if isinstance(row, Free)]
        usual = {
            x.name
            for part in structure.parts
            for x in part.parameters(structure.layout)
            if isinstance(x, Parameter)
        }
        #: Whether every part is in the form that keeps it stationary.
        self.stationary = usual == {free.name for free in self.parameters}
        self.free = [free for free in self.parameters if free.size]
        self.size = sum(free.size for free in self.free)
        #: The names, without any group's suffix, of the parameters that are wholly fixed.
        self.idle = {base_name(x.name) for x in self.parameters} - {
            base_name(x.name) for x in self.free
        }
        idle = sorted(self.idle & priors.keys())
        if idle and not spare:
            raise ModelError(f"{', '.join(idle)} is fixed, so it cannot also have a prior.")

    @property
    def coefficients(self) -> list[str]:
        """The names of the entries that are in the textbook's equations."""
        return [name for name, entry in self.entries.items() if not entry.auxiliary]

    @property
    def targets(self) -> list[Derived]:
        """The entries that are statistics of the data."""
        derived = (entry for entry in self.entries.values() if isinstance(entry, Derived))
        return [entry for entry in derived if entry.formula is None]

    def labels(self) -> list[str]:
        """Name each free entry, in the order of a point's coordinates."""
        names = (self.structure.labels(x.name, x.parameter.dims)[x.mask] for x in self.free)
        return [name for labels in names for name in labels]

    def per_coordinate(self, value: Callable[[Free], Any]) -> np.ndarray:
        """Spread something that is known of each parameter over its free entries."""
        return np.concatenate([np.broadcast_to(value(x), x.fixed.shape)[x.mask] for x in self.free])

    def shown(self, name: str) -> np.ndarray:
        """Mark the entries of a parameter that tables list."""
        entry = self.entries[name]
        everything = np.ones(self.structure.shape(entry.dims), dtype=bool)
        if isinstance(entry, Derived):
            return everything if entry.shown is None else entry.shown
        return everything if entry.structure is None else np.isnan(entry.structure)

    def assemble(self, p: Values, supply: Callable[[Free, Values], Array]) -> Values:
        """Compute the entries in order. `supply` gives a parameter's free entries, as a vector."""
        xp = p.xp
        p.update({free.name: xp.asarray(free.fixed) for free in self.parameters if not free.size})
        for part, rows in self.rows:
            for row in rows:
                if isinstance(row, Free) and row.size:
                    p[row.name] = row.fill(xp, supply(row, p))
            p.update(self.structure.constants(part, p))
            for row in rows:
                if isinstance(row, Derived) and row.formula is not None and row.name not in p:
                    p[row.name] = xp.asarray(row.formula(p))
        return p

    def guess(self, context: Context, alternative: int = 0) -> Values:
        """Give a valid starting point, and check that the fixed values lie in their domains."""

        def supply(free: Free, p: Values) -> np.ndarray:
            options = free.parameter.guess
            chosen = options[alternative % len(options)] if isinstance(options, tuple) else options
            value = resolve(chosen, p)
            lower, upper = free.bounds(p)
            margin = np.minimum(resolve(free.parameter.size, p), upper - lower) / 10
            value = np.where(value <= lower, lower + margin, value)
            value = np.where(value >= upper, upper - margin, value)
            return np.broadcast_to(value, free.fixed.shape)[free.mask]

        with np.errstate(all="ignore"):
            p = self.assemble(Values(NUMPY, context), supply)
        for parameter in self.parameters:
            _check_domain(parameter, p)
        return p


def _check_domain(free: Free, p: Values) -> None:
    lower, upper, value = np.broadcast_arrays(*free.bounds(p), free.fixed)
    slack = 1e-12 if free.parameter.closed else -np.finfo(float).tiny
    outside = (lower - value > slack) | (value - upper > slack)
    if free.parameter.structure is not None:
        outside &= np.isnan(free.parameter.structure)
    if outside.any():
        left, right = "[]" if free.parameter.closed else "()"
        raise ModelError(
            f"{base_name(free.name)} must lie in "
            f"{left}{lower[outside][0] + 0:g}, {upper[outside][0]:g}{right} "
            f"given the other parameters, and is {value[outside][0]:g}."
        )


def _rows(
    structure: Structure,
    part: Part,
    bayesian: bool,
    fixed: Mapping[str, Any],
    priors: Mapping[str, Prior],
) -> list[Free | Derived]:
    """Give a part's rows. In a grouped part, each group has its own form."""
    if not isinstance(part, Grouped):
        return _choose(structure, part, bayesian, fixed, priors)
    for name in part.names() & {*fixed, *priors}:
        lacking = [str(x) for own in part.groups if name not in own.dims for x in own.layout.series]
        value = fixed.get(name)
        named = [series for series in lacking if isinstance(value, dict) and series in value]
        if named or len(lacking) == structure.n:
            raise ModelError(f"The part of {listed(named or lacking)} has no {name}.")
    rows: list[Free | Derived] = []
    forms = []
    for group in part.groups:
        held = fixed_within(structure, fixed, group)
        own = _choose(group, group.part, bayesian, held, priors_within(structure, priors, group))
        forms.append([row.parameter if isinstance(row, Free) else row for row in own])
        for row, entry in zip(own, forms[-1], strict=True):
            qualified = part.qualified(group, entry)
            rows.append(Free(qualified, row.fixed) if isinstance(row, Free) else qualified)
    return [*rows, *part.coefficients(forms)]


def _choose(
    structure: Axes,
    part: Part,
    bayesian: bool,
    fixed: Mapping[str, Any],
    priors: Mapping[str, Prior],
) -> list[Free | Derived]:
    """Give a part's rows, in the first of its forms that can take the fixed values and priors."""
    layout = structure.layout
    own = part.names()
    forms = [part.parameters(layout), part.textbook(layout)]
    dims = {entry.name: entry.dims for form in forms for entry in form}
    priors = {name: prior for name, prior in priors.items() if name in own}
    absent = sorted((own & {*fixed, *priors}) - dims.keys())
    if absent:
        raise ModelError(f"With these series, {label(part)} has no {', '.join(absent)}.")
    fixed_arrays = {
        name: structure.spread(name, dims[name], fixed[name]) for name in dims if name in fixed
    }
    for form in forms if bayesian else forms[::-1]:
        rows = _apply(structure, part, form, fixed_arrays, priors)
        if rows is not None:
            _check_priors(
                rows, {entry.name for entry in forms[0] if isinstance(entry, Parameter)}, priors
            )
            return rows
    choices = (
        ", ".join(entry.name for entry in form if isinstance(entry, Parameter)) for form in forms
    )
    raise ModelError(
        f"{label(part)} cannot take priors or fixed values on "
        f"{', '.join([*priors, *fixed_arrays])}. "
        f"Use names from one of these sets: {'; or '.join(dict.fromkeys(choices)) or 'none'}. "
        'A correlation matrix can be set or given a prior only with target="estimate".'
    )


def _apply(
    structure: Axes,
    part: Part,
    form: list[Entry],
    fixed_arrays: Mapping[str, np.ndarray],
    priors: Mapping[str, Prior],
) -> list[Free | Derived] | None:
    """Put fixed values and priors on one form of a part. Give None if it cannot take them."""
    free = {entry.name: entry for entry in form if isinstance(entry, Parameter)}
    held = {name: np.full(structure.shape(entry.dims), np.nan) for name, entry in free.items()}
    for name, value in fixed_arrays.items():
        restated = (
            {name: value} if name in free else part.translate_pin(name, value, structure.layout)
        )
        restated = {key: values for key, values in (restated or {}).items() if key in free}
        if not restated:
            return None
        for key, restated_value in restated.items():
            if (np.abs(held[key] - restated_value) > 1e-9).any():
                raise ModelError(f"The value of {name} contradicts another that was given.")
            held[key] = np.fmax(held[key], restated_value)
    for name, prior in priors.items():
        others = (
            {name: prior} if name in free else part.translate_prior(name, prior, structure.layout)
        )
        if others is None or others.keys() - free.keys():
            return None
        free.update(
            {key: replace(free[key], prior=translated) for key, translated in others.items()}
        )
    for name, entry in free.items():
        if entry.structure is not None:
            # A number or a vector that was spread over a matrix is meant for its free entries.
            spread = SERIES_AUX not in entry.dims or not np.nansum(
                abs(np.diff(held[name], axis=entry.dims.index(SERIES_AUX) - 1))
            )
            if not spread and np.nansum(abs(held[name][entry.structure == 0])):
                raise ModelError(f"{name} has an entry that {label(part)} holds at zero.")
            held[name] = np.where(np.isnan(entry.structure), held[name], entry.structure)
    return [
        Free(free[entry.name], np.asarray(held[entry.name]))
        if isinstance(entry, Parameter)
        else entry
        for entry in form
    ]


def _check_priors(rows: list[Free | Derived], usual: set[str], priors: Mapping[str, Prior]) -> None:
    parameters = [row for row in rows if isinstance(row, Free)]
    textbook = [row.name for row in parameters if row.size and row.name not in usual]
    lacking = [name for name in textbook if name not in priors]
    if lacking and priors.keys() & set(textbook):
        raise ModelError(
            f"Priors on textbook parameters replace those that keep the model stationary, so give "
            f"all of them: add {', '.join(lacking)}. Or use {', '.join(sorted(usual))}."
        )


def given_values(
    structure: Structure, params: Mapping[str, Any], context: Context, need_targets: bool
) -> Values:
    """Check a user's complete set of parameter values, and give the coefficients as arrays.

    A statistic of the data, such as a correlation target, may be among them, and must be if
    `need_targets`.
    """
    if not hasattr(params, "keys"):
        raise ModelError(f"params must be a mapping from name to value, not {params!r}.")
    model = structure.model
    given = {name: plain_numbers(name, params[name]) for name in params.keys()}  # noqa: SIM118
    if structure.correlation is not None and (need_targets or "corr" in given):
        model = replace(model, correlation=untargeted(structure.correlation))
    structure = Structure(model, structure.layout)
    forms = (entry for part in structure.parts for entry in part.textbook(structure.layout))
    targets = {
        x.name: x.dims for x in forms if isinstance(x, Derived) and (x.from_data or not x.formula)
    }
    stated = {k: structure.spread(k, targets[k], given.pop(k)) for k in targets.keys() & given}
    table = Table(structure, bayesian=False, fixed={**model.fixed, **given})
    free = dict.fromkeys(base_name(row.name) for row in table.free)
    missing = [x.removesuffix("_vine").removesuffix("_lower").removesuffix("_root") for x in free]
    if not missing:
        p = table.guess(context | stated)
        for part in structure.recursions if need_targets else ():
            stated = acting_as(part, Targeted).expected_targets(p) | stated
        missing = [name for name in targets if need_targets and name not in stated]
    if missing:
        raise ModelError(f"Values are missing for: {', '.join(missing)}.")
    p.update(stated)
    for name in model.fixed.keys() & given.keys():
        both = [
            structure.spread(name, dims_of(table, name), source[name])
            for source in (model.fixed, given)
        ]
        if (np.abs(both[0] - both[1]) > 1e-9 * np.abs(both[0]) + 1e-12).any():
            raise ModelError(f"The model fixes {name} at {model.fixed[name]}, and params differs.")
    return Values(NUMPY, {name: p[name] for name in table.entries if name in p})


def dims_of(table: Table, name: str) -> tuple[str, ...]:
    """Give the dimensions of a parameter of either form."""
    dims = table.structure.dims
    if name not in dims:
        raise ModelError(unknown("parameter", name, dims))
    return dims[name]
