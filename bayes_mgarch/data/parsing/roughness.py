"""A measure that tells returns from prices."""

import numpy as np
import pandas as pd


def roughness(values: np.ndarray) -> float:
    """Give one minus the autocorrelation of the ranks: near 0 for prices, near 1 for returns.

    Ranks keep one misprint, or the unit, from deciding the matter.
    """
    ranks = pd.Series(values).rank().to_numpy()
    return float(np.mean(np.diff(ranks) ** 2) / (2 * np.var(ranks))) if np.ptp(ranks) else 1.0
