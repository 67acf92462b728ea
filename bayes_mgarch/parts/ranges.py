"""How a date's range becomes news about the variance, in the data and on a simulated path.

A range v is scaled by the factor k at which min(k v / h, `CAP`) has the same mean as
min(e² / h, `CAP`). So the expected news follows from the errors' distribution, and no single bar
can move the factor. Here h is a rough variance that needs no parameter.

A simulation draws u = min(k v / h, `CAP`) / `CAP`. Given z, its mean m is linear in the capped z²,
with the slope that the data have. Its probit is normal, u = Φ((Φ⁻¹(m) + √ρ ε) / √(1 - ρ)), which
has exactly that mean, and about the data's spread.
"""

import numpy as np
from scipy import signal, special, stats

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import listed
from bayes_mgarch.parts.arrays import Context, Values

#: A range counts for at most this many times the variance.
CAP = 4.0
#: A series with fewer ranges than this reads none.
FEWEST_RANGES = 20
#: The entries of the context, by series: k over the returns' squared mean deviation or else 0, the
#: share of dates that have a range, the slope, and ρ.
FACTOR = "factor of the range"
COVERAGE = "coverage of the range"
SLOPE = "slope of the range"
SPREAD = "spread of the range"
STATISTICS = FACTOR, COVERAGE, SLOPE, SPREAD
_OF_A_STOCK = 1.0, 1.0, 0.4, 0.25
_OF_CLOSES = 0.0, 0.0, 1.0, 0.0
_ROUNDS = 6


def _average(x: np.ndarray, decay: float) -> np.ndarray:
    """Give the exponential average of the earlier dates."""
    return signal.lfilter([0, 1 - decay], [1, -decay], x - x.mean()) + x.mean()


def _of_series(returns: np.ndarray, ranges: np.ndarray) -> tuple[float, ...]:
    known = ~np.isnan(ranges)
    squares = (returns - returns.mean()) ** 2
    if np.count_nonzero(ranges > 0) < FEWEST_RANGES or not squares[known].any():
        return _OF_CLOSES
    variance = np.full(len(returns), squares.mean())
    factor = 0.5 * np.median(squares[squares > 0]) / np.median(ranges[ranges > 0])
    for _ in range(_ROUNDS):
        news = np.minimum(np.where(known, factor * ranges, squares), 9 * variance)
        variance = 0.3 * _average(news, 0.5) + 0.7 * _average(news, 0.95) + 0.01 * news.mean()
        variance *= np.minimum(squares / variance, 9).mean() / 0.92  # As under a t with 6 degrees.
        x = np.minimum(squares / variance, CAP)[known]
        for _ in range(2):
            factor *= x.mean() / np.minimum(factor * ranges[known] / variance[known], CAP).mean()
    y = np.minimum(factor * ranges[known] / variance[known], CAP)
    slope = np.clip(np.mean((x - x.mean()) * y) / (x.var() + 1e-12), 0.0, 0.9)
    steepness = CAP * stats.norm.pdf(special.ndtri(np.clip(x.mean() / CAP, 0.01, 0.99)))
    return (
        factor / np.sqrt(squares).mean() ** 2,
        known.mean(),
        slope,
        min(np.var(y - slope * x) / steepness**2, 0.8),
    )


def _by_name(rows: list[tuple[float, ...]]) -> Context:
    return dict(zip(STATISTICS, np.transpose(rows).copy(), strict=True))


def statistics(returns: np.ndarray, ranges: np.ndarray | None) -> Context:
    """Give the `STATISTICS` of returns and ranges that are dates by series, with NaN in gaps."""
    if ranges is None:
        return _by_name([_OF_CLOSES] * returns.shape[1])
    columns = zip(returns.T, ranges.T, ~np.isnan(returns.T), strict=True)
    return _by_name([_of_series(own[dates], v[dates]) for own, v, dates in columns])


def typical_statistics(has_ranges: list[bool]) -> Context:
    """Give the `STATISTICS` of a simulation without data."""
    return _by_name([_OF_A_STOCK if marked else _OF_CLOSES for marked in has_ranges])


def remarks(data: Returns, context: Context) -> list[str]:
    """Say which series take their news from ranges, and how many dates fell back on the return."""
    reads = context[FACTOR] > 0
    if data.ranges is None or not reads.any():
        return ["The news is the squared return. Ranges, from read_bars, would forecast better."]
    present = data.present[:, reads]
    count = (np.isnan(data.ranges[:, reads]) & present).sum()
    others = "" if reads.all() else f" {listed(data.frame.columns[~reads])}: there are no ranges."
    return [
        f"The news is each date's range. {count} of {present.sum()} fell back on the squared "
        f"return, as the bar was missing, impossible or flat.{others}"
    ]


def drawn(p: Values, squares: np.ndarray, expected: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Give the news relative to h, from the capped z², the mean of that, and standard normals."""
    if not p[FACTOR].any():
        return squares
    mean = (expected + p[SLOPE] * (squares - expected)) / CAP
    probit = (special.ndtri(mean) + np.sqrt(p[SPREAD]) * noise) / np.sqrt(1 - p[SPREAD])
    return np.where(p[FACTOR] > 0, CAP * special.ndtr(probit), squares)
