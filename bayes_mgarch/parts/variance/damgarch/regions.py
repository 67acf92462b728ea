"""The regions into which DAMGARCH divides the standardised shocks z.

Here a vector over series is a list, so that its entries may be numbers, draws or whole paths.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np
from scipy import special, stats

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values, matvec, solve
from bayes_mgarch.parts.base import Errors

MARGINAL = ("marginal", "bins")
KINDS = (*MARGINAL, "orthants", "all-negative", "extremes", "elliptical")
#: A function that gives 1[x < 0], exactly or smoothed. Its second argument says whether x is z
#: itself, and not z minus a threshold.
Negative = Callable[[Array, bool], Array]
_POINTS = 512


def exactly(x: Array, sign: bool) -> Array:
    """Give 1[x < 0]."""
    return (x < 0).astype("float64")


def smoothly(p: Values) -> Negative:
    """Give a function that computes 1[x < 0], smoothed over the model's softness.

    If the mean has no parameters, the signs of z are fixed by the data and are not smoothed.
    """

    def negative(x: Array, sign: bool) -> Array:
        width = p.context.softness * p.context.mean_is_estimated if sign else p.context.softness
        if isinstance(width, np.ndarray | float) and not width:
            return exactly(x, sign)
        return p.xp.where(width > 0, p.xp.sigmoid(x * (-1 / p.xp.maximum(width, 1e-12))), x < 0)

    return negative


@cache
def _normal_points(n: int) -> np.ndarray:
    """Give evenly spread, symmetric points with the second moments of n independent normals."""
    half = special.ndtri(stats.qmc.Sobol(n, rng=0).random(_POINTS // 2)).T
    points = np.c_[half, -half]
    return np.linalg.solve(np.linalg.cholesky(points @ points.T / _POINTS), points)


def checked_boxes(given: Mapping) -> dict[str, tuple]:
    """Validate a user's regions, and give each as boxes by series by (lower, upper)."""
    found = {}
    for name, boxes in given.items():
        try:
            bounds = np.array(boxes, dtype=float, ndmin=3)
        except (TypeError, ValueError):
            bounds = np.empty(0)
        if bounds.ndim != 3 or bounds.shape[2] != 2 or name == "other":
            raise ModelError(
                f"The region {name!r} must hold a pair (lower, upper) for each series, or a list "
                'of such boxes. The name "other" is kept for the shocks in no region.'
            )
        found[str(name)] = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)
    boxes = [box for own in found.values() for box in own]
    if len({box.shape for box in boxes}) != 1 or any((x[:, 0] >= x[:, 1]).any() for x in boxes):
        raise ModelError("Every box needs the same series, and lower bounds below its upper ones.")
    if any(((a[:, 0] < b[:, 1]) & (b[:, 0] < a[:, 1])).all() for a, b in combinations(boxes, 2)):
        raise ModelError("The regions overlap, so a shock could lie in two of them.")
    return {name: tuple(tuple(map(tuple, box)) for box in x.tolist()) for name, x in found.items()}


def _inside(z: list[Array], box: Any, negative: Negative) -> Array:
    def below(x: Array, bound: float) -> Array:
        return float(bound > 0) if np.isinf(bound) else negative(x - bound, bound == 0)

    pairs = zip(z, box, strict=True)
    return math.prod(below(x, upper) - below(x, lower) for x, (lower, upper) in pairs) + 0 * z[0]


@dataclass(frozen=True)
class Regions:
    """A division of the standardised shocks into regions.

    Attributes
    ----------
    kind : str or dict
        The kind of division, which is one of `KINDS`, or the boxes of each of a user's regions.
    levels : tuple of float
        The thresholds, as probabilities.
    n : int
        The number of series.
    """

    kind: Any
    levels: tuple[float, ...]
    n: int

    def names(self) -> list[str]:
        """Label the regions."""
        if isinstance(self.kind, dict):
            return [*self.kind, "other"]
        if self.kind == "marginal":
            below = [f"below {level:.0%}" for level in self.levels if level < 0.5]
            return [
                *below,
                "negative",
                "positive",
                *(f"above {x:.0%}" for x in self.levels if x > 0.5),
            ]
        return {
            "bins": [f"{a:.0%} to {b:.0%}" for a, b in pairwise((0, *self.levels, 1))],
            "orthants": list(map("".join, product("-+", repeat=self.n)))
            if self.kind == "orthants"
            else [],
            "all-negative": ["all negative", "other"],
            "extremes": ["all low", "other", "all high"],
            "elliptical": ["inside", "outside"],
        }[self.kind]

    def geometry(self, p: Values, corr: Array, quantiles: np.ndarray) -> dict[str, Array]:
        """Give the arrays that define the regions.

        "root" is Γ, the symmetric square root of `corr`. "cuts" holds the thresholds of z, Γ q, as
        thresholds by series. Elliptical regions also need "precision", the inverse of `corr`.
        """
        root = p.xp.square_root(corr)[0] if self.n > 1 else corr
        found = {"root": root, "cuts": matvec(root[..., None, :, :], quantiles)}
        if self.kind == "elliptical":
            found["precision"] = solve(corr, np.eye(self.n), self.n)
        return found

    def split(
        self, p: Values, z: list[Array], negative: Negative, along: bool = False
    ) -> list[tuple[list[Array], list[Array]]]:
        """Give each region's indicator for each series, and each series' z minus the offset."""
        tail = (None,) if along else ()
        shifted = [
            [x if level == 0.5 else x - p["cuts"][(..., k, i, *tail)] for i, x in enumerate(z)]
            for k, level in enumerate(self.levels)
        ]
        below = [
            [negative(x, y == 0.5) for x in row]
            for row, y in zip(shifted, self.levels, strict=True)
        ]
        if self.kind == "marginal":
            rows = list(zip(self.levels, below, shifted, strict=True))
            upper = [([1 - x for x in marks], row) for level, marks, row in rows if level >= 0.5]
            return [(marks, row) for level, marks, row in rows if level <= 0.5] + upper
        if self.kind == "bins":
            edges = [[0.0] * self.n, *below, [1.0] * self.n]
            return [([y - x for x, y in zip(a, b, strict=True)], z) for a, b in pairwise(edges)]
        signs = [negative(x, True) for x in z]
        if isinstance(self.kind, dict):
            joint = [sum(_inside(z, box, negative) for box in own) for own in self.kind.values()]
            joint.append(1 - sum(joint))
        elif self.kind == "orthants":
            joint = [math.prod(indicators) for indicators in product(*((x, 1 - x) for x in signs))]
        elif self.kind == "all-negative":
            all_negative = math.prod(signs)
            joint = [all_negative, 1 - all_negative]
        elif self.kind == "extremes":
            low = math.prod(below[0])
            high = math.prod(1 - x for x in below[-1])
            joint = [low, 1 - low - high, high]
        else:
            pairs = product(range(self.n), repeat=2)
            square = sum(p["precision"][(..., i, j, *tail)] * z[i] * z[j] for i, j in pairs)
            radius = stats.chi(self.n).ppf(self.levels[-1])
            inside = negative((square - radius**2) / (2 * radius), False)
            joint = [inside, 1 - inside]
        return [([indicator] * self.n, z) for indicator in joint]

    def moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        """Give M = E[I] and N = E[I (z - offset)²], as regions by series.

        Marginal regions overlap, so their covariances also need E[I |z - offset|]. Joint regions
        have no closed form. Their moments are computed by quadrature, for normal shocks.
        """
        xp = p.xp
        if self.kind not in MARGINAL:
            points = _normal_points(self.n)
            z = [(p["root"][..., i, :, None] * points).sum(axis=-2) for i in range(self.n)]
            regions = self.split(p, z, lambda x, _: xp.sigmoid(-20.0 * x), along=True)
            pairs = [
                [
                    xp.stack([(marks[0] * x).mean(axis=-1) for x in integrands], axis=-1)
                    for integrands in ([1.0] * self.n, [y * y for y in z])
                ]
                for marks, _ in regions
            ]
        else:
            cuts = [p["cuts"][..., k, :] for k in range(len(self.levels))]
            lower = [errors.below(p, cut) for cut in cuts]
            if self.kind == "bins":
                edges = pairwise([(0.0, 0.0, 0.0), *lower, (1.0, 0.0, 1.0)])
                pairs = [[b[0] - a[0], b[2] - a[2]] for a, b in edges]
            else:
                rows = [
                    (level, d, m0, m2 - 2 * d * m1 + d * d * m0, d * m0 - m1)
                    for level, d, (m0, m1, m2) in zip(self.levels, cuts, lower, strict=True)
                ]
                pairs = [own for level, _, *own in rows if level <= 0.5]
                upper = (own for level, *own in rows if level >= 0.5)
                pairs += [[1 - m, 1 + d * d - n, depth - d] for d, m, n, depth in upper]
        stacked = (xp.stack(list(moment), axis=-2) for moment in zip(*pairs, strict=True))
        return dict(zip(("region_chances", "region_sizes", "region_depths"), stacked, strict=False))

    def covariances(self, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Give Cov(I_r, I_s) and Cov(I_r, I_s (z - offset_s)²), as series by r by s."""
        chance, size = (p[name].mT[..., None] for name in ("region_chances", "region_sizes"))
        same = np.eye(chance.shape[-2])
        both, sized = same * chance, same * size
        if self.kind == "marginal":
            middle = self.levels.index(0.5)
            cut = np.r_[: middle + 1, middle : len(self.levels)]
            side = np.where(np.arange(len(cut)) <= middle, -1, 1)
            copies = len(same) // len(cut)
            further = (side[:, None] == side) & (side * (cut[:, None] - cut) > 0)
            within = np.kron(np.eye(copies), further)
            offsets = p["cuts"][..., np.tile(cut, copies), :].mT[..., None]
            gap = np.abs(offsets - offsets.mT)
            shifted = size + 2 * gap * p["region_depths"].mT[..., None] + gap**2 * chance
            both = both + within * chance + (within * chance).mT
            sized = sized + within * shifted + (within * size).mT
        return both - chance * chance.mT, sized - chance * size.mT


def histories(n_earlier: int) -> list[tuple[str, ...]]:
    """List the signs that a series' earlier shocks can have had, with the latest first."""
    return list(product("-+", repeat=n_earlier))


def by_history(xp: Any, values: Array, falls: list[Array]) -> Array:
    """Split each region's row of `values` by the earlier signs, which `falls` mark as negative."""
    if not falls:
        return values
    weights: list[Array] = [
        math.prod(x if sign == "-" else 1 - x for x, sign in zip(falls, signs, strict=True))
        for signs in histories(len(falls))
    ]
    return xp.concatenate([values * weight[..., None, :] for weight in weights], axis=-2)
