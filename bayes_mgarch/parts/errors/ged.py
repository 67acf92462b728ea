"""The generalised error distribution (Nelson, 1991), and its skewed form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayes_mgarch.kernels.ged import two_piece_power
from bayes_mgarch.parts.arrays import NUMPY, ROUNDING, Array, Context, Values
from bayes_mgarch.parts.errors.two_piece import XI, TwoPiece
from bayes_mgarch.parts.gaps import Gaps
from bayes_mgarch.parts.parameters import Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

SHAPE = Parameter(
    "shape", (), Prior("LogNormal", mu=0.4, sigma=0.35), 1.5, lower=0.0, closed=False, ceiling=50.0
)
#: Below this shape, the few errors nearest to the peak dominate the Hessian of the likelihood.
_LEAST_SMOOTH_SHAPE = 1.3


def _log_width(xp: Array, shape: Array) -> Array:
    """Give ln a, where the density with variance 1 is proportional to exp(-|t / a|^shape)."""
    return (xp.gammaln(1 / shape) - xp.gammaln(3 / shape)) / 2


@dataclass(frozen=True)
class GED(TwoPiece):
    """The errors are independent and follow the generalised error distribution.

    The density of each component is::

        f(w) ∝ exp(-|w / a|^shape)

    The constant a makes the variance 1. A `shape` of 2 gives the normal distribution, and a `shape`
    of 1 gives the Laplace distribution.

    Notes
    -----
    The default prior of `shape` is LogNormal(0.4, 0.35). All series share one `shape`, unless these
    are the margins of a `Copula`.

    References
    ----------
    Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
    Econometrica 59, 347–370.

    Examples
    --------
    >>> bm.Model(errors=bm.GED())
    Model(variance=GJR(), errors=GED(), mean=Constant())
    """

    smooth: ClassVar[bool] = False

    def parameters(self, layout: Layout) -> list[Entry]:
        return [SHAPE, XI] if self.skewed else [SHAPE]

    def _tail_parameter(self, p: Values) -> Array:
        return p["shape"][..., None]

    def _log_g(self, p: Values, k: Array, t: Array) -> Array:
        xp = p.xp
        log_width = _log_width(p.xp, k)
        return xp.log(k / 2) - log_width - xp.gammaln(1 / k) - (t * xp.exp(-log_width)) ** k

    def _moment(self, p: Values, k: Array, power: Array) -> Array:
        xp = p.xp
        return xp.exp(power * _log_width(xp, k) + xp.gammaln((power + 1) / k) - xp.gammaln(1 / k))

    def _tail(self, k: np.ndarray, t: np.ndarray) -> np.ndarray:
        return special.gammaincc(1 / k, (t * np.exp(-_log_width(NUMPY, k))) ** k) / 2

    def _tail_inverse(self, k: np.ndarray, level: np.ndarray) -> np.ndarray:
        return np.exp(_log_width(NUMPY, k)) * special.gammainccinv(1 / k, 2 * level) ** (1 / k)

    def _surprisal(self, p: Values, k: Array, t: Array) -> Array:
        return p.xp.power_surprisal(t * p.xp.exp(-_log_width(p.xp, k)), k)

    def _decay(self, k: np.ndarray) -> tuple[Array, Array]:
        return k, np.exp(_log_width(NUMPY, k))

    def statistics(self, returns: np.ndarray) -> Context:
        return {ROUNDING: np.array(0.0)}

    def is_rough(self, p: Values) -> bool:
        return bool(p["shape"] < _LEAST_SMOOTH_SHAPE)

    def cusp(self, p: Values) -> str | None:
        if p["shape"] > 1:
            return None
        return f"At a shape of {p['shape']:.3g}, the density of the GED has a cusp at its peak."

    def _terms(self, p: Values) -> tuple[Array, Array, Array, Array, Array]:
        """Give each log constant, the slope and shift of y / a in w, xi, and the shape."""
        xp = p.xp
        k, xi, _, m, s = self._shape(p)
        log_width = _log_width(xp, k)
        constant = xp.log(k * s / (xi + 1 / xi)) - log_width - xp.gammaln(1 / k)
        return (
            constant,
            s * xp.exp(-log_width),
            m * xp.exp(-log_width),
            xi,
            k * xp.ones_like(xi),
        )

    def _decays(self, p: Values, w: Array, terms: list[Array]) -> Array:
        """Give how far each entry's log density is below its peak."""
        slope, shift, xi, k = (term[:, None] for term in terms)
        y = slope * w + shift
        distance = y * p.xp.where(y < 0, -xi, 1 / xi)
        width = p.context.rounding
        rounded = p.xp.sqrt(distance * distance + (slope * width) ** 2)
        return p.xp.where(width > 0, rounded, distance) ** k

    def log_density(self, p: Values, w: Array, n: int) -> Array:
        constant, *terms = self._terms(p)
        return constant.sum() - self._decays(p, w, terms).sum(axis=0)

    def log_density_among(self, p: Values, w: Array, gaps: Gaps) -> Array:
        constant, *terms = self._terms(p)
        # The gaps are moved off the peak, where the density may have no derivative.
        decays = self._decays(p, w + (1 - gaps.present), terms)
        return ((constant[:, None] - decays) * gaps.present).sum(axis=0)

    def total_log_density(self, p: Values, w: Array, n: int) -> Array:
        constant, *terms = self._terms(p)
        exact = constant.sum() * w.shape[-1] - two_piece_power(w, *terms)[0].sum()
        return p.xp.where(p.context.rounding > 0, self.log_density(p, w, n).sum(), exact)

    def draw(self, p: Values, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        k = self._tail_parameter(p)
        return self._skew(
            p, np.exp(_log_width(NUMPY, k)) * rng.gamma(1 / k, size=shape) ** (1 / k), rng
        )

    def equations(self) -> list[str]:
        law = "skewed GED(shape, xi)" if self.skewed else "GED(shape)"
        return [f"w_t ~ independent {law}, with means 0 and variances 1"]


@dataclass(frozen=True)
class SkewGED(GED):
    """The errors are independent and follow a skewed generalised error distribution.

    With g the density of `GED`, the density of each component is::

        y = s w + m
        f(w) = 2 s / (xi + 1 / xi) g(xi y)      if y < 0
        f(w) = 2 s / (xi + 1 / xi) g(y / xi)    otherwise

    The constants m and s give w mean 0 and variance 1. The distribution is symmetric if `xi` is 1,
    and skewed to the left if `xi` is below 1.

    Notes
    -----
    The default prior of `shape` is LogNormal(0.4, 0.35). All series share one `shape`, unless these
    are the margins of a `Copula`. Each series has its own `xi`, whose default prior is
    LogNormal(0, 0.25).

    With several series the skew applies to L_t⁻¹ z_t, where L_t is the Cholesky factor of R_t. The
    model therefore depends on the order of the series. A `Copula` does not.

    References
    ----------
    Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach.
    Econometrica 59, 347–370.

    Fernández, C. and Steel, M. F. J. (1998). On Bayesian modeling of fat tails and skewness.
    Journal of the American Statistical Association 93, 359–371.

    Lambert, P. and Laurent, S. (2001). Modelling financial time series using GARCH-type models and
    a skewed Student density. Mimeo, Université de Liège.

    Examples
    --------
    >>> bm.Model(errors=bm.SkewGED())
    Model(variance=GJR(), errors=SkewGED(), mean=Constant())
    """

    skewed: ClassVar[bool] = True
