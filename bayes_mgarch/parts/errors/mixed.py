"""The distribution of a standardised residual whose variance depends on a hidden regime."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.base import Errors

_MOST_STEPS = 60
_PRECISION = 1e-10


def padded(moments: Sequence[tuple[Array, Array]], size: int) -> list[tuple[Array, Array]]:
    """Add regimes of probability 0, up to this number. A series without any is given one."""
    moments = moments or [(1.0, 1.0)]
    return [*moments, *[(0.0, moments[0][1])] * (size - len(moments))]


def table_of(xp: Any, moments: Sequence[tuple[Array, Array]], axis: int) -> Array:
    """Join the regimes' probabilities and variances into what `Mixed.of` takes.

    Two new axes stand at `axis`. The first holds the probabilities and then the standard deviations
    over that of the mixture. The second is the regime.
    """
    total = sum(share * h for share, h in moments)
    shares = xp.stack([share + 0 * total for share, _ in moments], axis=axis)
    scales = xp.stack([xp.sqrt(h / total) for _, h in moments], axis=axis)
    return xp.stack([shares, scales], axis=axis - 1)


@dataclass(frozen=True, eq=False)
class Mixed(Errors):
    """The errors `law`, times one of the `scales`, which have the probabilities `shares`."""

    law: Errors
    shares: Sequence[Array]
    scales: Sequence[Array]

    @classmethod
    def of(cls, law: Errors, table: np.ndarray) -> "Mixed":
        """Read a NumPy table whose last axes are as in `table_of`, and then the series."""
        return cls(law, *(list(rows) for rows in np.moveaxis(table, (-3, -2), (0, 1))))

    def _mean(self, function: Any, w: Array) -> Array:
        pairs = zip(self.shares, self.scales, strict=True)
        return sum(share * function(w / scale, scale) for share, scale in pairs)

    def log_likelihoods(self, p: Values, w: np.ndarray) -> np.ndarray:
        """Give the log density in each regime. The regime is the last axis but one."""
        logs = [self.law.log_pdf(p, w / scale) - np.log(scale) for scale in self.scales]
        return np.stack(logs, axis=-2)

    def log_pdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        return special.logsumexp(self.log_likelihoods(p, w), -2, np.stack(self.shares, axis=-2))

    def cdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        return self._mean(lambda own, _: self.law.cdf(p, own), w)

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        return self.matching(p, self.law.quantile(p, level))

    def _tail(self, p: Values, w: Array, lower: Any) -> Array:
        """Give the probability under `law` below w where `lower` is true, and otherwise above."""
        xp = p.xp
        s = self.law.surprisal(p, w)
        near = xp.exp(-xp.abs(s))
        return xp.where(s < 0, xp.where(lower, near, 1 - near), xp.where(lower, 1 - near, near))

    def surprisal(self, p: Values, w: Array) -> Array:
        xp = p.xp
        lower = w < 0
        tail = self._mean(lambda own, _: self._tail(p, own, lower), w)
        size = -xp.log(xp.minimum(tail, 1 - tail))
        return xp.where(lower, -1.0, 1.0) * xp.where(tail < 0.5, size, -size)

    def unmixed(self, p: Values, z: np.ndarray) -> np.ndarray:
        """Give the value of `law` that has the rank of z. This is the inverse of `matching`."""
        plain = self.law.at_surprisal(p, self.surprisal(p, z))
        return np.where(self.shares[0] == 1, z, plain)

    @np.errstate(all="ignore")
    def matching(self, p: Values, w: np.ndarray) -> np.ndarray:
        """Give the value that has the rank which w has under `law`.

        It is w times a factor between the least and the largest scale. Newton's method finds the
        factor's logarithm, and bisects where a step would leave that bracket.
        """
        lower = w < 0
        target = np.log(self._tail(p, w, lower))
        low = np.log(np.min(self.scales, axis=0))
        high = np.log(np.max(self.scales, axis=0))
        guess = sum(x * np.log(y) for x, y in zip(self.shares, self.scales, strict=True))
        for _ in range(_MOST_STEPS):
            z = w * np.exp(guess)
            tail = self._mean(lambda own, _: self._tail(p, own, lower), z)
            density = self._mean(lambda own, scale: np.exp(self.law.log_pdf(p, own)) / scale, z)
            excess = np.log(tail) - target
            settled = ~(np.abs(excess) > _PRECISION) | (high - low < _PRECISION)
            if settled.all():
                break
            low = np.where(excess > 0, guess, low)
            high = np.where(excess > 0, high, guess)
            step = guess + excess * tail / (density * np.abs(z))
            step = np.where((step > low) & (step < high), step, (low + high) / 2)
            guess = np.where(settled, guess, step)
        return z

    def drawn(self, w: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Scale w by the regime that a standard normal `noise` picks."""
        left = special.ndtr(noise)
        found = self.scales[0]
        for share, scale in zip(self.shares, self.scales[1:], strict=False):
            left = left - share
            found = np.where(left > 0, scale, found)
        return w * found


def law_at(law: Errors, table: np.ndarray | None) -> Errors:
    """Give the law of the standardised residuals, which is a mixture if there is a table."""
    return law if table is None else Mixed.of(law, table)


def law_along(law: Errors, paths: Sequence[np.ndarray]) -> Errors:
    """Give `law_at` on every date, as a new first axis, from the values of `Filtered.tables`."""
    return law_at(law, np.moveaxis(paths[0], -1, 0) if paths else None)
