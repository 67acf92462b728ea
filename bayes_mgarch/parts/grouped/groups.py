"""What all grouped parts share: their table of parameters, and the passage to and from a group."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import listed
from bayes_mgarch.parts.arrays import NUMPY, Array, Context, Values
from bayes_mgarch.parts.axes import Axes, Dims
from bayes_mgarch.parts.base import Effort, Limits, Part, Summaries
from bayes_mgarch.parts.parameters import (
    EACH,
    SERIES,
    SERIES_AUX,
    Derived,
    Entry,
    Hypothesis,
    Layout,
    Parameter,
    base_name,
)
from bayes_mgarch.parts.ranges import STATISTICS


@dataclass(frozen=True)
class Group(Axes):
    """One part on some of the series, whose positions among all are `index`."""

    part: Any
    layout: Layout
    index: tuple[int, ...]
    suffix: str

    @property
    def parts(self) -> list[Part]:
        """The one part."""
        return [self.part]

    def qualified(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Add the group's suffix to each name."""
        return {name + self.suffix: value for name, value in values.items()}

    def take(self, value: Any) -> Any:
        """Give the group's entries of an array by series. What all series share is left as is."""
        if not np.ndim(value):
            return value
        if isinstance(value, np.ndarray):
            return value if value.shape[-1] == 1 else value[..., list(self.index)]
        if value.type.shape[-1] == 1:
            return value
        return pt.specify_shape(value[list(self.index)], (self.n,))


def groups_of(parts: Sequence[Part], layout: Layout, role: str) -> tuple[Group, ...]:
    """Gather the series whose parts are equal, in order of their first appearance."""
    groups: list[Group] = []
    for part in parts:
        if all(part != group.part for group in groups):
            index = tuple(i for i, other in enumerate(parts) if other == part)
            own = Layout(tuple(layout.series[i] for i in index))
            groups.append(Group(part, own, index, f"@{role}{len(groups) + 1}"))
    return tuple(groups)


@dataclass(frozen=True)
class _Whole(Axes):
    part: Part
    layout: Layout

    @property
    def parts(self) -> list[Part]:
        return [self.part]


@dataclass(frozen=True)
class Grouped(Part):
    """A part that is made of groups.

    Attributes
    ----------
    groups, layout
        The groups, and all the series.
    source
        The `BySeries` that it comes from.
    by_series
        The names of other values that have a series axis, and that the groups read.
    """

    groups: tuple[Group, ...]
    layout: Layout
    source: Part
    by_series: tuple[str, ...] = ()

    @property
    def stated(self) -> Part:
        return self.source

    @cached_property
    def axes(self) -> Axes:
        """The dimensions of the merged arrays."""
        return _Whole(self, self.layout)

    def names(self) -> set[str]:
        return self.source.names()

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        found: dict[str, Sequence[Hashable]] = {}
        for group in self.groups:
            for dim, labels in group.coords.items():
                if dim not in (SERIES, SERIES_AUX):
                    found[dim] = list(dict.fromkeys([*found.get(dim, ()), *labels]))
                if dim != SERIES_AUX:
                    found[dim + group.suffix] = labels
        return found

    def dims(self, layout: Layout) -> dict[str, Dims]:
        found: dict[str, Dims] = {}
        for group in self.groups:
            for name, own in group.dims.items():
                found[name] = tuple(dict.fromkeys([SERIES, *found.get(name, ()), *own]))
        return found

    def view(self, p: Values, group: Group, merged: bool = True) -> Values:
        """Give the values as a group's part takes them.

        With `merged`, a coefficient that lacks its qualified name is taken from the merged array.
        """
        own = self.axes.dims
        found = {name: x for name, x in p.items() if base_name(name) == name and name not in own}
        for name in {"scale", "first_variance", *STATISTICS, *self.by_series} & found.keys():
            found[name] = group.take(found[name])
        found |= {base_name(name): x for name, x in p.items() if name.endswith(group.suffix)}
        for name in (group.dims.keys() & p.keys()) - found.keys() if merged else ():
            found[name] = self.axes.pick(name, p[name], group)
        return Values(p.xp, found)

    def views(self, p: Values) -> list[tuple[Group, Values]]:
        """Give each group with its view of values that are complete, and no longer change."""
        key = self.groups[0].suffix, self.layout
        if key not in p.cache:
            p.cache[key] = [(group, self.view(p, group)) for group in self.groups]
        return p.cache[key]

    def merged(
        self, xp: Any, dims: Dims, pieces: Iterable[tuple[Group, Dims, Array]], filler: Any = np.nan
    ) -> Array:
        """Put the groups' arrays, each with its own dimensions, into one array."""
        pieces = list(pieces)
        shape = self.axes.shape(dims)
        if xp is NUMPY:
            leading = np.broadcast_shapes(*(np.shape(x)[: -len(own)] for _, own, x in pieces))
            result = np.full((*leading, *shape), filler)
            for group, own, value in pieces:
                result[self.axes.places(dims, group, own)] = value
            return result
        flat = [pt.as_tensor(np.full(1, filler))]
        index = np.zeros(shape, dtype=int)
        for group, own, value in pieces:
            numbers = np.arange(np.prod(group.shape(own))).reshape(group.shape(own))
            index[self.axes.places(dims, group, own)] = index.max() + 1 + numbers
            flat.append(pt.broadcast_to(value, numbers.shape).ravel())
        return pt.specify_shape(pt.concatenate(flat)[index], shape)

    def joined(self, xp: Any, values: Iterable[Array], filler: Any = np.nan) -> Array:
        """Merge one array by series from each group."""
        pieces = ((group, EACH, x) for group, x in zip(self.groups, values, strict=True))
        return self.merged(xp, EACH, pieces, filler)

    def merged_by_name(self, found: Iterable[Summaries]) -> Summaries:
        """Merge NumPy quantities that some of the groups have."""
        pieces: dict[str, list[tuple[Group, Dims, Array]]] = {}
        for group, own in zip(self.groups, found, strict=True):
            for name, (dims, values) in own.items():
                pieces.setdefault(name, []).append((group, dims, values))
        widest = {name: max((dims for _, dims, _ in x), key=len) for name, x in pieces.items()}
        return {
            name: (dims, self.merged(NUMPY, dims, pieces[name])) for name, dims in widest.items()
        }

    def qualified(self, group: Group, entry: Entry) -> Any:
        """Restate an entry of a group's part as one of the whole."""

        def lazy(item: Any) -> Any:
            if isinstance(item, tuple):
                return tuple(map(lazy, item))
            # A bound may ask whether a later parameter is known yet, so it sees no merged arrays.
            return (lambda p: item(self.view(p, group, merged=False))) if callable(item) else item

        dims = tuple(dim + group.suffix for dim in entry.dims)
        entry = replace(entry, name=entry.name + group.suffix, dims=dims, auxiliary=True)
        if isinstance(entry, Derived):
            return replace(entry, formula=lazy(entry.formula))
        names = ("prior", "guess", "lower", "upper", "size", "origin")
        return replace(entry, series=group.index, **{x: lazy(getattr(entry, x)) for x in names})

    def coefficients(self, forms: Sequence[Sequence[Entry]]) -> list[Derived]:
        """List the merged coefficients, from each group's entries."""
        owners: dict[str, list[tuple[Group, Entry]]] = {}
        for group, form in zip(self.groups, forms, strict=True):
            for entry in form:
                if not entry.auxiliary and not (isinstance(entry, Derived) and entry.hidden):
                    owners.setdefault(entry.name, []).append((group, entry))
        return [self._coefficient(name, own) for name, own in owners.items()]

    def _coefficient(self, name: str, owners: list[tuple[Group, Entry]]) -> Derived:
        dims = self.axes.dims[name]

        def formula(p: Values) -> Array:
            return self.merged(p.xp, dims, [(x, own.dims, p[name + x.suffix]) for x, own in owners])

        def listed_entries(entry: Entry) -> Any:
            if isinstance(entry, Derived):
                return True if entry.shown is None else entry.shown
            return True if entry.structure is None else np.isnan(entry.structure)

        marks = [(group, entry.dims, listed_entries(entry)) for group, entry in owners]
        return Derived(name, dims, formula, shown=self.merged(NUMPY, dims, marks, False))

    def _entries(self, form: Callable[[Group], list[Entry]]) -> list[Entry]:
        forms = [form(group) for group in self.groups]
        pairs = zip(self.groups, forms, strict=True)
        own = [self.qualified(group, entry) for group, entries in pairs for entry in entries]
        return [*own, *self.coefficients(forms)]

    def parameters(self, layout: Layout) -> list[Entry]:
        return self._entries(lambda group: group.part.parameters(group.layout))

    def textbook(self, layout: Layout) -> list[Entry]:
        return self._entries(lambda group: group.part.textbook(group.layout))

    def statistics(self, returns: np.ndarray) -> Context:
        found = (group.part.statistics(returns[list(group.index)]) for group in self.groups)
        return {name: value for own in found for name, value in own.items()}

    def summaries(self, p: Values) -> Summaries:
        return self.merged_by_name(group.part.summaries(own) for group, own in self.views(p))

    def summarised(self, p: Values) -> dict[str, np.ndarray]:
        """Mark the entries of each summary that some group has."""
        ones = (
            {x: (dims, 1.0) for x, (dims, _) in group.part.summaries(own).items()}
            for group, own in self.views(p)
        )
        return {name: marks == 1 for name, (_, marks) in self.merged_by_name(ones).items()}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        owners: dict[str, list[tuple[Group, Hypothesis]]] = {}
        for group in self.groups:
            for hypothesis in group.part.hypotheses(group.layout):
                owners.setdefault(hypothesis.name, []).append((group, hypothesis))
        return [self._hypothesis(own) for own in owners.values()]

    def _hypothesis(self, owners: list[tuple[Group, Hypothesis]]) -> Hypothesis:
        pins = {}
        for name in dict.fromkeys(name for _, own in owners for name in own.pins):
            having = [(group, own) for group, own in owners if name in own.pins]
            pieces = [(group, group.dims[name], own.pins[name]) for group, own in having]
            pins[name] = self.merged(NUMPY, self.axes.dims[name], pieces)
        signs = self.merged(NUMPY, EACH, [(group, EACH, own.sign) for group, own in owners], 0)
        return replace(owners[0][1], pins=pins, sign=signs)

    def equations(self) -> list[str]:
        return [
            f"{listed(group.layout.series)}: {line}"
            for group in self.groups
            for line in group.part.equations()
        ]

    def remarks(self) -> list[str]:
        return list(dict.fromkeys(x for group in self.groups for x in group.part.remarks()))

    def inputs(self) -> tuple[str, ...]:
        return self.source.inputs()

    def limits(self, p: Values) -> Limits:
        lowest = []
        highest = []
        whole = {name: dims for name, (dims, _) in self.summaries(p).items()} | self.axes.dims
        for group, own in self.views(p):
            found = {
                entry.name: entry.constant_bounds
                for entry in group.part.textbook(group.layout)
                if isinstance(entry, Parameter)
            } | group.part.limits(own)
            axes = group.dims | {name: x[0] for name, x in group.part.summaries(own).items()}
            lowest.append({name: (axes.get(name, EACH), x[0]) for name, x in found.items()})
            highest.append({name: (axes.get(name, EACH), x[1]) for name, x in found.items()})
        limits = {}
        for name in dict.fromkeys(name for own in lowest for name in own):
            dims = whole.get(name, EACH)
            ends = []
            for side, absent in ((lowest, -np.inf), (highest, np.inf)):
                pieces = [
                    (x, *own[name]) for x, own in zip(self.groups, side, strict=True) if name in own
                ]
                ends.append(self.merged(NUMPY, dims, pieces, absent))
            limits[name] = ends[0], ends[1]
        return limits

    def effort(self, layout: Layout) -> Effort:
        return Effort.combined(group.part.effort(group.layout) for group in self.groups)

    def check_data(self, returns: Returns) -> None:
        for group in self.groups:
            group.part.check_data(returns.columns(group.index))
