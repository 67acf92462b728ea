"""The table of a model's parameters, with the user's priors and fixed values in place."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import ModelError, ModelWarning, unknown, warn
from bayes_mgarch.model.forms import form_of
from bayes_mgarch.model.free import Free, per_coordinate
from bayes_mgarch.model.pooling import hierarchy_names
from bayes_mgarch.model.spec import plain_numbers
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import NUMPY, Array, Context, Values
from bayes_mgarch.parts.by_series import members
from bayes_mgarch.parts.parameters import (
    Derived,
    Entry,
    base_name,
    resolve,
)
from bayes_mgarch.parts.prior import Pooled, is_symbolic
from bayes_mgarch.parts.protocols import Targeted, acting_as, untargeted


class Table:
    """The parameters and derived entries of every part.

    A part has a parameterisation that encodes stationarity, the textbook's, and perhaps mixed ones.
    The table uses the best that can take the fixed values and priors.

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
            if structure.n == 1 and isinstance(priors.get(name), Pooled):
                raise ModelError(f"{name} is pooled across series, and there is only one.")
        forms = [form_of(structure, part, bayesian, fixed, priors) for part in structure.parts]
        self.rows = [(part, form.rows) for part, form in zip(structure.parts, forms, strict=True)]
        ordered = [*structure.recursions, *structure.error_parts]
        rows = [row for part in ordered for owner, own in self.rows if owner is part for row in own]
        #: Every entry by name, in the order in which tables show them.
        self.entries: dict[str, Entry] = {
            row.name: row.parameter if isinstance(row, Free) else row
            for row in rows
            if isinstance(row, Free) or not row.hidden
        }
        self.parameters = [row for _, own in self.rows for row in own if isinstance(row, Free)]
        #: The parts that are in a form that keeps them stationary.
        self.constrained = [x for x, y in zip(structure.parts, forms, strict=True) if y.stationary]
        #: The parameters that are pooled, or would be if there were more series.
        self.pooled = [free for form in forms for free in form.pooled]
        #: The user's priors on derived entries, by name.
        self.tilts = {x.name: x.tilt for x in rows if isinstance(x, Derived) and x.tilt}
        self.free = [free for free in self.parameters if free.size]
        self.size = sum(free.size for free in self.free)
        moving = [(x.name, x.size > 0) for x in (*self.parameters, *self.pooled)]
        moving += [(name, bool(tilt.mask.any())) for name, tilt in self.tilts.items()]
        #: The names, without any group's suffix, of the parameters that are wholly fixed.
        self.idle = {base_name(name) for name, _ in moving} - {
            base_name(name) for name, moves in moving if moves
        }
        idle = sorted(self.idle & priors.keys())
        if idle and not spare:
            raise ModelError(f"{', '.join(idle)} is fixed, so it cannot also have a prior.")

    @property
    def coefficients(self) -> list[str]:
        """The names of the entries that are in the textbook's equations."""
        return [name for name, entry in self.entries.items() if not entry.auxiliary]

    @property
    def stationary(self) -> bool:
        """Whether every part is in a form that keeps it stationary."""
        return len(self.constrained) == len(self.structure.parts)

    @property
    def hyperparameters(self) -> list[str]:
        """The names of the centre and the spread of each pooled parameter."""
        names = (name for x in self.pooled if x.size for name in hierarchy_names(x.name)[:2])
        return [name for name in names if name in self.entries]

    @property
    def targets(self) -> list[Derived]:
        """The entries that are statistics of the data."""
        derived = (entry for entry in self.entries.values() if isinstance(entry, Derived))
        return [entry for entry in derived if entry.formula is None]

    @property
    def matrices(self) -> list[str]:
        """The names of the correlation's targets: `corr`, if it is one, and any `dcc_nbar`."""
        return [entry.name for entry in self.targets if entry.name in ("corr", "dcc_nbar")]

    def warn_if_unconstrained(self) -> None:
        """Warn if pooling, or a user's expression, has cost a part its stationary form."""
        priors = self.structure.model.priors
        names = [name for name, x in priors.items() if isinstance(x, Pooled) or is_symbolic(x)]
        if names and not self.stationary:
            warn(
                f"With {', '.join(names)} pooled or tied to your variables, the textbook "
                "parameters are sampled, so neither stationarity nor any order among them is "
                "imposed. To keep those, choose parameters that the default priors are on.",
                ModelWarning,
            )

    def warn_if_unguarded(self, bayesian: bool) -> None:
        """Warn if priors or fixed values have cost the variance its `guarantee`."""
        model = self.structure.model
        if any(part is self.structure.variance for part in self.constrained):
            return
        for part in members(model.variance):
            names = sorted(part.names() & {*model.fixed, *(model.priors if bayesian else ())})
            if names and part.guarantee and (bayesian or part.constrains_qml):
                warn(
                    f"With {', '.join(names)} given, {type(part).__name__} takes its textbook "
                    f"parameters, which do not ensure {part.guarantee}. To keep that, use the "
                    "parameters that its default priors are on.",
                    ModelWarning,
                )

    def labels(self) -> list[str]:
        """Name each free entry, in the order of a point's coordinates."""
        names = (self.structure.labels(x.name, x.parameter.dims)[x.mask] for x in self.free)
        return [name for labels in names for name in labels]

    def per_coordinate(self, value: Callable[[Free], Any]) -> np.ndarray:
        """Spread something that is known of each parameter over its free entries."""
        return per_coordinate(self.free, value)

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
                elif isinstance(row, Derived) and row.early and row.formula is not None:
                    p[row.name] = xp.asarray(row.formula(p))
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
        for parameter in (*self.parameters, *self.pooled):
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
