"""The news that a market has yet to react to, because it closed earlier or stayed closed.

A date's news e is what its returns hold beyond what was known. The next returns of a market that
closes early repeat some of it, so they follow a moving average (Burns, Engle and Mezrich, 1998).
A closed market has the news that the open ones imply, and makes up for it when it opens.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayes_mgarch.data.calendar import LONGEST_SPAN

#: The parameters that act on the three entries of a `Pending`, in their order.
TERMS = ("lead", "catch_up", "closed_variance")


class Pending(NamedTuple):
    """What is known of each series before a date. The series are the last axis.

    Attributes
    ----------
    late
        The move that follows from earlier news in markets that close later.
    missed
        The move that follows from all the news since it last traded, besides that.
    closed
        The number of dates since it last traded, or -1 if its next return will not span them.
    """

    late: np.ndarray
    missed: np.ndarray
    closed: np.ndarray


@dataclass(frozen=True, eq=False)
class Links:
    """How the series' news is related. These are statistics of the fitted returns.

    Attributes
    ----------
    terms : numpy.ndarray
        Marks the terms that are on, as `TERMS` by series.
    lead_weights : numpy.ndarray
        Entry [i, j] is the effect of the news of series j on the next date's return of series i.
    lead_decay : numpy.ndarray
        The share of that effect that is repeated on each further date, for all series.
    news_covariance : numpy.ndarray
        The covariance matrix of one date's news.
    """

    terms: np.ndarray
    lead_weights: np.ndarray
    lead_decay: np.ndarray
    news_covariance: np.ndarray
    _slopes: dict[bytes, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def among(self, positions: Sequence[int]) -> Self:
        """Give the links among some of the series."""
        pairs = np.ix_(positions, positions)
        terms = self.terms[:, list(positions)]
        return type(self)(
            terms, self.lead_weights[pairs], self.lead_decay, self.news_covariance[pairs]
        )

    @property
    def largest_root(self) -> float:
        """The share of an error in `Pending.late` that each date passes on, in the long run."""
        return np.abs(self.lead_decay - np.linalg.eigvals(self.lead_weights)).max()

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.linalg.inv(self.news_covariance)

    @cached_property
    def _catches_up(self) -> bool:
        return bool(self.terms[TERMS.index("catch_up")].any())

    def _regression(self, absent: np.ndarray) -> np.ndarray:
        """Give the slopes of the absent series' news on that of the others."""
        key = absent.tobytes()
        if key not in self._slopes:
            rows = self._precision[absent]
            self._slopes[key] = -np.linalg.solve(rows[:, absent], rows).T
        return self._slopes[key]

    def start(self) -> Pending:
        """Give what is known before the first date."""
        zeros = np.zeros(len(self.lead_weights))
        return Pending(zeros, zeros, zeros - 1)

    def after(self, before: Pending, returns: np.ndarray, present: np.ndarray | None) -> Pending:
        """Give what is known after a date's returns. `present` marks those that exist, or all."""
        known = before.late + before.missed
        news = returns - known
        missed = closed = np.zeros(len(self.lead_weights))
        if present is not None and not present.all():
            absent = present == 0
            news[..., absent] = 0.0
            news[..., absent] = news @ self._regression(absent)
            spans = absent & (before.closed >= 0) & (before.closed < LONGEST_SPAN - 1)
            closed = np.where(spans, before.closed + 1, -1.0 * absent)
            missed = (known + news) * (spans & self._catches_up)
        return Pending(news @ self.lead_weights.T + self.lead_decay * before.late, missed, closed)


@dataclass(frozen=True, eq=False)
class Timing:
    """The `links`, and the `Pending` of every date, as dates by its three entries by series."""

    links: Links
    paths: np.ndarray

    @classmethod
    def of(cls, links: Links, returns: np.ndarray, known: np.ndarray | None = None) -> Self:
        """Run through returns that are dates by series. The first `paths` may be `known`."""
        known = np.array([links.start()]) if known is None else known[: len(returns)]
        paths = np.empty((len(returns), *known.shape[1:]))
        paths[: len(known)] = known
        present = ~np.isnan(returns)
        has_gaps = (~present.all(axis=1)).tolist()
        pending = Pending(*known[-1])
        for t in range(len(known) - 1, len(returns) - 1):
            pending = links.after(pending, returns[t], present[t] if has_gaps[t] else None)
            paths[t + 1] = pending
        return cls(links, paths)

    def following(self, returns: np.ndarray) -> Pending:
        """Give what is known after the last date, from its returns."""
        return self.links.after(Pending(*self.paths[-1]), returns, ~np.isnan(returns))
