"""The targets of a second stage, from its scores."""

import numpy as np
from scipy import linalg

from bayes_mgarch.data.calendar import common_dates
from bayes_mgarch.parts.correlation import incomplete
from bayes_mgarch.parts.correlation.adcc import DELTA
from bayes_mgarch.parts.correlation.weighted import next_diagonal


def rescaled(y: np.ndarray, present: np.ndarray, a: float, b: float) -> np.ndarray:
    """Give the scores times √diag Q, whose correlation is the target of cDCC."""
    squares = np.ones_like(y)
    for t in range(1, len(y)):
        squares[t] = next_diagonal(a, b, squares[t - 1], np.where(present[t - 1], y[t - 1] ** 2, 1))
    return y * np.sqrt(squares)


def sample_targets(
    y: np.ndarray, present: np.ndarray, shrink: bool, falls: bool
) -> dict[str, np.ndarray]:
    """Give `corr`, and with `falls` also `dcc_nbar` and δ, from scores that are 0 in the gaps."""
    corr = incomplete.correlation(y, present, shrink)
    if not falls:
        return {"corr": corr}
    below = np.minimum(y, 0.0)
    nbar = below.T @ below / np.maximum(common_dates(present), 1.0)
    nbar = nbar if present.all() else incomplete.definite(nbar)
    found = {"corr": corr, "dcc_nbar": nbar}
    return found | {DELTA: largest_ratio(found)}


def largest_ratio(targets: dict[str, np.ndarray]) -> np.ndarray:
    """Give δ, the largest eigenvalue of corr⁻¹ dcc_nbar."""
    return np.array(linalg.eigh(targets["dcc_nbar"], targets["corr"], eigvals_only=True)[-1])
