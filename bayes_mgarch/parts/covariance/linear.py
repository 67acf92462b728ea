"""Covariances in which every entry may move every other: H_t is linear in e e', n n' and H.

A map is the matrix that takes a packed symmetric matrix to another. A sum of terms A' H A keeps a
matrix positive definite, so the priors sample such terms.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import numpy as np

from bayes_mgarch.kernels.lags import coupled_recurrence
from bayes_mgarch.kernels.moments import mix
from bayes_mgarch.parts.arrays import (
    Array,
    Values,
    count,
    matvec,
    pack,
    packed_index,
    perron_root,
    ratios,
    spectral_radius,
)
from bayes_mgarch.parts.base import State
from bayes_mgarch.parts.parameters import EACH, MATRIX, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.variance.power import PERSISTENCE

#: The dimension of the terms after the first.
LATER = "later_term"
#: For each coefficient: its starting values, the prior mean of its diagonal, and the prior standard
#: deviations on and off the diagonal.
TYPICAL: dict[str, tuple[tuple[float, ...], float, float, float]] = {
    "a": ((0.25, 0.15, 0.45, 0.03, 1.0), 0.25, 0.15, 0.1),
    "g": ((0.15, 0.1, 0.2, 0.02, 0.2), 0.2, 0.2, 0.1),
    "b": ((0.94, 0.98, 0.7, 0.999, 0.15), 0.95, 0.1, 0.05),
}
#: The maps of e e', n n' and H, by the letters a, g and b.
Maps = Mapping[str, Array]


def entry_labels(layout: Layout) -> list[Hashable]:
    """Name the entries of a packed matrix."""
    names = layout.series
    return [f"{names[j]}×{names[i]}" for i in range(layout.n) for j in range(i + 1)]


def packed_map(a: Array, n: int) -> Array:
    """Give the matrix that takes a packed H to a packed a' H a."""
    rows, columns = np.tril_indices(n)
    i = rows[:, None]
    j = columns[:, None]
    k = rows
    m = columns
    return a[..., k, i] * a[..., m, j] + (k != m) * (a[..., m, i] * a[..., k, j])


def expected_map(maps: Maps) -> Array:
    """Give the map from H to the next expected H, less the intercept. E[n n'] counts as H / 2."""
    return sum(own * (0.5 if letter == "g" else 1.0) for letter, own in maps.items())


def applied(own: Array, moments: Array, n: int) -> Array:
    """Apply a map to a symmetric matrix."""
    return matvec(own, pack(moments, n))[..., packed_index(n)]


def path(p: Values, intercept: Array, maps: Maps, state: State, observed: Array) -> Array:
    """Run the recursion over all dates, with kernels."""
    n = count(p)
    rows, columns = np.tril_indices(n)
    news = {x: observed if x == "a" else p.xp.minimum(observed, 0.0) for x in maps if x != "b"}
    products = {x: own[rows] * own[columns] for x, own in news.items()}
    return driven_path(intercept, maps, state, products, n)


def driven_path(intercept: Array, maps: Maps, state: State, products: Maps, n: int) -> Array:
    """Do the same from the packed paths of each kind of news."""
    drive = pack(intercept, n)[:, None]
    for letter in sorted(products):
        drive = drive + mix(maps[letter], products[letter])
    return coupled_recurrence(drive, maps["b"], pack(state[0], n))


def long_run(intercept: np.ndarray, maps: Maps) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """Give the persistence with its dimensions, and the long-run variances."""
    n = intercept.shape[-1]
    total = expected_map(maps)
    radius = spectral_radius(total)
    system = np.eye(total.shape[-1]) - total * (radius < 1)[..., None, None]
    packed = np.linalg.solve(system, pack(intercept, n)[..., None])
    level = packed[..., np.diag(packed_index(n)), 0]
    return (), radius, np.where((radius < 1)[..., None], level, np.inf)


def ranks(n: int) -> np.ndarray:
    """Number a matrix's entries from 0: first the diagonal, and then the rest by rows."""
    order = np.argsort(~np.eye(n, dtype=bool).ravel(), kind="stable")
    return np.argsort(order).reshape(n, n)


def later_entries(n: int, n_terms: int, diagonal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mark each later term's leading entry, and the free entries after it.

    Term k begins at the entry of rank k. The terms are thus the columns of a Cholesky factor, which
    fixes their order and, with positive leading entries, their signs.
    """
    k = np.arange(1, n_terms)[:, None, None]
    return ranks(n) == k, (ranks(n) > k) & (np.eye(n, dtype=bool) | (not diagonal))


class Terms:
    """The priors of sums of terms A' H A, scaled together so that they have a sampled persistence.

    The sampled entries are free of units, and their names begin with `prefix`. A term's sign has no
    effect, so its leading entry is made positive. With `folded`, a later term is sampled with
    either sign and then turned. A chain can then pass through a leading entry of 0, where a bound
    would split the posterior into two modes that differ in the signs of the other entries.
    """

    def __init__(
        self, prefix: str, letters: str, n: int, n_terms: int, diagonal: bool, folded: bool = False
    ) -> None:
        self._folded = folded
        self._prefix = prefix
        self._letters = letters
        self._n = n
        self._n_terms = n_terms
        self._diagonal = diagonal

    def _sampled(self, letter: str) -> list[Parameter]:
        n = self._n
        name = f"{self._prefix}_{letter}"
        guess, mean, own, cross = TYPICAL[letter]
        # A common factor of the matrices cancels when they are rescaled, so one entry is fixed.
        held = np.r_[mean, np.full(n - 1, np.nan)] if letter == "b" else None
        guess = (mean,) if letter == "b" else guess
        prior = Prior("Normal", mu=mean, sigma=own)
        entries = [Parameter(f"{name}_own", EACH, prior, guess, lower=0.0, structure=held)]
        small = Parameter(name, MATRIX, Prior("Normal", mu=0.0, sigma=cross), 0.0, size=0.1)
        if not self._diagonal:
            held = np.where(np.eye(n), 0.0, np.nan)
            entries.append(replace(small, name=f"{name}_cross", structure=held))
        if self._n_terms > 1:
            rest = np.where(later_entries(n, self._n_terms, self._diagonal)[1], np.nan, 0.0)
            lead = replace(small, name=f"{name}_lead", dims=(LATER,), guess=cross / 2)
            if not self._folded:
                lead = replace(lead, prior=Prior("HalfNormal", sigma=cross), lower=0.0)
            entries += [
                lead,
                replace(small, name=f"{name}_later", dims=(LATER, *MATRIX), structure=rest),
            ]
        return [replace(entry, auxiliary=True) for entry in entries]

    def _shapes(self, p: Values, letter: str) -> list[Array]:
        name = f"{self._prefix}_{letter}"
        first = p.get(f"{name}_cross", 0.0) + p[f"{name}_own"][..., None] * np.eye(self._n)
        leading = later_entries(self._n, self._n_terms, self._diagonal)[0]
        later = []
        for k, own in enumerate(leading):
            lead = p[f"{name}_lead"][..., k, None, None]
            term = p[f"{name}_later"][..., k, :, :] + lead * own
            later.append(p.xp.where(lead < 0, -term, term) if self._folded else term)
        return [first, *later]

    def entries(self) -> list[Entry]:
        """List what is sampled, and the common factor."""

        def stretch(p: Values) -> Array:
            maps = {x: self._map(self._shapes(p, x)) for x in self._letters}
            return p.xp.sqrt(p["persistence"] / perron_root(p, expected_map(maps)))[..., None, None]

        sampled = (entry for letter in self._letters for entry in self._sampled(letter))
        return [
            replace(PERSISTENCE, dims=()),
            *sampled,
            Derived("stretch", (), stretch, hidden=True),
        ]

    def _map(self, terms: list[Array]) -> Array:
        return sum(packed_map(term, self._n) for term in terms)

    def matrices(self, letter: str) -> Callable[[Values], list[Array]]:
        """Give the formula of a letter's terms, in the units of the returns."""
        return lambda p: [x * p["stretch"] / ratios(p["scale"]) for x in self._shapes(p, letter)]

    def whole_map(self, letter: str) -> Callable[[Values], Array]:
        """Give the formula of the map that is the sum of a letter's terms."""
        return lambda p: self._map(self.matrices(letter)(p))


def triangular_root(name: str, layout: Layout) -> Parameter:
    """Give the lower triangular root of an intercept, as QML estimates it."""
    identity = np.eye(layout.n)

    def size(p: Values) -> Array:
        return p["scale"][..., None] * np.ones(layout.n)

    return Parameter(
        name,
        MATRIX,
        lambda p: Prior("Normal", mu=0.2 * size(p) * identity, sigma=0.2 * size(p)),
        tuple(lambda p, x=x: x * size(p) * (identity + 0.3) for x in (0.15, 0.06, 0.4, 0.01, 0.4)),
        size=lambda p: 0.1 * size(p),
        structure=np.where(np.tri(layout.n), np.nan, 0.0),
    )
