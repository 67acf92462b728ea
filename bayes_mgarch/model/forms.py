"""The choice among a part's parameterisations, given the user's priors and fixed values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.model.free import Free
from bayes_mgarch.model.margins import fixed_within, priors_within
from bayes_mgarch.model.pooling import pooled_rows, require_poolable
from bayes_mgarch.model.spec import label
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.axes import Axes
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.grouped.groups import Grouped
from bayes_mgarch.parts.parameters import SERIES_AUX, Derived, Entry, Parameter, Tilt
from bayes_mgarch.parts.prior import AnyPrior, Given, Pooled, Prior, is_symbolic


@dataclass
class Form:
    """A parameterisation of a part, with the user's priors and fixed values in place.

    Attributes
    ----------
    rows : list
        What is sampled and what is derived, in order.
    pooled : list of Free
        The parameters that are pooled. The rows hold the hierarchy that stands for each, except
        in a group of one series.
    stationary : bool
        Whether the form keeps the part stationary.
    """

    rows: list[Free | Derived]
    pooled: list[Free] = field(default_factory=list)
    stationary: bool = True

    @property
    def n_tilts(self) -> int:
        """How many priors are on derived entries."""
        return sum(isinstance(row, Derived) and row.tilt is not None for row in self.rows)


def form_of(
    structure: Structure,
    part: Part,
    bayesian: bool,
    fixed: Mapping[str, Any],
    priors: Mapping[str, AnyPrior],
) -> Form:
    """Give a part's form. In a grouped part, each group has its own."""
    if not isinstance(part, Grouped):
        return _choose(structure, part, bayesian, fixed, priors)
    for name in part.names() & {*fixed, *priors}:
        lacking = [str(x) for own in part.groups if name not in own.dims for x in own.layout.series]
        value = fixed.get(name)
        named = [series for series in lacking if isinstance(value, dict) and series in value]
        if named or len(lacking) == structure.n:
            raise ModelError(f"The part of {listed(named or lacking)} has no {name}.")
        alone = all(group.n == 1 for group in part.groups if name in group.dims)
        if alone and isinstance(priors.get(name), Pooled):
            raise ModelError(
                f"{name} is pooled among series that have the same part, and no two of these do."
            )
    whole = Form([])
    entries = []
    for group in part.groups:
        held = fixed_within(structure, fixed, group)
        own = _choose(group, group.part, bayesian, held, priors_within(structure, priors, group))
        entries.append([row.parameter if isinstance(row, Free) else row for row in own.rows])
        for row, entry in zip(own.rows, entries[-1], strict=True):
            qualified = part.qualified(group, entry)
            whole.rows.append(Free(qualified, row.fixed) if isinstance(row, Free) else qualified)
        whole.pooled += [Free(part.qualified(group, x.parameter), x.fixed) for x in own.pooled]
        whole.stationary &= own.stationary
    whole.rows += part.coefficients(entries)
    return whole


def _sampled(entries: list[Entry]) -> list[str]:
    return [entry.name for entry in entries if isinstance(entry, Parameter)]


def _choose(
    structure: Axes,
    part: Part,
    bayesian: bool,
    fixed: Mapping[str, Any],
    priors: Mapping[str, AnyPrior],
) -> Form:
    """Give the best of a part's forms that can take the fixed values and priors.

    The usual form comes first. The textbook's comes next if every parameter that only it samples
    has a prior, or none has. Then come the forms that stay stationary, with the fewest tilts.
    """
    layout = structure.layout
    dims = part.dims(layout)
    own = part.names() - (part.optional - dims.keys())
    priors = {name: prior for name, prior in priors.items() if name in own}
    absent = sorted((own & {*fixed, *priors}) - dims.keys())
    if absent:
        raise ModelError(f"With these series, {label(part)} has no {', '.join(absent)}.")
    for name in (name for name, prior in priors.items() if isinstance(prior, Pooled)):
        require_poolable(name, dims[name])
    arrays = {
        name: structure.spread(name, dims[name], fixed[name]) for name in dims if name in fixed
    }
    sets = _sampled(part.parameters(layout)), _sampled(part.textbook(layout))

    def attempt(entries: list[Entry]) -> Form | None:
        return _apply(structure, part, entries, arrays, priors)

    usual = attempt(part.parameters(layout))
    if usual is not None and not usual.n_tilts and (bayesian or part.constrains_qml):
        return usual
    textbook = attempt(part.textbook(layout))
    if textbook is not None:
        textbook.stationary = set(sets[0]) == set(sets[1])
        rows = (*textbook.rows, *textbook.pooled)
        free = {x.name for x in rows if isinstance(x, Free) and x.size} & set(sets[1])
        special = set(sets[1]) - set(sets[0])
        # Where only one parameter is special, a prior on it alone does not replace the rest.
        needed = free if len(special) == 1 and not special & arrays.keys() else free & special
        complete = needed <= priors.keys()
        if not textbook.n_tilts and (complete or not special & priors.keys()):
            return textbook
    stationary = [x for x in (usual, *map(attempt, part.mixed(layout))) if x is not None]
    best = min(stationary, key=lambda form: form.n_tilts, default=textbook)
    if best is not None:
        return best
    given = [*priors, *arrays]
    choices = "; or ".join(dict.fromkeys(map(", ".join, sets)))
    advice = ' A correlation matrix can be set or given a prior only with target="estimate".'
    raise ModelError(
        f"{label(part)} cannot take priors or fixed values on {', '.join(given)}. "
        f"Use names from one of these sets: {choices or 'none'}."
        + (advice if any("corr" in name for name in given) else "")
    )


def _apply(
    structure: Axes,
    part: Part,
    entries: list[Entry],
    fixed_arrays: Mapping[str, np.ndarray],
    priors: Mapping[str, AnyPrior],
) -> Form | None:
    """Put fixed values and priors on one form of a part. Give None if it cannot take them."""
    free = {entry.name: entry for entry in entries if isinstance(entry, Parameter)}
    held = _held(structure, part, free, fixed_arrays)
    if held is None:
        return None
    derived = {entry.name: entry for entry in entries if isinstance(entry, Derived)}
    pooling = {}
    for name, prior in priors.items():
        others = (
            {name: prior} if name in free else part.translate_prior(name, prior, structure.layout)
        )
        if others is None or others.keys() - free.keys():
            tilted = _tilted(structure, derived.get(name), prior, fixed_arrays.get(name))
            if tilted is None:
                return None
            derived[name] = tilted
            continue
        for key, translated in others.items():
            if isinstance(translated, Prior | Given):
                free[key] = replace(free[key], prior=translated)
            else:
                pooling[key] = translated
    form = Form([])
    for name in (entry.name for entry in entries):
        row = derived[name] if name in derived else Free(free[name], np.asarray(held[name]))
        if isinstance(row, Free) and name in pooling:
            form.pooled.append(row)
            marker = pooling[name]
            form.rows += pooled_rows(row, marker) if isinstance(marker, Pooled) else [row]
        else:
            form.rows.append(row)
    return form


def _tilted(
    structure: Axes, entry: Derived | None, prior: AnyPrior, fixed: np.ndarray | None
) -> Derived | None:
    """Put a prior on the entries of a derived parameter that vary, or give None."""
    if entry is None or entry.formula is None or entry.hidden or entry.from_data:
        return None
    if not isinstance(prior, Prior) or prior.distribution == "LKJCorr" or "corr" in entry.name:
        return None
    if is_symbolic(prior):  # The product's constant would vary with the variables, and is unknown.
        return None
    mask = np.ones(structure.shape(entry.dims), bool) if entry.shown is None else entry.shown
    return replace(entry, tilt=Tilt(prior, mask if fixed is None else mask & np.isnan(fixed)))


def _held(
    structure: Axes,
    part: Part,
    free: Mapping[str, Parameter],
    fixed_arrays: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray] | None:
    """Restate the fixed values as values of the sampled parameters, or give None."""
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
    for name, entry in free.items():
        if entry.structure is not None:
            # A number or a vector that was spread over a matrix is meant for its free entries.
            spread = SERIES_AUX not in entry.dims or not np.nansum(
                abs(np.diff(held[name], axis=entry.dims.index(SERIES_AUX) - 1))
            )
            if not spread and np.nansum(abs(held[name][entry.structure == 0])):
                raise ModelError(f"{name} has an entry that {label(part)} holds at zero.")
            held[name] = np.where(np.isnan(entry.structure), held[name], entry.structure)
    return held
