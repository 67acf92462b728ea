"""Coordinates for a posterior that leans on a bound, as persistence does on 1.

The logit stretches such a posterior into a funnel: near the bound the coordinate no longer
affects the likelihood, and away from it a small step matters much. Here a parameter in (0, 1) is
instead (softplus(v) - softplus(v - L)) / L, which is linear in v except within 1 / L of a bound.
With 1 / L near the posterior's width, the funnel is gone. As L falls to 0, v is the logit again.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import NUMPY, Array

#: A logit that is known more closely than this is nearly linear across the posterior.
_LEAST_SPREAD = 0.15


def to_logit(xp: Any, v: Array, length: Array) -> tuple[Array, Array]:
    """Give the logit at `v`, and the log of its derivative."""
    above, below = xp.softplus(v - length), xp.softplus(-v)
    left, right = xp.log(xp.softplus(v) - above), xp.log(xp.softplus(length - v) - below)
    return left - right, xp.log(length * (1 - xp.exp(-length))) - above - below - left - right


@dataclass(frozen=True)
class Warp:
    """The coordinates that are not logits, and L for each."""

    places: np.ndarray
    lengths: np.ndarray

    @classmethod
    def fitted(cls, bounded: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> "Warp":
        """Suit a posterior with this centre and these standard deviations."""
        places = np.flatnonzero(bounded & (spread > _LEAST_SPREAD))
        slope = 1 / (2 + 2 * np.cosh(np.clip(centre[places], -15, 15)))
        return cls(places, 1.5 / (slope * np.minimum(spread[places], 2.0)))

    def undo(self, points: np.ndarray) -> np.ndarray:
        """Give PyMC's unconstrained values."""
        plain = points.copy()
        plain[..., self.places] = to_logit(NUMPY, points[..., self.places], self.lengths)[0]
        return plain

    def apply(self, plain: np.ndarray) -> np.ndarray:
        """Invert `undo`."""
        points, logits = plain.copy(), plain[..., self.places]
        left, right = (self.lengths * NUMPY.sigmoid(sign * logits) for sign in (1, -1))
        points[..., self.places] = left + np.log(np.expm1(-left) / np.expm1(-right))
        return points

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """Give the derivative of `undo` in each coordinate."""
        slopes = np.ones_like(point)
        slopes[..., self.places] = np.exp(to_logit(NUMPY, point[..., self.places], self.lengths)[1])
        return slopes
