"""How fast the mean of the variance grows, when the recursion is written in another power.

With y = σ^power and y_t = omega + Σ_k A_k y_{t-k}, the variance is y^s with s = 2 / power. The
persistence is that of the mean of y, and the mean of y^s can be infinite although it is below 1, or
finite although it is not. At one lag the mean of y^s grows by E[A^s]. At more, the root of the
recursion in the norms E[A_k^s]^(1 / s) bounds the growth from one side, by Minkowski's inequality,
and the root in the means E[A_k] bounds it from the other, by Jensen's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors

# The trapezoid rule in the normal score of the shock.
_SCORES = np.linspace(-7, 7, 57)
_WEIGHTS = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()


def nodes(p: Values, errors: Errors) -> np.ndarray:
    """Give the shocks at which `News` is integrated: nodes, then draws, then series."""
    levels = stats.norm.cdf(_SCORES).reshape(-1, *[1] * p["omega"].ndim)
    return errors.quantile(p, levels) * np.ones_like(p["omega"])


@dataclass(frozen=True)
class News:
    """The distribution of each series' news |z|^power, for NumPy draws.

    Attributes
    ----------
    sizes, on_falls
        The news at each of the `nodes`, and the probability that it comes with a fall.
    half_moments
        Gives the means of a power of the news, on rises and on falls.
    """

    sizes: np.ndarray
    on_falls: np.ndarray
    half_moments: Callable[[Array], Sequence[Array]]

    def norm(self, up: Array, down: Array, beta: Array, s: Array) -> np.ndarray:
        """Give E[A^s]^(1 / s), where A = beta + (down on a fall, and otherwise up) × the news."""
        with np.errstate(all="ignore"):
            # The terms that rule the tails and the kink at zero have exact means. Only the smooth
            # remainder is integrated.
            slope = np.where(s > 1, s * beta ** (s - 1), 0.0)

            def remainder(news: np.ndarray) -> np.ndarray:
                return (beta + news) ** s - news**s - slope * news

            smooth = (1 - self.on_falls) * remainder(up * self.sizes)
            smooth = smooth + self.on_falls * remainder(down * self.sizes)
            tails = weighted(up**s, down**s, self.half_moments(s))
            kink = weighted(slope * up, slope * down, self.half_moments(1))
            return (np.tensordot(_WEIGHTS, smooth, 1) + tails + kink) ** (1 / s)


def bounds(by_means: Array, by_norms: Array, exact: Array, s: Array) -> tuple[Array, Array]:
    """Give the lower and the upper bound from the two roots. If `exact`, the second is both."""
    roots = np.where(exact, by_norms, by_means), by_norms
    return np.minimum(*roots) ** s, np.maximum(*roots) ** s


def weighted(up: Array, down: Array, moments: Sequence[Array]) -> np.ndarray:
    """Add the moments on rises and falls. One that is infinite adds nothing at a weight of 0."""
    rises, falls = moments
    return up * np.where(up == 0, 0.0, rises) + down * np.where(down == 0, 0.0, falls)
