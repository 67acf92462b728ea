"""The groups of series from which the second stage learns.

The choice depends on the series' returns, and not on the order of the columns.
"""

import hashlib
import math

import numpy as np

#: There are at least this many pairs, or all of them. More would add little precision.
_ENOUGH_PAIRS = 300
#: Blocks of this size forecast far better than pairs, and no worse than all the series together.
_BLOCK = 25
_MOST_BLOCKS = 4
#: A series joins the blocks if it has this share of the longest series' returns, or is needed.
_LEAST_HISTORY = 0.9
#: The order of the series follows from this many of their first returns.
_DATES_HASHED = 250


def ring_of(returns: np.ndarray) -> np.ndarray:
    """Order the columns by the length of their history, and otherwise by a hash of their signs."""

    def place(i: int) -> tuple[int, bytes]:
        own = returns[~np.isnan(returns[:, i]), i]
        signs = np.sign(own[:_DATES_HASHED]).astype(np.int8)
        return round(10 * len(own) / len(returns)), hashlib.sha256(signs.tobytes()).digest()

    return np.array(sorted(range(returns.shape[1]), key=place))


def choose_pairs(returns: np.ndarray) -> np.ndarray:
    """Pair each series with its nearest neighbours in the ring. A row holds a pair's positions."""
    ring = ring_of(returns)
    n = len(ring)
    reach = math.ceil(_ENOUGH_PAIRS / n)
    if 2 * reach >= n:
        return ring[np.transpose(np.triu_indices(n, 1))]
    return np.vstack([np.c_[ring, np.roll(ring, -step)] for step in range(1, reach + 1)])


def choose_blocks(returns: np.ndarray, most: int = _MOST_BLOCKS) -> np.ndarray:
    """Give blocks of the longest series, which may overlap. A row holds a block's positions."""
    ring = ring_of(returns)[::-1]
    counts = (~np.isnan(returns)).sum(axis=0)[ring]
    size = min(_BLOCK, len(ring), max(len(returns) // 4, 2))
    long = ring[counts >= min(_LEAST_HISTORY * counts.max(), np.sort(counts)[-size])]
    n_blocks = min(math.ceil(len(long) / size), most)
    return np.resize(long, (n_blocks, size))
