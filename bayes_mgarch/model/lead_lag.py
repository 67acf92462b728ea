"""Find which terms of a synchronised mean some returns need, and estimate their weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from bayes_mgarch.data.calendar import common_dates, first_to_last
from bayes_mgarch.data.checks import MIN_DATES
from bayes_mgarch.data.timing import Links, Timing
from bayes_mgarch.limits import MANY_SERIES
from bayes_mgarch.parts.arrays import outer, spectral_radius
from bayes_mgarch.parts.correlation import incomplete

#: Time zones show in a lagged correlation that exceeds the reverse one by this much. It must also
#: be significant at this level, over all the pairs together.
_STRONG_LAG = 0.12
_LEVEL = 0.001
#: Time zones part the series in two, which makes many such pairs: this many for each series.
_PAIRS_FOR_EACH = 0.2
#: Two series are of different markets if only one trades on this share of their dates. Markets
#: need a weak lag alone, at this level.
_OWN_HOLIDAYS = 0.01
_LEVEL_OF_MARKETS = 0.05
#: Where some markets lead, another one follows if its lag is this large, and this many errors.
_WEAK_LAG = 0.06
_STANDARD_ERRORS = 2.5
#: Gaps are holidays too if a `catch_up` of 1 raises the log-likelihood by this much.
_LOG_RATIO = 2.0
#: A lead is a regression on at most this many principal components of the news.
COMPONENTS = 20
_ROUNDS = 5
#: The weights are shrunk if they would pass on more than this share of old news each date.
_LARGEST_ROOT = 0.9
#: A series needs this many returns that span closed dates for `catch_up`, and this many for
#: `closed_variance`. The standard error of its `catch_up` must be below the third number.
_FEWEST_FOR_MEAN = 3
_FEWEST_FOR_VARIANCE = 8
_LARGEST_ERROR = 1.0


class _Lags:
    """The correlations of each series with the others' previous scores, which are 0 in the gaps.

    `regular` marks the returns that span one date.
    """

    def __init__(self, z: np.ndarray, present: np.ndarray, regular: np.ndarray) -> None:
        later = (z * regular)[1:]
        counts = np.maximum(regular[1:].T.astype(float) @ present[:-1], 1.0)
        self.values = later.T @ z[:-1] / counts
        self._errors = np.sqrt(later.T**2 @ z[:-1] ** 2) / counts
        #: By how much each exceeds the lag in the other direction.
        self.one_way = np.sign(self.values) * (self.values - self.values.T)

    def noise(self, level: float) -> np.ndarray:
        """Give the sizes that chance alone exceeds with this probability, over all the pairs."""
        return -special.ndtri(level / (2 * self.values.size)) * self._errors

    def marked(self, least: float, level: float) -> np.ndarray:
        """Mark the lags that are significant, and one way by at least so much."""
        return (np.abs(self.values) > self.noise(level)) & (self.one_way > least)


def _markets(present: np.ndarray) -> np.ndarray:
    """Number each series' market. The series of one market share their holidays."""
    if present.all():
        return np.zeros(present.shape[1], dtype=int)
    alive = first_to_last(present)
    alone = (alive & ~present).T.astype(float) @ present
    return csgraph.connected_components(alone + alone.T < _OWN_HOLIDAYS * common_dates(alive))[1]


def _between_markets(
    z: np.ndarray, present: np.ndarray, regular: np.ndarray, markets: np.ndarray
) -> np.ndarray:
    """Mark the pairs of series whose markets lag.

    A market's principal component lacks the noise of single stocks, and makes few tests.
    """
    members = markets[:, None] == np.unique(markets)
    indices = [z[:, own] @ np.linalg.eigh(z[:, own].T @ z[:, own])[1][:, -1] for own in members.T]
    present, regular = present @ members, regular @ members
    lags = _Lags(incomplete.standardised(np.transpose(indices), present), present, regular)
    return lags.marked(_WEAK_LAG, _LEVEL_OF_MARKETS)[np.ix_(markets, markets)]


def _followers(z: np.ndarray, present: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """Mark the series that lag others strongly and one way."""
    lags = _Lags(z, present, regular)
    strong = lags.marked(_STRONG_LAG, _LEVEL)
    if strong.sum() < _PAIRS_FOR_EACH * len(strong):
        # A few pairs among many may be thinly traded stocks.
        strong &= lags.one_way - lags.noise(_LEVEL) > _STRONG_LAG
    markets = _markets(present)
    is_settled = np.zeros(len(markets), dtype=bool)
    if markets.any():
        between = _between_markets(z, present, regular, markets)
        strong |= between
        # Among the many stocks of a leading market, some would pass the next test by chance.
        is_settled = between.any(axis=0) & (np.bincount(markets)[markets] > 1)
    leaders = strong.any(axis=0)
    if not leaders.any():
        return leaders
    # One index of the leaders makes one test for each series, which is far more powerful.
    axes = np.linalg.svd((lags.values * strong)[:, leaders], full_matrices=False)[2]
    index = z[:, leaders] @ axes[0]
    later = (z * regular)[1:]
    open_dates = present[:, leaders].any(axis=1)
    index /= np.sqrt(np.mean(index[open_dates] ** 2))
    counts = np.maximum(open_dates[:-1].astype(float) @ regular[1:], 1.0)
    lag, reverse, together = np.array([index[:-1] @ later, index[1:] @ z[:-1], index @ z]) / counts
    # Each lag is net of what the follower knew already, from its own last return.
    own = (later * z[:-1]).sum(axis=0) / counts, index[1:] @ index[:-1] / open_dates.sum()
    spread = np.sqrt(np.maximum(1 - together**2, 0.1))
    lag, reverse = (lag - together * own[0]) / spread, (reverse - together * own[1]) / spread
    is_significant = np.abs(lag) * np.sqrt(counts) > _STANDARD_ERRORS
    follows = is_significant & (np.sign(lag) * (lag - reverse) > _WEAK_LAG)
    return strong.any(axis=1) | (follows & ~is_settled)


def _moving_average(
    y: np.ndarray, precision: np.ndarray, regular: np.ndarray, followers: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit the followers' reactions, and give the weights, their decay and the news in `y`.

    Each round regresses on the last one's news. `precision` is the inverse of each volatility.
    """
    weights = np.zeros((y.shape[1],) * 2)
    late = np.zeros_like(y)
    roots = (precision * regular)[1:]
    for _ in range(_ROUNDS):
        news = y - late
        axes = np.linalg.eigh(news.T @ news)[1][:, -COMPONENTS:]
        earlier = news[:-1] @ axes
        older = late[:-1] * roots
        decay = np.sum(older * (y[1:] - news[:-1] @ weights.T) * roots) / (np.sum(older**2) + 1e-9)
        decay = np.clip(decay, 0.0, _LARGEST_ROOT / 2)
        rest = y[1:] * roots - decay * older
        for i in np.flatnonzero(followers):
            dates = regular[1:, i]
            slopes, _ = incomplete.ridge((earlier * roots[:, i, None])[dates], rest[dates, i])
            weights[i] = axes @ slopes
        size = spectral_radius(weights[np.ix_(followers, followers)])
        weights /= max(size / (_LARGEST_ROOT - decay), 1.0)
        late[1:] = news[:-1] @ weights.T + decay * late[:-1]
    return weights, decay, y - late


def _mean(values: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Average each series' positive values over its marked dates. The result is never 0."""
    return np.maximum((values * marks).sum(axis=0), 1e-12) / np.maximum(marks.sum(axis=0), 1)


def _after_closures(timing: Timing, returns: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Mark the series that need `catch_up`, and those that need `closed_variance`.

    One series has too few holidays to show that its returns span them, so all are tested together.
    In different time zones, gaps are taken to be holidays without a test.
    """
    late, missed, closed = timing.paths.swapaxes(0, 1)
    present = ~np.isnan(returns)
    spans, others = present & (closed > 0), present & (closed <= 0)
    surprises = np.nan_to_num(returns - late)
    precision = precision / np.sqrt(_mean((surprises * precision) ** 2, others))
    z, c = surprises * precision, missed * precision * spans
    # Series that share a holiday are correlated, so each date counts once.
    moves = (z * c).sum(axis=1)
    excess = ((np.abs(z) - _mean(np.abs(z), others)) * spans).sum(axis=1)
    is_clear = any(x.sum() > _STANDARD_ERRORS * np.linalg.norm(x) for x in (moves, excess))
    is_likelier = moves.sum() - (c * c).sum() / 2 > _LOG_RATIO
    if not (is_clear or is_likelier or timing.links.lead_weights.any()):
        return np.zeros((2, returns.shape[1]), dtype=bool)
    covariance = timing.links.news_covariance
    information = (c * c).sum(axis=0) * np.diag(covariance) * np.diag(np.linalg.inv(covariance))
    counts = spans.sum(axis=0)
    is_known = (counts >= _FEWEST_FOR_MEAN) & (information > _LARGEST_ERROR**-2)
    return np.array([is_known, counts >= _FEWEST_FOR_VARIANCE])


def timing_of(returns: np.ndarray, stated: np.ndarray, given: Mapping[str, Any]) -> Timing | None:
    """Give the timing of returns that are dates by series, or None if no term is on.

    `stated` holds, as `TERMS` by series, a term's value, or NaN where the data are to decide.
    `given` may hold any of the links' weights, which then replace the sample's.
    """
    present = ~np.isnan(returns)
    terms, is_open = np.nan_to_num(stated) != 0, np.isnan(stated)
    if not (terms.any() or is_open.any()):
        return None
    regular = present & np.pad(present[:-1], ((1, 0), (0, 0)), constant_values=True)
    y = incomplete.standardised(returns, present)
    usable = (regular.sum(axis=0) >= MIN_DATES) & y.any(axis=0)
    precision = 1 / incomplete.local_deviations(y, present)
    z = incomplete.standardised(y * precision, present) * usable
    terms[0] |= is_open[0] & usable & _followers(z, present, regular)
    reopens = present & ~regular & (present.cumsum(axis=0) > 1)
    may_span = is_open[1:].any() and reopens.sum(axis=0).max() >= _FEWEST_FOR_MEAN
    if not (terms.any() or may_span):
        return None

    def correlation(values: np.ndarray) -> np.ndarray:
        found = np.eye(len(usable))
        if usable.sum() > 1:
            own = (
                (values * precision)[:, usable],
                regular[:, usable],
                bool(usable.sum() > MANY_SERIES),
            )
            found[np.ix_(usable, usable)] = incomplete.definite(incomplete.correlation(*own))
        return found

    corr = correlation(y)
    weights, decay, news = np.zeros_like(corr), 0.0, y
    if terms[0].any():
        filled = incomplete.completed(y * usable, present, corr)[0]
        weights, decay, news = _moving_average(filled, precision, regular, terms[0] & usable)
        corr = correlation(news)
    scale = np.where(usable, np.nanstd(np.where(usable, returns, 0.0), axis=0), 1.0)
    # The sizes of the news are compared where the correlations were: net of the volatility.
    after, before = (_mean((x * precision) ** 2, regular) for x in (news, y))
    sizes = scale * np.sqrt(after / before)
    sample = weights * scale[:, None] / scale, np.array(decay), corr * outer(sizes)
    links = replace(Links(terms, *sample), **given)
    if not may_span:
        return Timing.of(links, returns)
    timing = Timing.of(replace(links, terms=np.ones_like(terms)), returns)
    terms[1:] |= is_open[1:] & usable & _after_closures(timing, returns, precision / scale)
    links = replace(links, terms=terms)
    if terms[1].any():
        return replace(timing, links=links)
    return Timing.of(links, returns) if terms.any() else None
