"""The recursion of DCC and of its relatives whose coefficients weigh each entry of Q.

`panel` and `pairs` run its scalar case in two forms that are faster for many series.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.kernels.lags import varying_recurrence
from bayes_mgarch.parts.arrays import Array, Values, diagonal, outer, pack
from bayes_mgarch.parts.base import Inputs, Sample, State
from bayes_mgarch.parts.correlation import news
from bayes_mgarch.parts.correlation.ccc import LongRunCorrelation
from bayes_mgarch.parts.protocols import Staged, acting_as


def next_diagonal(a: Array, b: Array, current: Array, squares: Array) -> Array:
    """Give the next diagonal of Q in cDCC, from this date's and from z²."""
    return 1 - a - b + (a * squares + b) * current


def rescaling(p: Values, squares: Array) -> Array:
    """Give the path of √diag Q in cDCC, from that of z². It follows `next_diagonal` from 1."""
    a = p["dcc_a"]
    b = p["dcc_b"]
    ones = p.xp.ones_like(squares[:, 0])
    return p.xp.sqrt(varying_recurrence((1 - a - b) * ones, a * squares + b))


@dataclass(frozen=True)
class Weighted(LongRunCorrelation):
    """The base of `DCC`, `ADCC` and `GDCC`. With n = min(z, 0), the recursion is::

        Q_t = corr + A ⊙ (z z' - corr) + G ⊙ (n n' - dcc_nbar) + B ⊙ (Q - corr)

    If the part `rescales_news`, z is first multiplied by √diag Q.
    """

    def _weights(self, p: Values) -> list[Array]:
        """Give A, B and, if there is asymmetry, G, as arrays that broadcast to matrices."""
        raise NotImplementedError

    def _intercept(self, p: Values) -> Array:
        a, b, *g = self._weights(p)
        return (1 - a - b) * p["corr"] - sum(weight * p["dcc_nbar"] for weight in g)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        a, b, *g = self._weights(p)
        plain = news.of_date(p, observed, x)
        products = plain.products()
        if acting_as(self, Staged).rescales_news:
            products = products * outer(p.xp.sqrt(diagonal(current)))
        following = self._intercept(p) + a * products + b * current
        for weight in g:
            following = following + weight * news.falls_of_date(p, plain, x).products()
        return (following,)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        n = sample.n
        gaps = sample.gaps
        a, b, *g = (pack(weight * np.ones((n, n)), n) for weight in self._weights(p))
        plain = news.of_path(p, observed, gaps)
        kinds = [plain, *(news.falls_of_path(p, observed, plain, gaps) for _ in g)]
        if acting_as(self, Staged).rescales_news:
            kinds[0] = news.rescaled(plain, rescaling(p, news.squares(plain, gaps)), gaps)
        terms = pack(self._intercept(p), n), p.xp.stack([a, *g]), b, pack(state[0], n)
        return news.recurrence(p, kinds, gaps, *terms)
