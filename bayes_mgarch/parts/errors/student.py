"""Student's t errors, and their skewed form.

The skew is Fernández and Steel's (1998), standardised as by Lambert and Laurent (2001). For several
series it is Bauwens and Laurent's (2005): the components of a spherical t, each skewed alone.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_mgarch.kernels.density import two_piece_student
from bayes_mgarch.parts.arrays import Array, Values, outer
from bayes_mgarch.parts.base import Errors
from bayes_mgarch.parts.parameters import EACH, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

NU = Parameter(
    "nu",
    (),
    Prior("Gamma", alpha=2, beta=0.1),
    8.0,
    lower=2.0,
    closed=False,
    size=5.0,
    ceiling=500.0,
)
XI = Parameter(
    "xi", EACH, Prior("LogNormal", mu=0.0, sigma=0.25), 1.0, lower=0.0, closed=False, size=0.2
)
SKEWNESS = Hypothesis("skewness", {"xi": 1.0}, -1, "the left tail is the longer one")

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(11)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_LOG_PI = np.float64(math.log(math.pi))


def _log_constant(p: Values, nu: Array, n: int) -> Array:
    """The log density at 0 of the spherical t with unit variances."""
    xp = p.xp
    return xp.gammaln((nu + n) / 2) - xp.gammaln(nu / 2) - n / 2 * (_LOG_PI + xp.log(nu - 2))


@dataclass(frozen=True)
class StudentT(Errors):
    """Student's t with `nu` > 2 degrees of freedom, scaled to variance 1.

    The default prior of `nu` is Gamma(2, 0.1), cut at 2. Several series share one `nu`.
    """

    spherical: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        return [NU]

    def _shape(self, p: Values) -> tuple[Array, Array, Array, Array, Array]:
        """Give nu, xi, E|t|, and the mean m and deviation s before standardising."""
        xp, nu = p.xp, p["nu"][..., None]
        xi = p["xi"] if "xi" in p else xp.ones_like(p["scale"])
        mean_abs = 2 * (nu - 2) / (nu - 1) * xp.exp(_log_constant(p, nu, 1))
        m = mean_abs * (xi - 1 / xi)
        return nu, xi, mean_abs, m, xp.sqrt(xi**2 + 1 / xi**2 - 1 - m**2)

    def _log_normaliser(self, p: Values, xi: Array, s: Array, n: int) -> Array:
        return _log_constant(p, p["nu"], n) + p.xp.log(2 * s / (xi + 1 / xi)).sum()

    def log_density(self, p: Values, w: Array, n: int) -> Array:
        nu, xi, _, m, s = self._shape(p)
        y = s[:, None] * w + m[:, None]
        k = y * p.xp.where(y < 0, xi[:, None], 1 / xi[:, None])
        decay = (nu + n) / 2 * p.xp.log1p((k**2).sum(axis=0) / (nu - 2))
        return self._log_normaliser(p, xi, s, n) - decay

    def fast_log_density(self, p: Values, w: Array, n: int) -> Array:
        nu, xi, _, m, s = self._shape(p)
        terms = p.xp.stack([self._log_normaliser(p, xi, s, n), (p["nu"] + n) / 2])
        root = p.xp.sqrt(nu - 2)
        return two_piece_student(w, s / root, m / root, xi, terms)[0]

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        nu, xi, _, m, s = self._shape(p)
        mixing = np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))
        side = np.where(rng.random(shape) < xi**2 / (1 + xi**2), xi, -1 / xi)
        return (np.abs(rng.standard_normal(shape)) * mixing * side - m) / s

    def cdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        nu, xi, _, m, s = self._shape(p)
        y = (s * w + m) * np.sqrt(nu / (nu - 2))
        tail = 2 / (1 + xi**2) * special.stdtr(nu, np.where(y < 0, y * xi, -y / xi))
        return np.where(y < 0, tail, 1 - xi**2 * tail)

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        nu, xi, _, m, s = self._shape(p)
        left = level < 1 / (1 + xi**2)
        t = special.stdtrit(nu, (1 + xi**2) / 2 * np.where(left, level, (1 - level) / xi**2))
        return (np.where(left, t / xi, -t * xi) * np.sqrt((nu - 2) / nu) - m) / s

    def equations(self) -> list[str]:
        return ["w_t ~ Student t(nu), with unit variances"]


@dataclass(frozen=True)
class SkewT(StudentT):
    """The skewed t with mean 0 and variance 1. `xi` = 1 is symmetric, and `xi` < 1 skews left.

    `nu` is as for `StudentT`; `xi`, one for each series, has a LogNormal(0, 0.25) prior.
    With several series the skew applies to L_t⁻¹ z_t, where L_t is the Cholesky factor of R_t,
    so the model depends on the order of the series.
    """

    spherical: ClassVar[bool] = False

    def parameters(self, layout: Layout) -> list[Entry]:
        return [NU, XI]

    def kappa(self, p: Values) -> Array:
        # Of the two halves of E[(y - m)²], take the one that holds the mode: the t's half-moments
        # give the part beyond the mode, and quadrature the short stretch from there to the mean.
        xp = p.xp
        nu, xi, mean_abs, m, s = self._shape(p)
        wide, gap = xp.where(xi < 1, 1 / xi, xi), xp.where(xi < 1, -m, m)
        beyond = (1 / wide**2 + 2 * gap * mean_abs / wide + gap**2) / (2 * wide)
        t, df = (gap / wide)[..., None] * _NODES, nu[..., None]
        density = xp.exp(_log_constant(p, df, 1) - (df + 1) / 2 * xp.log1p(t**2 / (df - 2)))
        between = gap**3 * (density * (_WEIGHTS * (1 - _NODES) ** 2)).sum(axis=-1)
        half = 2 / (xi + 1 / xi) * (beyond + between) / s**2
        return xp.where(xi < 1, 1 - half, half)

    def covariance(self, p: Values, n: int) -> Array:
        # Skewed components share the t's mixing variable, which correlates them a little.
        _, xi, mean_abs, _, s = self._shape(p)
        shared = (np.float64(2 / math.pi) - mean_abs**2)[..., None] * outer((xi - 1 / xi) / s)
        return np.eye(n) + (1 - np.eye(n)) * shared

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [SKEWNESS]

    def equations(self) -> list[str]:
        return ["w_t ~ skewed t(nu, xi), with means 0 and variances 1"]
