"""Marginal expected shortfall: each series' mean loss where the system is in its tail."""

from collections.abc import Iterable

import numpy as np

#: Batches are added until the last step's error is this share of the losses' mean size.
_TARGET_ERROR = 0.015

#: Each step's gains, as paths by series, and the paths' masses.
type Batch = Iterable[tuple[np.ndarray, np.ndarray]]


def marginal_shortfall(
    batches: Iterable[Batch], system: np.ndarray, level: float, threshold: float | None
) -> tuple[np.ndarray, int, int]:
    """Give MES as steps by series, and the last step's numbers of tail paths and of all paths."""
    sums: np.ndarray = np.zeros(())
    squares: np.ndarray = np.zeros(())
    n_in_tail = n_paths = 0
    for batch in batches:
        rows = []
        for gains, masses in batch:
            market = np.nan_to_num(gains @ system, nan=np.inf)
            edge = threshold or np.quantile(market, level, method="inverted_cdf", weights=masses)
            tail, own = gains[market <= edge], masses[market <= edge]
            rows.append(np.r_[own.sum(), -own @ tail])
        sums = sums + np.array(rows)
        losses = sums[:, 1:] / sums[:, :1]
        squares = squares + own**2 @ (tail + losses[-1]) ** 2
        n_in_tail += len(tail)
        n_paths += len(gains)
        error = np.sqrt(squares.mean()) / np.abs(sums[-1, 1:]).mean()
        if not error > _TARGET_ERROR:
            break
    return losses, n_in_tail, n_paths
