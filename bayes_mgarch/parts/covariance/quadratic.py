"""What BEKK, DVEC, VEC and factor GARCH share.

In all, H_t is an intercept plus linear maps of e e', n n' and the last H, with n = min(e, 0).
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayes_mgarch.kernels.recurrence import outer_recurrence
from bayes_mgarch.parts.arrays import Array, Values, count, matmul, outer, pack
from bayes_mgarch.parts.base import Effort, Errors, Inputs, Limits, Sample, State, Summaries
from bayes_mgarch.parts.correlation import matrix
from bayes_mgarch.parts.covariance import linear
from bayes_mgarch.parts.covariance.whole import Covariance
from bayes_mgarch.parts.parameters import EACH, MATRIX, Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior
from bayes_mgarch.parts.protocols import QmlHints
from bayes_mgarch.parts.variance.lagged import half_life
from bayes_mgarch.parts.variance.power import NEWS_SHARE, PERSISTENCE

TILT = Parameter(
    "tilt", EACH, Prior("Uniform", lower=0, upper=1), 0.4, lower=0.0, upper=1.0, auxiliary=True
)


def intercept_entries(layout: Layout) -> list[Parameter]:
    """List the intercept's diagonal, over the squared scale, and the vine of its correlations."""
    prior = Prior("LogNormal", mu=np.log(0.03).item(), sigma=2.0)
    guess = (0.03, 0.005, 0.3)
    own = Parameter(
        "intercept", EACH, prior, guess, lower=0.0, closed=False, auxiliary=True, leans=True
    )
    return [own, replace(matrix.vine("intercept", layout), leans=True)]


def intercept_factor(p: Values) -> Array:
    """Give the Cholesky factor of the intercept."""
    deviations = p["scale"] * p.xp.sqrt(p["intercept"])
    return deviations[..., None] * matrix.factor(p, p["intercept_vine"], count(p))


def share_entries(dims: tuple[str, ...], asymmetric: bool) -> list[Parameter]:
    """List the persistence, the news share and, with asymmetry, the tilt to negative shocks."""
    entries = [PERSISTENCE, NEWS_SHARE, TILT] if asymmetric else [PERSISTENCE, NEWS_SHARE]
    return [replace(entry, dims=dims) for entry in entries]


def amplitude(p: Values, letter: str, kappa: Array) -> Array:
    """Give the square root of the weight that `letter` names: a, g or b.

    The weights are such that a + kappa g + b equals the persistence.
    """
    xp = p.xp
    if letter == "b":
        return xp.sqrt(p["persistence"] * (1 - p["news_share"]))
    angle = np.pi / 2 * p.get("tilt", xp.asarray(np.array(0.0)))
    news = p["persistence"] * p["news_share"]
    return xp.sqrt(news) * xp.cos(angle) if letter == "a" else xp.sqrt(news / kappa) * xp.sin(angle)


class Quadratic(Covariance):
    """The base of these parts.

    A subclass gives the intercept, and the weights that multiply e e', n n' and H entry by entry.
    The letters a, g and b name these three matrices of weights.
    """

    asymmetric: bool  # Each subclass declares this field itself, to choose its position.

    @property
    def _letters(self) -> str:
        return "agb" if self.asymmetric else "ab"

    def _intercept(self, p: Values) -> Array:
        raise NotImplementedError

    def _weight(self, p: Values, letter: str) -> Array:
        raise NotImplementedError

    def _apply(self, p: Values, letter: str, moments: Array) -> Array:
        return self._weight(p, letter) * moments

    def _next(self, p: Values, news: Array, falls: Array, h: Array) -> State:
        moments = {"a": news, "g": falls, "b": h}
        return (self._intercept(p) + sum(self._apply(p, x, moments[x]) for x in self._letters),)

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return matrix.pairs(layout)

    def effort(self, layout: Layout) -> Effort:
        # The posterior of the intercept's correlations and the persistences is curved, and chains
        # stick there unless their steps are small.
        return Effort(target_accept=0.95, thin=2)

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        return {"kappa": errors.kappa(p) * p.xp.ones_like(p["scale"])}

    def begin(self, p: Values) -> State:
        return (p["first_variance"][..., None] * np.eye(count(p)),)

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        if not isinstance(sample.start, str):
            return super().start(p, observed, sample)
        e = sample.fitted(observed)
        moments, falls = (p.xp.gram(x) / e.shape[-1] for x in (e, p.xp.minimum(e, 0.0)))
        return self._next(p, moments, falls, moments) if sample.start == "sample" else (moments,)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        return self._next(p, outer(observed), outer(p.xp.minimum(observed, 0.0)), current)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        return None if self.asymmetric else self._next(p, state[0], 0.0, state[0])

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        xp = p.xp
        n = sample.n
        *weights, b = (pack(self._weight(p, x) * np.ones((n, n)), n) for x in self._letters)
        news = (
            xp.stack([observed, xp.minimum(observed, 0.0)]) if self.asymmetric else observed[None]
        )
        return outer_recurrence(
            news, pack(self._intercept(p), n), xp.stack(weights), b, pack(state[0], n)
        )

    def _long_run(self, p: Values) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        """Give the persistence with its dimensions, and the long-run variances."""
        own = np.arange(count(p))
        weights = {
            x: (self._weight(p, x) * np.ones((count(p),) * 2))[..., own, own] for x in self._letters
        }
        persistence = weights["a"] + p["kappa"] * weights.get("g", 0.0) + weights["b"]
        with np.errstate(divide="ignore"):
            return (
                EACH,
                persistence,
                self._intercept(p)[..., own, own] / np.maximum(1 - persistence, 0),
            )

    def typical_variance(self, p: Values) -> Array:
        level = self._long_run(p)[2]
        own = np.arange(count(p))
        return np.minimum(level, 1e3 * self._intercept(p)[..., own, own])

    def largest_root(self, p: Values) -> np.ndarray:
        dims, persistence, _ = self._long_run(p)
        return np.abs(persistence if dims else persistence[..., None])

    def summaries(self, p: Values) -> Summaries:
        dims, persistence, level = self._long_run(p)
        return {
            "persistence": (dims, persistence),
            "half_life": (dims, half_life(np.abs(persistence))),
            "long_run_volatility": (EACH, np.sqrt(level)),
        }


class Coupled(Quadratic, QmlHints):
    """The base of symmetric parts that give a lower triangular root of the intercept, and maps."""

    asymmetric = False
    #: The name of the root.
    root: ClassVar[str]

    def _maps(self, p: Values) -> linear.Maps:
        raise NotImplementedError

    def _root_entries(self, layout: Layout) -> list[Entry]:
        root = Derived(self.root, MATRIX, intercept_factor, shown=np.tri(layout.n, dtype=bool))
        return [*intercept_entries(layout), root]

    def _intercept(self, p: Values) -> Array:
        return matmul(p[self.root], p[self.root].swapaxes(-1, -2))

    def _apply(self, p: Values, letter: str, moments: Array) -> Array:
        if self not in p.cache:
            p.cache[self] = self._maps(p)
        return linear.applied(p.cache[self][letter], moments, count(p))

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        return linear.path(p, self._intercept(p), self._maps(p), state, observed)

    def _long_run(self, p: Values) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        return linear.long_run(self._intercept(p), self._maps(p))

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        """Make the root's diagonal positive."""
        signs = np.where(np.diag(p[self.root]) < 0, -1, 1)
        return {} if "intercept" in p else {self.root: p[self.root] * signs}

    def limits(self, p: Values) -> Limits:
        diagonal_only = np.where(np.eye(count(p)), 0.0, -np.inf)
        return {self.root: (diagonal_only, np.inf), "persistence": (0.0, np.inf)}
