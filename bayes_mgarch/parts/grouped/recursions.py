"""Means and variances that differ between the series, one date at a time on NumPy arrays.

Their paths need no code here, because `model/marginwise.py` runs each series through its own part.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import NUMPY, Array, Values
from bayes_mgarch.parts.base import (
    Errors,
    Inputs,
    Mean,
    Recursion,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.errors.mixed import padded
from bayes_mgarch.parts.grouped.errors import on_series
from bayes_mgarch.parts.grouped.groups import Group, Grouped
from bayes_mgarch.parts.parameters import Layout
from bayes_mgarch.parts.protocols import Components, QmlHints, Switching, acting_as
from bayes_mgarch.parts.sample import BY_SERIES


@dataclass(frozen=True)
class GroupedRecursion(Grouped, Recursion, Components):
    """The state holds the arrays of one group after another, each for its own series."""

    def _packed(self, states: list[State]) -> State:
        return tuple(array for state in states for array in state)

    def _unpacked(self, p: Values, state: State) -> list[State]:
        arrays = iter(state)
        found = []
        for group, own in self.views(p):
            if "length of the state" not in own.cache:
                first = Values(NUMPY, {**own, "first_variance": own["scale"] ** 2})
                own.cache["length of the state"] = len(group.part.begin(first))
            found.append(tuple(islice(arrays, own.cache["length of the state"])))
        return found

    def _for_groups(
        self, method: Callable[[Any], Any], p: Values, state: State, x: Inputs, *arrays: Array
    ) -> list[Any]:
        """Call ``method(part)(p, state, *arrays, x)`` with each group's share of the arguments."""
        found = []
        for (group, own), before in zip(self.views(p), self._unpacked(p, state), strict=True):
            inputs = {k: group.take(v) if k in BY_SERIES else v for k, v in x.items()}
            found.append(method(group.part)(own, before, *map(group.take, arrays), inputs))
        return found

    def resting(self, p: Values, present: np.ndarray, after: State, before: State) -> State:
        pairs = zip(self._unpacked(p, after), self._unpacked(p, before), strict=True)
        return self._packed(
            [
                group.part.resting(own, group.take(present), *pair)
                for (group, own), pair in zip(self.views(p), pairs, strict=True)
            ]
        )

    def side_by_side(self, xp: Any, states: list[State]) -> State:
        return self._packed(
            [x.part.side_by_side(xp, [states[i] for i in x.index]) for x in self.groups]
        )

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for group in self.groups:
            fixtures = group.part.fixtures(group.layout)
            own = Values(p.xp, self.view(p, group) | fixtures)
            laws = on_series(errors, group.layout)
            found |= group.qualified(fixtures | group.part.constants(own, laws))
        return found

    def begin(self, p: Values) -> State:
        return self._packed([group.part.begin(own) for group, own in self.views(p)])

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self.joined(NUMPY, self._for_groups(lambda part: part.current, p, state, x))

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return self._packed(
            self._for_groups(lambda part: part.step, p, state, x, current, observed)
        )

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        found = self._for_groups(lambda part: acting_as(part, Components).components, p, state, x)
        return self.merged_by_name(found)

    def dated(self) -> dict[str, Any]:
        found = (acting_as(group.part, Components).dated() for group in self.groups)
        return {name: True for own in found for name in own}


@dataclass(frozen=True)
class GroupedMean(GroupedRecursion, Mean):
    """A mean that differs between the series."""

    @property
    def reads_variance(self) -> bool:
        return any(group.part.reads_variance for group in self.groups)


@dataclass(frozen=True)
class GroupedVariance(GroupedRecursion, Variance, QmlHints, Switching):
    """A variance that differs between the series."""

    @property
    def surely_stationary(self) -> bool:  # type: ignore[override]
        return all(group.part.surely_stationary for group in self.groups)

    @property
    def long_window(self) -> bool:  # type: ignore[override]
        return any(group.part.long_window for group in self.groups)

    def _with_errors(self, p: Values, errors: Errors) -> list[tuple[Group, Values, Errors]]:
        return [(x, self.view(p, x), on_series(errors, x.layout)) for x in self.groups]

    def shock_moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for group, own, laws in self._with_errors(p, errors):
            found |= group.qualified(group.part.shock_moments(own, laws))
        return found

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        """Give the expected state, which is NaN for the series whose part has none."""
        found = self._for_groups(lambda part: part.expected_step, p, state, x, current)
        if all(own is None for own in found):
            return None
        pairs = zip(found, self._unpacked(p, state), strict=True)
        return self._packed(
            [own or tuple(np.broadcast_to(np.nan, np.shape(x)) for x in old) for own, old in pairs]
        )

    def regime_moments(self, p: Values, state: State) -> list[tuple[Array, Array]]:
        """Give `Switching.regime_moments`. A series that lacks a regime is never in it."""
        found = [
            group.part.regime_moments(own, before) if isinstance(group.part, Switching) else []
            for (group, own), before in zip(self.views(p), self._unpacked(p, state), strict=True)
        ]
        size = max(map(len, found))
        rows = zip(*(padded(own, size) for own in found), strict=True)
        return [tuple(self.joined(NUMPY, x) for x in zip(*row, strict=True)) for row in rows]

    def largest_root(self, p: Values) -> np.ndarray | None:
        roots = [group.part.largest_root(own) for group, own in self.views(p)]
        return None if any(root is None for root in roots) else self.joined(NUMPY, roots)

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray] | None:
        found = [x.part.growth_bounds(own, laws) for x, own, laws in self._with_errors(p, errors)]
        if any(bounds is None for bounds in found):
            return None
        lower, upper = (self.joined(NUMPY, side) for side in zip(*found, strict=True))
        return lower, upper

    def typical_variance(self, p: Values) -> Array:
        return self.joined(NUMPY, [x.part.typical_variance(own) for x, own in self.views(p)])

    def slow_names(self) -> set[str]:
        hints = ((x.suffix, acting_as(x.part, QmlHints)) for x in self.groups)
        return {name + suffix for suffix, part in hints for name in part.slow_names()}

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        found: dict[str, Array] = {}
        for group, own in self.views(p):
            found |= group.qualified(acting_as(group.part, QmlHints).canonical(own, group.layout))
        return found

    def ridge(self, p: Values, std_errors: Mapping[str, np.ndarray]) -> str | None:
        errors = Values(NUMPY, std_errors)
        found = (
            acting_as(group.part, QmlHints).ridge(own, self.view(errors, group))
            for group, own in self.views(p)
        )
        return next(filter(None, found), None)

    def smallest_power(self, p: Values) -> float:
        return min(acting_as(x.part, QmlHints).smallest_power(own) for x, own in self.views(p))
