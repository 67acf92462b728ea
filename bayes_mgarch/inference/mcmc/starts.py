"""Where chains start, and the coordinates in which they move.

The posterior's mode and curvature cost a few hundred gradients, against tens of thousands for
sampling. In coordinates that make the normal approximation a unit sphere, NUTS needs few steps from
its first draw on, whatever the units of the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayes_mgarch.exceptions import FitError, ModelError
from bayes_mgarch.inference.mcmc.reparameterisation import Reparameterisation
from bayes_mgarch.inference.mcmc.straightening import straightening
from bayes_mgarch.inference.multistart import N_USUAL_GUESSES, multistart
from bayes_mgarch.inference.objective import Objective
from bayes_mgarch.inference.optimise import Box, LocalMaximum, climb, curvature, positive_part
from bayes_mgarch.kernels.tape import Program

#: A mode is dropped if its mass is this many log units below the best one's. Under constraints
#: the margin is doubled, since the normal approximation can then misjudge a mass by that much.
_NEGLIGIBLE = 6.0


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


def prior_starts(density: Objective, rng: np.random.Generator) -> list[np.ndarray]:
    """Give the best of some points from all over the prior."""
    try:
        points = density.scattered_points(100, rng)
    except ModelError:
        return []
    return list(points[np.argsort(-density.log_density(points))[:N_USUAL_GUESSES]])


def find_modes(density: Objective, rng: np.random.Generator) -> list[Mode]:
    """Climb from many starts, and give the distinct modes that have some mass, largest first."""
    program = density.program
    units = density.units()
    box = Box.open(len(units))
    guesses = [density.guess(k) for k in range(N_USUAL_GUESSES + 1)]

    def climb_from(start: np.ndarray, is_random: bool = False) -> LocalMaximum:
        return climb(program, start, box, 0.1 * units, 300 + 5 * len(units))

    if density.has_walls and not all(np.isfinite(program(guess)[0]) for guess in guesses):
        guesses += prior_starts(density, rng)
    peaks = multistart(climb_from, guesses, density.free, lambda n: rng.logistic(size=n))
    margin = _NEGLIGIBLE * (2 if density.effort.constrained else 1)
    modes = _distinct(program, peaks, units, margin)
    if not modes:
        raise FitError(
            "The posterior density is zero at every starting point. Check that the priors and "
            "fixed values allow a stable variance in the units of these returns."
        )
    # Two modes that differ from the best in different series may combine into a further one.
    pairs = combinations(modes[1:4], 2) if density.n_series > 1 else ()
    together = [climb_from(one.point + other.point - modes[0].point) for one, other in pairs]
    return _distinct(program, together, units, margin, modes)


def _distinct(
    program: Program,
    peaks: list[LocalMaximum],
    units: np.ndarray,
    margin: float,
    known: Sequence[Mode] = (),
) -> list[Mode]:
    modes = list(known)
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        high = peak.value > (modes[0].log_density - 2 * margin if modes else -np.inf)
        if high and all(mode.distance(peak.x) > 2 for mode in modes):
            modes.append(_mode(program, peak, units))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - margin]


def _mode(program: Program, peak: LocalMaximum, units: np.ndarray) -> Mode:
    hessian = curvature(program, peak.x, Box.open(len(units)), 1e-4 * units)
    values, vectors = positive_part(hessian * np.outer(units, units), floor=0.1)
    # The symmetric root keeps each coordinate close to its own parameter.
    return Mode(peak.x, units[:, None] * (vectors / np.sqrt(values)) @ vectors.T, peak.value)


def reparameterised(density: Objective, mode: Mode) -> tuple[Reparameterisation, Program, Mode]:
    """Give the coordinates that suit a mode, and the density and that mode in them."""
    spread = np.linalg.norm(mode.basis, axis=1)
    reparameterisation = density.reparameterisation(mode.point, spread)
    program = density.reparameterised(reparameterisation)
    start = reparameterisation.apply(mode.point)
    steps = spread * np.exp(-reparameterisation.log_slopes(start))
    peak = climb(program, start, Box.open(len(start)), steps, 100)
    return reparameterisation, program, _mode(program, peak, density.units())


def coordinates(
    density: Objective, mode: Mode
) -> tuple[Callable[[np.ndarray], np.ndarray], Program, Mode]:
    """Give the map from NUTS's coordinates to PyMC's, and the density and the mode in NUTS's."""
    reparameterisation, program, start = reparameterised(density, mode)
    spread = np.linalg.norm(start.basis, axis=1)
    found = straightening(density.free, program, start.point, spread)
    if found is None:
        return reparameterisation.undo, program, start
    program = density.straightened(reparameterisation, found)
    spread[[found.pivot, *found.bent]] = 1.0
    peak = climb(program, np.zeros(len(spread)), Box.open(len(spread)), spread, 50)
    return lambda x: reparameterisation.undo(found.undo(x)), program, _mode(program, peak, spread)
