"""Student's t errors, and their skewed form.

For several series, the skewed t is that of Bauwens and Laurent (2005). It skews each component of a
spherical t separately.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_mgarch.kernels import student
from bayes_mgarch.kernels.density import two_piece_student, two_piece_student_among
from bayes_mgarch.parts.arrays import KERNEL, Array, Values, outer
from bayes_mgarch.parts.errors.two_piece import XI, TwoPiece, gauss_legendre
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.parameters import Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

NU = Parameter(
    "nu",
    (),
    Prior("Gamma", alpha=2, beta=0.1),
    8.0,
    lower=2.0,
    closed=False,
    size=5.0,
    ceiling=100.0,
)
_NODES, _WEIGHTS = gauss_legendre(11)
_LOG_PI = np.float64(math.log(math.pi))


def _log_constant(p: Values, nu: Array, n: Array) -> Array:
    """Give the log density at 0 of the spherical t with unit variances."""
    xp = p.xp
    return xp.gammaln((nu + n) / 2) - xp.gammaln(nu / 2) - n / 2 * (_LOG_PI + xp.log(nu - 2))


@dataclass(frozen=True)
class StudentT(TwoPiece):
    """The errors follow Student's t distribution, scaled to variance 1.

    With `nu` > 2 degrees of freedom and N series, the joint density is::

        f(w) ∝ (1 + w' w / (nu - 2))^(-(nu + N) / 2)

    Notes
    -----
    The default prior of `nu` is Gamma(2, 0.1), truncated to values above 2. All series share one
    `nu`, unless these are the margins of a `Copula`.

    References
    ----------
    Ardia, D. and Hoogerheide, L. F. (2010). Bayesian estimation of the GARCH(1,1) model with
    Student-t innovations. The R Journal 2(2), 41–47.

    Bauwens, L. and Laurent, S. (2005). A new class of multivariate skew densities, with application
    to generalized autoregressive conditional heteroscedasticity models. Journal of Business &
    Economic Statistics 23, 346–354.

    Examples
    --------
    >>> bm.Model(errors=bm.StudentT())
    Model(variance=GJR(), errors=StudentT(), mean=Constant())
    """

    spherical: ClassVar[bool] = True
    heavy: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        return [NU]

    def _tail_parameter(self, p: Values) -> Array:
        return p["nu"][..., None]

    def _log_g(self, p: Values, k: Array, t: Array) -> Array:
        return _log_constant(p, k, 1) - (k + 1) / 2 * p.xp.log1p(t * t / (k - 2))

    def _moment(self, p: Values, k: Array, power: Array) -> Array:
        xp = p.xp
        logs = xp.gammaln((power + 1) / 2 + 0 * k) + xp.gammaln(xp.maximum(k - power, 0.0) / 2)
        return xp.exp(power / 2 * xp.log(k - 2) + logs - xp.gammaln(k / 2) - _LOG_PI / 2)

    def _tail(self, k: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.exp(-student.surprisal(t * np.sqrt(k / (k - 2)), 1 / k))

    def _tail_inverse(self, k: np.ndarray, level: np.ndarray) -> np.ndarray:
        return -special.stdtrit(k, level) * np.sqrt((k - 2) / k)

    def _surprisal(self, p: Values, k: Array, t: Array) -> Array:
        return p.xp.t_surprisal(t * p.xp.sqrt(k / (k - 2)), 1 / k)

    def _at_surprisal(self, p: Values, k: Array, s: Array) -> Array:
        return p.xp.t_quantile(s, 1 / k) * p.xp.sqrt((k - 2) / k)

    def _decay(self, k: np.ndarray) -> tuple[Array, Array]:
        return 0, 1.0

    def moment_limit(self, p: Values) -> Array:
        return p["nu"][..., None]

    def _log_normaliser(self, p: Values, xi: Array, s: Array, n: int) -> Array:
        return _log_constant(p, p["nu"], n) + p.xp.log(2 * s / (xi + 1 / xi)).sum()

    def log_density(self, p: Values, w: Array, n: int) -> Array:
        nu, xi, _, m, s = self._shape(p)
        if p.xp is KERNEL:
            root = p.xp.sqrt(nu - 2)
            logs = two_piece_student_among(w, p.xp.ones_like(w), s / root, m / root, xi)[0]
        else:
            y = s[:, None] * w + m[:, None]
            k = y * p.xp.where(y < 0, xi[:, None], 1 / xi[:, None])
            logs = p.xp.log(1 + (k**2).sum(axis=0) * (1 / (nu - 2)))
        return self._log_normaliser(p, xi, s, n) - (nu + n) / 2 * logs

    def total_log_density(self, p: Values, w: Array, n: int) -> Array:
        nu, xi, _, m, s = self._shape(p)
        root = p.xp.sqrt(nu - 2)
        decay = two_piece_student(w, s / root, m / root, xi, np.zeros(1))[0][0]
        return w.shape[-1] * self._log_normaliser(p, xi, s, n) - (p["nu"] + n) / 2 * decay

    def _log_normalisers(self, p: Values, n: int) -> tuple[Array, Array]:
        """Give the normaliser's term for each number of series from 0 to n, and each series'."""
        _, xi, _, _, s = self._shape(p)
        return _log_constant(p, p["nu"], np.arange(n + 1.0)), p.xp.log(2 * s / (xi + 1 / xi))

    def log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        nu, xi, _, m, s = self._shape(p)
        y = (s[:, None] * w + m[:, None]) * gaps.present
        k = y * p.xp.where(y < 0, xi[:, None], 1 / xi[:, None])
        decay = (nu + gaps.sizes) / 2 * p.xp.log(1 + (k**2).sum(axis=0) * (1 / (nu - 2)))
        by_size, by_series = self._log_normalisers(p, gaps.n)
        shared = (by_size[:, None] * gaps.of_size).sum(axis=0)
        return shared + (by_series[:, None] * gaps.present).sum(axis=0) - decay

    def total_log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        nu, xi, _, m, s = self._shape(p)
        root = p.xp.sqrt(nu - 2)
        logs = two_piece_student_among(w, gaps.present, s / root, m / root, xi)[0]
        by_size, by_series = self._log_normalisers(p, gaps.n)
        shared = (by_size * gaps.of_size.sum(axis=1)).sum()
        own = (by_series * gaps.present.sum(axis=1)).sum()
        return shared + own - (p["nu"] * logs.sum() + (gaps.sizes * logs).sum()) / 2

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        nu = self._tail_parameter(p)
        mixing = np.sqrt((nu - 2) / rng.chisquare(nu, (*shape[:-1], 1)))
        t = rng.standard_normal(shape) * mixing
        return self._skew(p, np.abs(t), rng) if self.skewed else t

    def draw_more(
        self, p: Values, rng: np.random.Generator, w: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        nu = self._tail_parameter(p)
        squares = nu - 2 + np.vecdot(w, w)[..., None]
        mixing = np.sqrt(squares / rng.chisquare(nu + w.shape[-1], squares.shape))
        return rng.standard_normal(shape) * mixing

    def equations(self) -> list[str]:
        return ["w_t ~ Student t(nu), with unit variances"]


@dataclass(frozen=True)
class SkewT(StudentT):
    """The errors follow a skewed t distribution with mean 0 and variance 1.

    With g the density of `StudentT`, which has `nu` degrees of freedom, the density for one series
    is::

        y = s w + m
        f(w) = 2 s / (xi + 1 / xi) g(xi y)      if y < 0
        f(w) = 2 s / (xi + 1 / xi) g(y / xi)    otherwise

    The constants m and s give w mean 0 and variance 1. The distribution is symmetric if `xi` is 1,
    and skewed to the left if `xi` is below 1. For several series, each component of a multivariate
    t is skewed in this way.

    Notes
    -----
    The default prior of `nu` is Gamma(2, 0.1), truncated to values above 2. All series share one
    `nu`, unless these are the margins of a `Copula`. Each series has its own `xi`, whose default
    prior is LogNormal(0, 0.25).

    With several series the skew applies to L_t⁻¹ z_t, where L_t is the Cholesky factor of R_t. The
    model therefore depends on the order of the series. A `Copula` does not.

    References
    ----------
    Fernández, C. and Steel, M. F. J. (1998). On Bayesian modeling of fat tails and skewness.
    Journal of the American Statistical Association 93, 359–371.

    Lambert, P. and Laurent, S. (2001). Modelling financial time series using GARCH-type models and
    a skewed Student density. Mimeo, Université de Liège.

    Bauwens, L. and Laurent, S. (2005). A new class of multivariate skew densities, with application
    to generalized autoregressive conditional heteroscedasticity models. Journal of Business &
    Economic Statistics 23, 346–354.

    Examples
    --------
    >>> bm.Model(errors=bm.SkewT(), fixed={"nu": 8})
    Model(variance=GJR(), errors=SkewT(), mean=Constant(), fixed={'nu': 8.0})
    """

    spherical: ClassVar[bool] = False
    skewed: ClassVar[bool] = True

    def parameters(self, layout: Layout) -> list[Entry]:
        return [NU, XI]

    def kappa(self, p: Values) -> Array:
        # Split E[(y - m)²] at the mean, and compute the half that contains the mode. The t's
        # half-moments give the part beyond the mode, and quadrature gives the short interval
        # between the mode and the mean.
        xp = p.xp
        nu, xi, mean_abs, m, s = self._shape(p)
        wide = xp.where(xi < 1, 1 / xi, xi)
        gap = xp.where(xi < 1, -m, m)
        beyond = (1 / wide**2 + 2 * gap * mean_abs / wide + gap**2) / (2 * wide)
        density = xp.exp(self._log_g(p, nu[..., None], (gap / wide)[..., None] * _NODES))
        between = gap**3 * (density * (_WEIGHTS * (1 - _NODES) ** 2)).sum(axis=-1)
        half = 2 / (xi + 1 / xi) * (beyond + between) / s**2
        return xp.where(xi < 1, 1 - half, half)

    def covariance(self, p: Values, n: int) -> Array:
        # Skewed components share the t's mixing variable, which correlates them a little.
        _, xi, mean_abs, _, s = self._shape(p)
        shared = (np.float64(2 / math.pi) - mean_abs**2)[..., None] * outer((xi - 1 / xi) / s)
        return np.eye(n) + (1 - np.eye(n)) * shared

    def equations(self) -> list[str]:
        return ["w_t ~ skewed t(nu, xi), with means 0 and variances 1"]
