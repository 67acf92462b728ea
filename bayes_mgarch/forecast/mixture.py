"""Risk one step ahead, where the predictive distribution is a mixture over the draws.

Arrays are dates by draws by columns, and a column is a series or a portfolio. A forecast has one
date, and a window of a backtest several.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize.elementwise import find_root

from bayes_mgarch.model.predictive import Predictive
from bayes_mgarch.parts.arrays import Values
from bayes_mgarch.parts.base import Errors


def _gauss(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


#: The nodes and weights of Gauss-Legendre rules on (0, 1), for long and for short intervals.
_LONG = _gauss(24)
_SHORT = _gauss(3)
#: Outcomes are computed about this many at a time, which bounds the memory.
_BLOCK = 4_000_000


@dataclass(frozen=True)
class Mixture:
    """Columns that each draw gives as ``location + scale * w``, or with -w if `flipped`.

    Column i has the distribution of the i-th of the `n` errors.
    """

    errors: Errors
    p: Values
    n: int
    location: np.ndarray
    scale: np.ndarray
    flipped: bool = False

    def _cdf(self, w: np.ndarray) -> np.ndarray:
        full = np.broadcast_to(-w if self.flipped else w, (*w.shape[:-1], self.n))
        below = self.errors.cdf(self.p, full)[..., : w.shape[-1]]
        return 1 - below if self.flipped else below

    def _quantile(self, level: float) -> np.ndarray:
        levels = np.full((1, self.scale.shape[1], self.n), 1 - level if self.flipped else level)
        w = self.errors.quantile(self.p, levels)[..., : self.scale.shape[-1]]
        return -w if self.flipped else w

    def _between(self, low: np.ndarray, high: np.ndarray, rule: tuple) -> np.ndarray:
        """Integrate each draw's distribution function from `low` to `high`, by a Gauss rule."""
        nodes, weights = rule
        values = self._cdf(low + (high - low) * nodes[:, None, None, None])
        return (high - low) * np.tensordot(weights, values, 1)

    def _area(self, w: np.ndarray) -> np.ndarray:
        """Integrate each draw's distribution function up to `w`, which gives E[(w - error)⁺]."""
        # A draw's `w` barely differs between dates, so its long tail is integrated only once.
        anchor = w.mean(axis=0, keepdims=True)
        start = np.minimum(anchor, 0.0)
        u, weights = _LONG
        # This substitution makes even a t's tail smooth, for all nu above 2.
        values = self._cdf(start + 1 - u[:, None, None, None] ** -2)
        area = np.tensordot(2 * weights * u**-3, values, 1)
        if (anchor > 0).any():
            area = area + self._between(start, anchor, _LONG)
        return area if (w == anchor).all() else area + self._between(anchor, w, _SHORT)

    def cdf(self, returns: np.ndarray) -> np.ndarray:
        """Give the predictive probability of a lower return, dates by columns."""
        return self._cdf((returns[:, None] - self.location) / self.scale).mean(axis=1)

    def by_draw(self, level: float) -> np.ndarray:
        """Give the value at risk, and then the expected shortfall, under each draw alone."""
        w = self._quantile(level)
        loss = -(self.location + self.scale * w)
        return np.array([loss, loss + self.scale * self._area(w) / level])

    def risk(self, level: float) -> np.ndarray:
        """Give the mixture's value at risk, and then its expected shortfall, dates by columns."""
        if self.scale.shape[1] == 1:
            return self.by_draw(level)[:, :, 0]
        own = self.location + self.scale * self._quantile(level)
        # The draws' own quantiles bracket the mixture's. Solve on (0, 1), which has no units.
        margin = 1e-6 * self.scale.min(axis=1)
        low = own.min(axis=1) - margin
        width = np.ptp(own, axis=1) + 2 * margin
        trial = np.zeros(low.shape)

        def excess(x: np.ndarray, places: np.ndarray) -> np.ndarray:
            trial.flat[places] = x
            # On the normal scale the function is nearly straight.
            return special.ndtri(self.cdf(low + width * trial).flat[places]) - special.ndtri(level)

        places = np.arange(low.size)
        ends = (np.zeros(low.size), np.ones(low.size))
        root = find_root(excess, ends, args=(places,), tolerances={"fatol": 1e-10}).x
        quantile = low + width * root.reshape(low.shape)
        beyond = self.scale * self._area((quantile[:, None] - self.location) / self.scale)
        return np.array([-quantile, beyond.mean(axis=1) / level - quantile])


def tail_weights(masses: np.ndarray, level: float) -> np.ndarray:
    """Give the weights in the expected shortfall of outcomes with these masses, the worst first.

    They end at the outcome that is the value at risk, which may lie only partly in the tail.
    """
    beyond = np.cumsum(masses) - masses
    count = max(int(np.searchsorted(beyond, level * (1 - 1e-9))), 1)
    return np.diff(beyond[:count], append=level) / level


def sample_risk(returns: np.ndarray, level: float) -> np.ndarray:
    """Give the value at risk, and then the expected shortfall, of samples along the last axis."""
    size = returns.shape[-1]
    weights = tail_weights(np.full(math.ceil(size * level), 1 / size), level)
    worst = np.partition(returns, len(weights) - 1, axis=-1)[..., : len(weights)]
    return 0.0 - np.array([worst[..., -1], worst @ weights])  # A closed series loses 0, not -0.


class OneStep:
    """The distribution of each series, or of the portfolio with these `weights`, one step ahead.

    `now` holds moments as dates by draws by series, and `present` marks the series that trade, as
    dates by series. The others have no gain or loss. With `resampled`, no column counts as known.
    """

    def __init__(
        self,
        now: Predictive,
        weights: np.ndarray | None,
        present: np.ndarray,
        resampled: bool = False,
    ) -> None:
        #: Marks the columns that can move, as dates by columns.
        self.moves = present if weights is None else present @ (weights[:, None] != 0)
        now = now.among(present[:, None])
        if weights is not None:
            now = now.still((present | ~self.moves)[:, None])
        errors = now.laws
        p = now.p
        n = now.mean.shape[-1]
        self.location = now.mean
        self.loadings = np.sqrt(now.variance)[..., None] * now.factor()
        if weights is not None:
            self.location = now.mean @ weights[:, None]
            self.loadings = weights[None] @ self.loadings
        # L_t is triangular, so the first series has the first error alone, whatever the errors.
        first_alone = weights is None or not weights[1:].any()
        #: How many of the columns, from the first on, have a known distribution.
        self.n_known: int
        if resampled or now.has_positive_series:
            self.n_known = 0
        elif not now.is_linear:  # Under a copula, each series has its margin.
            self.n_known = n if weights is None else 0
        elif errors.spherical:
            self.n_known = self.location.shape[-1]
        else:
            self.n_known = 1 if first_alone else 0
        self._nonlinear = None if now.is_linear else now
        self._weights = weights
        self.exact = self.n_known == self.location.shape[-1]
        scale = np.linalg.norm(self.loadings[..., : self.n_known, :], axis=-1)
        flipped = weights is not None and not errors.spherical and weights[0] < 0
        self.mixture = Mixture(errors, p, n, self.location[..., : self.n_known], scale, flipped)

    def _sample(self, t: int, shocks: Any) -> np.ndarray:
        """Give the unknown columns' outcomes, as draws by columns by paths."""
        now = self._nonlinear
        if now is None:
            unknown = slice(self.n_known, None)
            return self.loadings[t, :, unknown] @ shocks + self.location[t, :, unknown, None]
        one = now.select(t)
        w = np.moveaxis(np.broadcast_to(shocks, (*one.mean.shape, shocks.shape[-1])), -1, 0)
        found = (one.returns(x) for x in np.array_split(w, min(1 + w.size // _BLOCK, len(w))))
        weights = self._weights
        values = np.concatenate([x if weights is None else x @ weights[:, None] for x in found])
        return np.moveaxis(values, 0, -1)

    def evaluate(
        self, levels: Sequence[float], shocks: np.ndarray | None, observed: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the risk at each level, and the probability integral transform of any `observed`.

        Unless the distribution is `exact`, it takes `shocks`: draws by series by paths.
        """
        n_dates, _, n_columns = self.location.shape
        known = self.n_known
        risk = np.empty((len(levels), 2, n_dates, n_columns))
        pit = np.empty((n_dates, n_columns))
        if known:
            risk[..., :known] = [self.mixture.risk(level) for level in levels]
            if observed is not None:
                pit[:, :known] = self.mixture.cdf(observed[:, :known])
        for t in range(0 if self.exact else n_dates):
            sample = self._sample(t, shocks).swapaxes(0, 1).reshape(n_columns - known, -1)
            risk[:, :, t, known:] = [sample_risk(sample, level) for level in levels]
            if observed is not None:
                below = np.count_nonzero(sample < observed[t, known:, None], axis=1)
                pit[t, known:] = (below + 0.5) / (sample.shape[1] + 1)
        return np.where(self.moves, risk, 0.0), pit

    def by_draw(self, level: float) -> np.ndarray:
        """Give both risks under each draw alone, of a distribution that is `exact`."""
        return np.where(self.moves[:, None], self.mixture.by_draw(level), 0.0)


def draw_shocks(
    errors: Errors, p: Values, rng: np.random.Generator, n_draws: int, n: int, total: int
) -> np.ndarray:
    """Draw about `total` errors for `OneStep.evaluate`."""
    n_per_draw = math.ceil(total / n_draws)
    return np.moveaxis(errors.draw(p, rng, (n_per_draw, n_draws, n)), 0, -1).copy()
