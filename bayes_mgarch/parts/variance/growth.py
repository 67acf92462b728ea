"""How fast the mean of the variance grows, when the recursion is written in another power.

With y = σ^power and y_t = omega + Σ_k A_k y_{t-k}, the variance is y^s with s = 2 / power. The
persistence is that of the mean of y, and the mean of y^s can be infinite although it is below 1, or
finite although it is not. At one lag the mean of y^s grows by E[A^s]. At more, the root of the
recursion in the norms E[A_k^s]^(1 / s) bounds the growth from one side, by Minkowski's inequality,
and the root in the means E[A_k] bounds it from the other, by Jensen's.
"""

import numpy as np
from scipy import stats

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors

# The trapezoid rule in the normal score of the shock.
_SCORES = np.linspace(-7, 7, 57)
_WEIGHTS = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()


class Shocks:
    """Quadrature over each series' shock z, for NumPy draws whose last axis is the series."""

    def __init__(self, p: Values, errors: Errors, power: Array, exponent: Array) -> None:
        levels = stats.norm.cdf(_SCORES).reshape(-1, *[1] * p["omega"].ndim)
        z = errors.quantile(p, levels) * np.ones_like(p["omega"])
        self._fell = z < 0
        self._sizes = np.abs(z) ** power
        self._exponent = exponent
        self._means = errors.half_moments(p, power)
        self._tails = errors.half_moments(p, power * exponent)

    def norm(self, up: Array, down: Array, beta: Array) -> np.ndarray:
        """Give E[A^s]^(1 / s), where A = beta + (up if z ≥ 0 else down) |z|^power."""
        s = self._exponent
        news = np.where(self._fell, down, up) * self._sizes
        with np.errstate(all="ignore"):
            # The terms that rule the tails and the kink at zero have exact means. Only the smooth
            # remainder is integrated.
            slope = np.where(s > 1, s * beta ** (s - 1), 0.0)
            remainder = (beta + news) ** s - news**s - slope * news
            tails = _weighted(up**s, down**s, self._tails)
            kink = _weighted(slope * up, slope * down, self._means)
            return (np.tensordot(_WEIGHTS, remainder, 1) + tails + kink) ** (1 / s)


def _weighted(up: Array, down: Array, moments: tuple[Array, Array]) -> np.ndarray:
    """Add the moments on rises and falls. One that is infinite adds nothing at a weight of 0."""
    rises, falls = moments
    return up * np.where(up == 0, 0.0, rises) + down * np.where(down == 0, 0.0, falls)
