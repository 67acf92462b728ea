"""Where chains start, and the coordinates in which they move.

The posterior's mode and curvature cost a few hundred gradients, against tens of thousands for
sampling. In coordinates that make the normal approximation a unit sphere, NUTS needs few steps from
its first draw on, whatever the units of the data.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.exceptions import FitError
from bayes_mgarch.inference.density import Density
from bayes_mgarch.inference.optimise import Box, climb, curvature, positive_part
from bayes_mgarch.inference.warp import Warp
from bayes_mgarch.kernels.tape import Program

N_GUESSES = 3
#: Chains start this many posterior deviations apart, so that R-hat can tell if they fail to mix.
_DISPERSION = 1.5


@dataclass(frozen=True)
class Mode:
    """A local maximum, with a square root of the covariance of its normal approximation."""

    point: np.ndarray
    basis: np.ndarray
    log_density: float

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the mass around the mode, up to a constant."""
        return self.log_density + np.linalg.slogdet(self.basis)[1]

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Give the squared Mahalanobis distance of each row."""
        return (np.linalg.solve(self.basis, (points - self.point).T) ** 2).sum(axis=0)


@dataclass(frozen=True)
class Starts:
    """The modes that matter, best first. A chain's position u is the point centre + basis u."""

    warp: Warp
    program: Program
    modes: list[Mode]
    notes: tuple[str, ...] = ()

    @property
    def centre(self) -> np.ndarray:
        """The best mode."""
        return self.modes[0].point

    @property
    def basis(self) -> np.ndarray:
        """The axes of its normal approximation."""
        return self.modes[0].basis

    def draw(self, seed: Any) -> np.ndarray:
        """Give a chain's first position."""
        return _DISPERSION * np.random.default_rng(seed).standard_normal(len(self.centre))


def find_starts(density: Density, rng: np.random.Generator) -> Starts:
    """Climb from several guesses, and keep the distinct modes."""
    units = density.units()
    modes = _modes(density.program, [density.guess(k) for k in range(N_GUESSES)], units, 0.1)
    if not modes:
        raise FitError(
            "The posterior density is zero at every starting point. Check that the priors and "
            "fixed values allow a stable variance in the units of these returns."
        )
    spread = np.linalg.norm(modes[0].basis, axis=1)
    warp = Warp.fitted(density.bounded, modes[0].point, spread)
    program = density.warped(warp)
    first = warp.apply(modes[0].point)
    steps = spread / warp.slopes(first) / units
    return Starts(warp, program, _modes(program, [first], units, steps))


def _modes(program: Program, points: list[np.ndarray], units: np.ndarray, step: Any) -> list[Mode]:
    box = Box.open(len(units))
    peaks = [climb(program, point, box, step * units, 300) for point in points]
    modes: list[Mode] = []
    for peak in sorted(peaks, key=lambda each: -each.value):
        if np.isfinite(peak.value) and all(mode.distance(peak.x) > 1 for mode in modes):
            hessian = curvature(program, peak.x, box, 1e-4 * units)
            values, vectors = positive_part(hessian * np.outer(units, units), floor=0.1)
            # The symmetric root keeps each coordinate close to its own parameter.
            basis = units[:, None] * (vectors / np.sqrt(values)) @ vectors.T
            modes.append(Mode(peak.x, basis, peak.value))
    return sorted(modes, key=lambda mode: -mode.log_mass)
