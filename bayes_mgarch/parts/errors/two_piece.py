"""What all error distributions share: a symmetric density g of variance 1, which may be skewed.

The skew is Fernández and Steel's (1998), standardised as by Lambert and Laurent (2001). With
y = s w + m, the density of w is 2 s / (xi + 1/xi) g(xi y) for y < 0, and g(y / xi) otherwise.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_mgarch.parts.arrays import NUMPY, Array, Values
from bayes_mgarch.parts.base import Errors
from bayes_mgarch.parts.parameters import EACH, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

XI = Parameter(
    "xi", EACH, Prior("LogNormal", mu=0.0, sigma=0.25), 1.0, lower=0.0, closed=False, size=0.2
)
SKEWNESS = Hypothesis("skewness", {"xi": 1.0}, -1, "the left tail is the longer one")


def gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the nodes and weights of n-point Gauss-Legendre quadrature on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


# Squared nodes crowd towards 0, where a density may have a cusp.
_ROOTS, _ROOT_WEIGHTS = gauss_legendre(16)
_NODES = _ROOTS**2
_WEIGHTS = 2 * _ROOTS * _ROOT_WEIGHTS
_MOST_AT_ONCE = 500_000
# The double-exponential rule on (0, inf), which copes with tails that fall as a power.
_STEPS = np.arange(-20, 27) / 7
_FAR = np.exp(np.pi / 2 * np.sinh(_STEPS))
_FAR_WEIGHTS = _FAR * np.pi / 2 * np.cosh(_STEPS) / 7


def _two_slopes(x: Array, left: Array, right: Array) -> Array:
    """Multiply by `left` below zero and by `right` above it. NumPy is slow to choose."""
    return x * ((right + left) / 2) + abs(x) * ((right - left) / 2)


def _log_weights(p: Values, xi: Array) -> tuple[Array, Array]:
    """Give the log of the factor by which the skew multiplies the probability of each side."""
    return p.xp.log(2 / (1 + xi**2)), p.xp.log(2 / (1 + 1 / xi**2))


@dataclass(frozen=True)
class TwoPiece(Errors):
    """The base of the error distributions, which are built from a symmetric density g.

    A subclass defines g through `_log_g`, `_moment`, `_tail`, `_tail_inverse` and `_decay`, and
    for a copula `_surprisal` and `_at_surprisal`. Their argument `k` is the parameter that controls
    the tails, and t is a variable with the density g.
    """

    skewed: ClassVar[bool] = False
    #: Whether g is smooth at 0, so that plain Gauss-Legendre nodes integrate it best.
    smooth: ClassVar[bool] = True

    def _tail_parameter(self, p: Values) -> Array:
        """Give k, with an axis that stands for the series."""
        return p.xp.ones_like(p["scale"])

    def _log_g(self, p: Values, k: Array, t: Array) -> Array:
        """Give ln g(t) for t ≥ 0."""
        raise NotImplementedError

    def _moment(self, p: Values, k: Array, power: Array) -> Array:
        """Give E|t|^power."""
        raise NotImplementedError

    def _tail(self, k: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Give the probability beyond t ≥ 0."""
        raise NotImplementedError

    def _tail_inverse(self, k: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Give the t ≥ 0 beyond which the probability is `level`."""
        raise NotImplementedError

    def _surprisal(self, p: Values, k: Array, t: Array) -> Array:
        """Give the signed surprisal of t, which may have either sign."""
        raise NotImplementedError

    def _at_surprisal(self, p: Values, k: Array, s: Array) -> Array:
        """Give the inverse of `_surprisal`."""
        return np.sign(s) * self._tail_inverse(k, np.minimum(np.exp(-np.abs(s)), 0.5))

    def _decay(self, k: np.ndarray) -> tuple[Array, Array]:
        """Give d and a, such that the tails fall as exp(-(t / a)^d). For a power tail, d is 0."""
        raise NotImplementedError

    def _shape(self, p: Values) -> tuple[Array, Array, Array, Array, Array]:
        """Give k, xi, E|t|, and the mean m and standard deviation s of the skewed variable y."""
        k = self._tail_parameter(p)
        xi = p["xi"] if self.skewed else p.xp.ones_like(p["scale"])
        mean_abs = self._moment(p, k, 1.0)
        m = mean_abs * (xi - 1 / xi)
        return k, xi, mean_abs, m, p.xp.sqrt(xi**2 + 1 / xi**2 - 1 - m**2)

    def _skew(self, p: Values, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Turn draws of |t| into draws of w."""
        _, xi, _, m, s = self._shape(p)
        return (
            sizes * np.where(rng.random(sizes.shape) < xi**2 / (1 + xi**2), xi, -1 / xi) - m
        ) / s

    def log_pdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        k, xi, _, m, s = self._shape(p)
        y = s * w + m
        return np.log(2 * s / (xi + 1 / xi)) + self._log_g(p, k, np.where(y < 0, -y * xi, y / xi))

    def cdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        k, xi, _, m, s = self._shape(p)
        y = s * w + m
        tail = 2 / (1 + xi**2) * self._tail(k, np.where(y < 0, -y * xi, y / xi))
        return np.where(y < 0, tail, 1 - xi**2 * tail)

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        k, xi, _, m, s = self._shape(p)
        left = level < 1 / (1 + xi**2)
        t = self._tail_inverse(k, (1 + xi**2) / 2 * np.where(left, level, (1 - level) / xi**2))
        return (np.where(left, -t / xi, t * xi) - m) / s

    def surprisal(self, p: Values, w: Array) -> Array:
        xp = p.xp
        if not self.skewed:
            return self._surprisal(p, self._tail_parameter(p), w)
        k, xi, _, m, s = self._shape(p)
        y = s * w + m
        folded = self._surprisal(p, k, _two_slopes(y, xi, 1 / xi))
        return xp.reweigh(folded, *_log_weights(p, xi))

    def at_surprisal(self, p: Values, s: Array) -> Array:
        if not self.skewed:
            return self._at_surprisal(p, self._tail_parameter(p), s)
        k, xi, _, m, spread = self._shape(p)
        t = self._at_surprisal(p, k, p.xp.unweigh(s, *_log_weights(p, xi)))
        return (_two_slopes(t, 1 / xi, xi) - m) / spread

    def kappa(self, p: Values) -> Array:
        return super().kappa(p) if self.skewed else 0.5

    def below(self, p: Values, x: Array) -> tuple[Array, Array, Array]:
        xp = p.xp
        k, xi, mean_abs, m, s = self._shape(p)
        y = s * x + m
        # The moments of the tail beyond y are g's half-moments minus the integral from 0 to y.
        unit = xp.where(y < 0, -1 / xi, xi)
        reach = (y / unit)[..., None]
        nodes, weights = (_ROOTS, _ROOT_WEIGHTS) if self.smooth else (_NODES, _WEIGHTS)
        # Many draws of many series take a few nodes at a time, which bounds the memory.
        n_pieces = 4 if xp is NUMPY and reach.size > _MOST_AT_ONCE else 1
        inner: list[Array] = [0.0] * 3
        for some, own in zip(np.split(nodes, n_pieces), np.split(weights, n_pieces), strict=True):
            t = reach * some
            mass = reach * own * xp.exp(self._log_g(p, k[..., None], t))
            terms = mass, mass * t, mass * t * t
            inner = [total + term.sum(axis=-1) for total, term in zip(inner, terms, strict=True)]
        weight = 2 * xp.abs(unit) / (xi + 1 / xi)
        y0 = weight * (0.5 - inner[0])
        y1 = weight * unit * (mean_abs / 2 - inner[1])
        y2 = weight * unit**2 * (0.5 - inner[2])
        w1 = (y1 - m * y0) / s
        w2 = (y2 - 2 * m * y1 + m**2 * y0) / s**2
        return xp.where(y < 0, y0, 1 - y0), xp.where(y < 0, w1, -w1), xp.where(y < 0, w2, 1 - w2)

    def half_moments(self, p: Values, power: Array) -> tuple[Array, Array]:
        xp = p.xp
        known = isinstance(power, int | float)
        if known and power == 2:
            kappa = self.kappa(p)
            return 1 - kappa, kappa
        if not self.skewed:
            half = self._moment(p, self._tail_parameter(p), power) / 2
            return half, half
        if known and power == 1:
            half = -self.below(p, 0 * p["scale"])[1]
            return half, half
        k, xi, _, m, s = self._shape(p)
        # Mirror the density so that its wide side is on the right, with the mean `gap` above
        # the mode.
        wide = xp.where(xi < 1, 1 / xi, xi)[..., None]
        gap = xp.where(xi < 1, -m, m)[..., None]
        k = k[..., None]
        exponent = (power * xp.ones_like(xi))[..., None]

        def integral(distance: Array, t: Array, weights: Array) -> Array:
            log_terms = exponent * xp.log(distance + 1e-300) + self._log_g(p, k, t)
            with np.errstate(over="ignore"):  # A moment far beyond the tails' order is infinite.
                total = (weights * xp.exp(log_terms)).sum(axis=-1)
                return total * 2 / (xi + 1 / xi) / s**power

        outer = integral(_FAR, (gap + _FAR) / wide, _FAR_WEIGHTS)
        inner = integral(gap + _FAR, _FAR * wide, _FAR_WEIGHTS)
        inner += integral(gap * _NODES, gap * (1 - _NODES) / wide, gap * _WEIGHTS)
        if xp is NUMPY and self.heavy:  # Quadrature is finite even where the integral is not.
            inner, outer = (np.where(power < k[..., 0], x, np.inf) for x in (inner, outer))
        return xp.where(xi < 1, inner, outer), xp.where(xi < 1, outer, inner)

    def has_exponential_moment(self, p: Values, slope: Array, power: Array) -> Array:
        k, xi, _, _, s = self._shape(p)
        order, width = self._decay(k)
        rate = (s / (width * np.maximum(xi, 1 / xi))) ** order
        return (slope <= 0) | (power < order) | ((power == order) & (slope < rate))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [SKEWNESS] if self.skewed else []
