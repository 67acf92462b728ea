"""Coordinates for a posterior that is bent along one parameter.

As the memory of DCC nears 1, `corr` stops being a long-run level and becomes the start value. Its
centre then shifts and its spread grows, and chains that go there stick. So the coordinates x of
`corr` are written as m(k) + L(k) u, where k is the memory's coordinate, m(k) is the conditional
mode and L(k) is a root of the conditional covariance. The other coordinates are only shifted with
their conditional mode. The posterior of k is itself a narrow peak beside a long shelf, so k is
written as its approximate quantile at a normal score v. The sampler moves in v and u. The model is
unchanged, because the Jacobian is included.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import interpolate, special

from bayes_mgarch.inference.optimise import Box, climb, curvature_rows, positive_part
from bayes_mgarch.kernels.moments import mix
from bayes_mgarch.kernels.tape import Program
from bayes_mgarch.model.free import Free, per_coordinate
from bayes_mgarch.parts.arrays import NUMPY, Array

#: With fewer bent coordinates than this, NUTS follows the bend by itself.
_FEWEST = 6
#: The grid goes on until the mass of a slice is this many log units below that at the mode.
_DEPTH = 10.0
_MOST_NODES = 16
#: The nodes are this many posterior deviations apart, but no further than the largest step.
_SPACING = 1.5
_LARGEST_STEP = 0.5
#: The quantile function of k is a line through these normal scores, with its corners rounded.
_SCORES = np.linspace(-3.5, 3.5, 29)
_ROUNDING = 0.1


@dataclass(frozen=True)
class Quantiles:
    """A smooth and increasing map from a normal score to k, which is near `values` at `_SCORES`."""

    values: np.ndarray

    @classmethod
    def of(cls, nodes: np.ndarray, log_masses: np.ndarray) -> "Quantiles":
        """Fit the map to a log density that is known at the nodes, up to a constant."""
        grid = np.linspace(nodes[0], nodes[-1], 1000)
        masses = special.softmax(interpolate.Akima1DInterpolator(nodes, log_masses)(grid))
        below = np.cumsum(masses) - masses / 2
        values = np.interp(special.ndtr(_SCORES), below, grid)
        # Where the grid ends before the tail does, the map must still rise.
        rises = np.diff(values)
        rises = np.maximum(rises, np.median(rises) / 4)
        heights = np.r_[0.0, np.cumsum(rises)]
        middle = len(_SCORES) // 2
        return cls(values[middle] + heights - heights[middle])

    def at(self, xp: Any, score: Array) -> tuple[Array, Array]:
        """Give k and its derivative."""
        slopes = np.diff(self.values) / np.diff(_SCORES)
        turns = np.diff(slopes)
        past = (score[..., None] - _SCORES[1:-1]) / _ROUNDING
        line = self.values[0] + slopes[0] * (score - _SCORES[0])
        k = line + (_ROUNDING * turns * xp.softplus(past)).sum(axis=-1)
        return k, slopes[0] + (turns * xp.sigmoid(past)).sum(axis=-1)


@dataclass(frozen=True)
class Straightening:
    """The map from (v, u) to (k, x), which takes 0 to the centre.

    Between the nodes, m and L are smooth weighted means.

    Attributes
    ----------
    pivot, bent
        The position of k in a point, and those of x.
    nodes
        Evenly spaced values of k.
    centres, roots
        The mode m of all the coordinates, and the lower triangular L, at each node.
    quantiles
        The map from v to k.
    """

    pivot: int
    bent: np.ndarray
    nodes: np.ndarray
    centres: np.ndarray
    roots: np.ndarray
    quantiles: Quantiles

    def _weights(self, module: Array, k: Array) -> Array:
        distances = (k[..., None] - self.nodes) / (self.nodes[1] - self.nodes[0])
        # This is a normal kernel near a node, with tails that do not underflow.
        weights = module.exp(-6 * module.sqrt(1 + distances * distances / 3)) + 1e-200
        return weights / weights.sum(axis=-1, keepdims=True)

    def image(self, point: Array) -> tuple[Array, Array]:
        """Give the image of a symbolic point, and the log of the Jacobian's determinant."""
        size = len(self.bent)
        n = self.centres.shape[1]
        k, slope = self.quantiles.at(pt, point[self.pivot])
        table = np.column_stack([self.centres, self.roots.reshape(len(self.nodes), -1)])
        mixed = mix(self._weights(pt, k)[None], table)[0]
        root = mixed[n:].reshape((size, size))
        image = mixed[:n] + point[self.bent].set(mix(root, point[self.bent][:, None])[:, 0])
        return image[self.pivot].set(k), pt.log(mixed[n :: size + 1]).sum() + pt.log(slope)

    def undo(self, points: np.ndarray) -> np.ndarray:
        """Give the images of NumPy points."""
        k, _ = self.quantiles.at(NUMPY, points[..., self.pivot])
        weights = self._weights(np, k)
        by_node = np.tensordot(points[..., self.bent], self.roots, (-1, -1))
        images = points.copy()
        images[..., self.bent] = (weights[..., None] * by_node).sum(axis=-2)
        images += weights @ self.centres
        images[..., self.pivot] = k
        return images


def straightening(
    parameters: Sequence[Free], program: Program, mode: np.ndarray, spread: np.ndarray
) -> Straightening | None:
    """Trace the bend through a mode with these standard deviations, if the model has a bend."""
    names = per_coordinate(parameters, lambda free: free.name)
    pivots = [free for free in parameters if free.parameter.bends and not free.parameter.dims]
    bent = np.flatnonzero(np.isin(names, pivots[0].parameter.bends if pivots else []))
    if len(bent) < _FEWEST:
        return None
    pivot = int(np.flatnonzero(names == pivots[0].name)[0])
    step = min(_SPACING * spread[pivot], _LARGEST_STEP)
    slices = {0: _Slice.at(program, mode, pivot, bent, spread)}
    for direction in (-1, 1):
        for node in range(direction, direction * (_MOST_NODES + 1), direction):
            start = slices[node - direction].point.copy()
            start[pivot] += direction * step
            found = _Slice.at(program, start, pivot, bent, spread)
            if not np.isfinite(found.log_mass):
                break
            slices[node] = found
            if found.log_mass < slices[0].log_mass - _DEPTH:
                break
    if len(slices) < 3:
        return None
    ordered = [slices[node] for node in sorted(slices)]
    centres = np.array([found.point for found in ordered])
    roots = np.array([found.root for found in ordered])
    nodes = centres[:, pivot]
    quantiles = Quantiles.of(nodes, np.array([found.log_mass for found in ordered]))
    return Straightening(pivot, bent, nodes, centres, roots, quantiles)


@dataclass(frozen=True)
class _Slice:
    """The mode at one value of the pivot, with the bent coordinates' normal approximation."""

    point: np.ndarray
    root: np.ndarray
    log_mass: float

    @classmethod
    def at(
        cls, program: Program, start: np.ndarray, pivot: int, bent: np.ndarray, spread: np.ndarray
    ) -> "_Slice":
        """Climb from `start`, with the pivot held."""
        box = Box.open(len(start))
        box.lower[pivot] = box.upper[pivot] = start[pivot]
        peak = climb(program, start, box, spread, 60)
        rows = curvature_rows(program, peak.x, box, 1e-3 * spread, bent)[:, bent]
        units = np.outer(spread[bent], spread[bent])
        values, vectors = positive_part((rows + rows.T) / 2 * units, floor=1e-3)
        root = np.linalg.cholesky((vectors / values) @ vectors.T * units)
        return cls(peak.x, root, peak.value + np.log(np.diag(root)).sum())
