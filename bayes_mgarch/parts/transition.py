"""Logistic transitions, G(u) = logistic(speed Π_k (u - location_k)), and their parameters."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, listed
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

TRANSITION = "transition"
LOCATION = "location"
#: The speed from which searches start.
USUAL_SPEED = 60.0


def checked(locations: Any, several: bool) -> Any:
    """Validate the option `locations`, and give it in a standard form.

    It holds counts from 1 to 3, for all series or by series. `several` says whether a series may
    have more than one transition.
    """
    if isinstance(locations, Mapping) and locations:
        return {str(name): checked(own, several) for name, own in locations.items()}
    counts = tuple(np.atleast_1d(locations).tolist())
    if counts == (0,) and not several:
        return ()
    if any(type(count) is not int or not 1 <= count <= 3 for count in counts):
        raise ModelError(f"A transition has 1, 2 or 3 locations, but locations is {locations!r}.")
    if not several and len(counts) > 1:
        raise ModelError(f"Each series has one transition, but locations is {locations!r}.")
    return counts[0] if counts and not several else counts


def check_series(locations: Any, returns: Returns) -> None:
    """Refuse a mapping that leaves out a series."""
    names = map(str, returns.frame.columns if isinstance(locations, dict) else ())
    absent = [name for name in names if name not in locations]
    if absent:
        raise ModelError(f"locations names {listed(locations)}, but leaves out {listed(absent)}.")


def logistic(p: Values, u: Array, used: Array, along: bool = False) -> Array:
    """Give the value of every transition G, on one date or on all if `along` is true.

    `used` is 1 for the locations that exist, and 0 for those that only pad the array.
    """
    tail = (None,) if along else ()
    product = p["tv_speed"][(..., *tail)]
    for k in range(used.shape[-1] if isinstance(used, np.ndarray) else used.type.shape[-1]):
        present = used[(..., k, *tail)]
        product = product * (
            u * present + (1 - present - p["tv_location"][(..., k, *tail)] * present)
        )
    return p.xp.sigmoid(product)


@dataclass(frozen=True)
class Transitions:
    """The speeds and locations of each series' transitions in time.

    The prior of the locations is uniform, subject to their order. They are ordered within a
    transition, and transitions with the same number of locations are ordered by their first
    location. Each location is sampled as `tv_gap`, the share of the distance from its predecessor
    to the end of the sample at which it lies.

    Attributes
    ----------
    locations : int, tuple or dict
        The part's option `locations`, as `checked` gives it.
    layout : Layout
        The series.
    dims : tuple of str
        The dimensions of a parameter that each transition has.
    """

    locations: Any
    layout: Layout
    dims: tuple[str, ...]

    @property
    def used(self) -> np.ndarray:
        """A mask of the locations that exist, series by transitions by locations."""
        named = isinstance(self.locations, dict)
        every = [np.atleast_1d(x) for x in (self.locations.values() if named else [self.locations])]
        counts = np.zeros((self.layout.n, max(1, *map(len, every))), dtype=int)
        for row, name in zip(counts, self.layout.series, strict=True):
            own = np.atleast_1d(self.locations.get(str(name), ()) if named else self.locations)
            row[: len(own)] = own
        return np.arange(max([1, *np.concatenate(every)])) < counts[..., None]

    def _shaped(self, array: Any, extra: int) -> Any:
        """Drop the axis of transitions if the part has no such dimension."""
        return array if TRANSITION in self.dims else array[(..., 0, *[slice(None)] * extra)]

    @property
    def mask(self) -> np.ndarray:
        """The mask `used`, in the shape of `tv_location`."""
        return self._shaped(self.used, 1)

    def structure(self) -> np.ndarray:
        """Give `Parameter.structure` for a parameter with one entry for each transition."""
        return np.where(self.mask[..., 0], np.nan, 0.0)

    def coords(self) -> dict[str, Sequence[Hashable]]:
        """Label the dimensions."""
        sizes = dict(zip((TRANSITION, LOCATION), self.used.shape[1:], strict=True))
        return {dim: list(range(1, sizes[dim] + 1)) for dim in (*self.dims[1:], LOCATION)}

    def _before(self) -> dict[tuple[int, ...], tuple[int, ...] | None]:
        """Map each location's index to that of its predecessor. Predecessors are listed first."""
        counts = self.used.sum(axis=-1)
        before: dict[tuple[int, ...], tuple[int, ...] | None] = {}
        for i, number, k in np.argwhere(self.used).tolist():
            alike = np.flatnonzero(counts[i, :number] == counts[i, number]).tolist()
            if k:
                before[i, number, k] = (i, number, k - 1)
            else:
                before[i, number, k] = (i, alike[-1], 0) if alike else None
        return before

    def _even(self) -> np.ndarray:
        """Give valid locations that are spread over the sample."""
        ranks = np.cumsum(self.used.reshape(self.layout.n, -1), axis=1).reshape(self.used.shape)
        return ranks / (self.used.sum(axis=(1, 2), keepdims=True) + 1)

    def entries(self, ordered: bool, speeds: tuple[float, ...] = (USUAL_SPEED,)) -> list[Entry]:
        """List the speeds and the locations, which are `ordered` by construction or else free.

        Searches start from `speeds`.
        """
        dims = (*self.dims, LOCATION)
        structure = np.where(self.mask, np.nan, 0.0)
        inside: dict[str, Any] = {
            "lower": 0.0,
            "upper": 1.0,
            "structure": structure,
            "scattered": True,
        }
        speed = Parameter(
            "tv_speed",
            self.dims,
            Prior("LogNormal", mu=np.log(80.0).item(), sigma=0.8),
            speeds,
            lower=0.0,
            closed=False,
            size=100.0,
            ceiling=3.0,
            structure=self.structure(),
        )
        if not ordered:
            prior = Prior("Uniform", lower=0, upper=1)
            guess = self._shaped(self._even(), 1)
            return [speed, Parameter("tv_location", dims, prior, guess, **inside)]
        before = self._before()
        following = np.ones(self.used.shape)
        for place in reversed(before):
            if before[place] is not None:
                following[before[place]] += following[place]
        # A location is 1 - Π (1 - gap), over its own gap and those of all its predecessors.
        # `chain` marks the gaps that enter each product.
        chain = (
            np.eye(self.used[0].size).reshape(2 * self.used.shape[1:]) * self.used[..., None, None]
        )
        for place, earlier in before.items():
            chain[place] += 0 if earlier is None else chain[earlier]

        def location(p: Values) -> Array:
            logs = p.xp.log1p(-p["tv_gap"])
            logs = logs if TRANSITION in self.dims else logs[..., None, :]
            return self._shaped(
                1 - p.xp.exp((logs[..., None, None, :, :] * chain).sum(axis=(-2, -1))), 1
            )

        prior = Prior("Beta", alpha=1, beta=self._shaped(following, 1))
        gap = Parameter("tv_gap", dims, prior, 0.4, auxiliary=True, leans=False, **inside)
        return [speed, gap, Derived("tv_location", dims, location, shown=self.mask)]

    def gaps(self, locations: np.ndarray) -> dict[str, np.ndarray] | None:
        """Restate fixed locations as fixed gaps.

        The result is None unless they are in order and their predecessors are fixed too.
        """
        given = locations.reshape(self.used.shape)
        gaps = np.full(self.used.shape, np.nan)
        for place, earlier in self._before().items():
            start = 0.0 if earlier is None else given[earlier]
            if not np.isnan(given[place]):
                if not start <= given[place] < 1:
                    return None
                gaps[place] = (given[place] - start) / (1 - start)
        return {"tv_gap": gaps.reshape(locations.shape)}

    def in_order(self, p: Values, others: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Sort the locations and the transitions of an estimate.

        `others` names further parameters that are reordered with the transitions.
        """
        used = self.used
        locations = np.sort(np.where(used, p["tv_location"].reshape(used.shape), 2.0)) * used
        counts = used.sum(axis=-1)
        order = np.indices(used.shape[:2])[1]
        for i, count in np.ndindex(self.layout.n, 4):
            alike = np.flatnonzero(counts[i] == count)
            order[i, alike] = alike[np.argsort(locations[i, alike, 0], kind="stable")]
        rows = np.arange(self.layout.n)[:, None]
        moved = {x: p[x].reshape(order.shape)[rows, order] for x in ("tv_speed", *others)}
        moved["tv_location"] = locations[rows, order]
        return {name: values.reshape(p[name].shape) for name, values in moved.items()}
