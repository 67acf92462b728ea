"""Coordinates for a posterior that piles up near a bound, as persistence does near 1.

The logit stretches such a posterior into a funnel: near the bound the coordinate no longer
affects the likelihood, and away from it a small step matters much. Here a parameter in (0, 1) is
instead (softplus(v) - softplus(v - L)) / L, which is linear in v except within 1 / L of a bound.
With 1 / L near the posterior's width, the funnel is gone. As L falls to 0, v is the logit again.
A parameter above one bound is softplus(v) / L in the same way.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_mgarch.parts.arrays import NUMPY, Array

#: A logit that is known more closely than this is nearly linear across the posterior.
_LEAST_SPREAD = 0.15


class Reparameterisation(NamedTuple):
    """A change of some of the unconstrained coordinates.

    Attributes
    ----------
    between : array of int
        The positions of the changed coordinates whose parameters lie between two bounds.
    lengths : array
        L for each of `between`.
    above : array of int
        The positions of the changed coordinates whose parameters lie above one bound.
    rates : array
        L for each of `above`.
    """

    between: Array
    lengths: Array
    above: Array
    rates: Array

    @classmethod
    def none(cls, *_: np.ndarray) -> "Reparameterisation":
        """Change nothing, whatever the posterior's centre and deviations."""
        return cls(np.zeros(0, int), np.zeros(0), np.zeros(0, int), np.zeros(0))

    @classmethod
    def fitted(
        cls, logits: np.ndarray, logs: np.ndarray, centre: np.ndarray, spread: np.ndarray
    ) -> "Reparameterisation":
        """Suit a posterior with this centre and these deviations, in the marked coordinates."""
        between, above = (np.flatnonzero(x & (spread > _LEAST_SPREAD)) for x in (logits, logs))
        steepness = 1.5 / np.minimum(spread, 2.0)
        lengths = steepness[between] * (2 + 2 * np.cosh(np.clip(centre[between], -15, 15)))
        return cls(between, lengths, above, steepness[above] * np.exp(-centre[above]))

    def images(self, xp: Any, points: Array) -> tuple[Array, Array, Array]:
        """Give the logits and the logs at `points`, and the logs of their derivatives."""
        v = points[..., self.between]
        length = self.lengths
        above = xp.softplus(v - length)
        below = xp.softplus(-v)
        left = xp.log(xp.softplus(v) - above)
        right = xp.log(xp.softplus(length - v) - below)
        slopes = xp.log(length * (1 - xp.exp(-length))) - above - below - left - right
        v = points[..., self.above]
        log = xp.log(xp.softplus(v))
        log_slopes = xp.concatenate([slopes, -xp.softplus(-v) - log], axis=-1)
        return left - right, log - xp.log(self.rates), log_slopes

    def undone(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give PyMC's unconstrained values, and the logs of their derivatives."""
        plain = points.copy("K")
        slopes = np.zeros_like(points)
        changed = np.concatenate([self.between, self.above])
        plain[..., self.between], plain[..., self.above], slopes[..., changed] = self.images(
            NUMPY, points
        )
        return plain, slopes

    def undo(self, points: np.ndarray) -> np.ndarray:
        """Give PyMC's unconstrained values."""
        return self.undone(points)[0]

    def apply(self, plain: np.ndarray) -> np.ndarray:
        """Invert `undo`."""
        points = plain.copy("K")
        logits = plain[..., self.between]
        left, right = (self.lengths * NUMPY.sigmoid(sign * logits) for sign in (1, -1))
        points[..., self.between] = left + np.log(np.expm1(-left) / np.expm1(-right))
        left = self.rates * np.exp(plain[..., self.above])
        points[..., self.above] = left + np.log(-np.expm1(-left))
        return points

    def log_slopes(self, points: np.ndarray) -> np.ndarray:
        """Give the log of the derivative of `undo` in each coordinate."""
        return self.undone(points)[1]
