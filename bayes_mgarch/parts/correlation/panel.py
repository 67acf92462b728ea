"""The recursion of the `Staged` parts on NumPy arrays, for too many series to hold a path of it."""

from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import NUMPY, Values, diagonal, outer
from bayes_mgarch.parts.base import Correlation
from bayes_mgarch.parts.correlation.news import News, falls_of_date
from bayes_mgarch.parts.correlation.weighted import next_diagonal
from bayes_mgarch.parts.sample import PRESENT, VARIANCES, State

#: A date is forgotten once its weight in Q is below this.
_FORGOTTEN = 1e-8


def absent_news(precision: np.ndarray, y: np.ndarray, absent: np.ndarray) -> News:
    """Give the news of the series at the positions `absent`, where `y` is 0."""
    rows = precision[..., absent, :]
    covariance = np.linalg.inv(rows[..., absent])
    return News(-np.matvec(covariance, np.matvec(rows, y)), covariance)


class Panel:
    """The matrix Q of each draw in `p`, moved through many dates by one matrix product.

    Attributes
    ----------
    a, b, g
        The coefficients, with the draw as their only axis.
    intercept
        The constant term of the recursion, by draw.
    """

    def __init__(self, p: Values, rescales_news: bool) -> None:
        self.corr = p["corr"]
        zeros = np.zeros(len(self.corr))
        self.a = p.get("dcc_a", zeros)
        self.b = p.get("dcc_b", zeros)
        self.g = p.get("dcc_g", zeros)
        self.rescales_news = rescales_news
        self.intercept = (1 - self.a - self.b)[:, None, None] * self.corr
        if self.g.any():
            self.intercept -= self.g[:, None, None] * p["dcc_nbar"]
        self._precision: np.ndarray | None = None

    @property
    def memory(self) -> float:
        """The number of dates on which Q depends."""
        if not (self.a + self.g).any():
            return 0
        decay = np.max(self.a + self.b if self.rescales_news else self.b, initial=_FORGOTTEN)
        return np.ceil(np.log(_FORGOTTEN) / np.log(decay)) if decay < 1 else np.inf

    def _news(self, y: np.ndarray, absent: np.ndarray) -> tuple[News, News]:
        """Give the news of y and of its falls, for the absent series."""
        if self._precision is None:
            self._precision = np.linalg.inv(self.corr)
        plain = absent_news(self._precision, y, absent)
        nobody = np.zeros(len(absent))
        return plain, falls_of_date(Values(NUMPY, {"scale": nobody}), plain, {PRESENT: nobody})

    def advance(
        self, state: State, scores: np.ndarray, present: np.ndarray, variances: Any
    ) -> State:
        """Give Q after some dates. `scores` are dates by draws by series, with 0 in the gaps."""
        if not self.memory:
            return state
        (q,) = state
        a, b, g = (x[:, None] for x in (self.a, self.b, self.g))
        weights = b ** np.arange(len(scores))[::-1]
        squares = diagonal(q)
        q = q * (b ** len(scores))[..., None]
        q += self.intercept * weights.sum(axis=1)[:, None, None]
        means = scores.copy()
        falls = np.minimum(scores, 0.0)
        for t, marks in enumerate(present):
            factors = np.sqrt(squares) if self.rescales_news else np.ones_like(squares)
            expected = scores[t] ** 2
            if (absent := np.flatnonzero(~marks)).size:
                plain, of_falls = self._news(scores[t], absent)
                means[t][:, absent] = plain.mean
                falls[t][:, absent] = of_falls.mean
                covariance = plain.covariance * outer(factors[:, absent])
                expected[:, absent] = plain.mean**2 + diagonal(plain.covariance)
                term = a[..., None] * covariance + g[..., None] * of_falls.covariance
                q[:, absent[:, None], absent] += weights[:, t, None, None] * term
            means[t] *= factors
            squares = next_diagonal(a, b, squares, expected)
        for coefficient, news in ((a, means), (g, falls)):
            if coefficient.any():
                rows = news.swapaxes(0, 1) * np.sqrt(coefficient * weights)[..., None]
                q += rows.mT @ rows
        return (q,)


class FactorPanel:
    """The same for a `Factored` part, whose step needs no matrix."""

    memory = np.inf

    def __init__(self, part: Correlation, p: Values) -> None:
        self._part = part
        self._p = p

    def advance(
        self, state: State, scores: np.ndarray, present: np.ndarray, variances: Any
    ) -> State:
        """Give the state after some dates."""
        for y, marks, h in zip(scores, present, variances, strict=True):
            x = {VARIANCES: h} | ({} if marks.all() else {PRESENT: marks})
            state = self._part.step(self._p, state, None, y, x)
        return state
