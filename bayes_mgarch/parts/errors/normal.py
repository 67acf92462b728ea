"""Normal errors."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_mgarch.kernels.student import NORMAL
from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.errors.two_piece import TwoPiece
from bayes_mgarch.parts.gaps import Gaps


@dataclass(frozen=True)
class Normal(TwoPiece):
    """The errors are independent and standard normal.

    The density of each component is::

        f(w) = exp(-w² / 2) / √(2π)

    Notes
    -----
    The distribution has no parameters, and so no priors. Maximising its likelihood is classical
    Gaussian QML.

    References
    ----------
    Bollerslev, T. and Wooldridge, J. M. (1992). Quasi-maximum likelihood estimation and inference
    in dynamic models with time-varying covariances. Econometric Reviews 11, 143–172.

    Examples
    --------
    >>> bm.Model(errors=bm.Normal())
    Model(variance=GJR(), errors=Normal(), mean=Constant())
    """

    spherical: ClassVar[bool] = True

    def log_density(self, p: Values, w: Array, n: int) -> Array:
        return -0.5 * ((w * w).sum(axis=0) + np.float64(n * math.log(2 * math.pi)))

    def total_log_density(self, p: Values, w: Array, n: int) -> Array:
        return (
            -0.5
            * w.shape[-1]
            * (sum(half.sum() for half in p.xp.half_moments(w)) + n * np.log(2 * np.pi))
        )

    def log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        return self.log_density(p, w, 0) - gaps.sizes * (np.log(2 * np.pi) / 2)

    def total_log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        return self.total_log_density(p, w, 0) - gaps.sizes.sum() * (np.log(2 * np.pi) / 2)

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    def _log_g(self, p: Values, k: Array, t: Array) -> Array:
        return -0.5 * (t * t + np.log(2 * np.pi))

    def _moment(self, p: Values, k: Array, power: Array) -> Array:
        return (
            k
            * p.xp.exp(power / 2 * np.log(2.0) + p.xp.gammaln(k * (power + 1) / 2))
            / np.sqrt(np.pi)
        )

    def _tail(self, k: np.ndarray, t: np.ndarray) -> np.ndarray:
        return special.ndtr(-t)

    def _tail_inverse(self, k: np.ndarray, level: np.ndarray) -> np.ndarray:
        return -special.ndtri(level)

    def _surprisal(self, p: Values, k: Array, t: Array) -> Array:
        return p.xp.t_surprisal(t, NORMAL)

    def _at_surprisal(self, p: Values, k: Array, s: Array) -> Array:
        return p.xp.t_quantile(s, NORMAL)

    def _decay(self, k: np.ndarray) -> tuple[Array, Array]:
        return 2, np.sqrt(2)

    def equations(self) -> list[str]:
        return ["w_t ~ Normal(0, I)"]
