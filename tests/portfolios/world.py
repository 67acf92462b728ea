"""Markets that watch one random walk, and close at different hours and on different days."""

import numpy as np
import pandas as pd

HOURS = 24


def world(closes, n_dates=1500, seed=1, holidays=0.0, own=0.6):
    """Give returns. `closes` has each market's hour, and `holidays` is its share of closed dates.

    A day's common move has variance 1, and a market's own has the variance `own`², open or not.
    """
    rng = np.random.default_rng(seed)
    common = rng.normal(0, HOURS**-0.5, (n_dates + 1) * HOURS).cumsum().reshape(-1, HOURS)
    logs = common[:, list(closes.values())]
    logs = logs + rng.normal(0, own, logs.shape).cumsum(axis=0)
    closed = rng.random(logs.shape) < holidays
    closed[[0, 1, -1]] = closed[closed.all(axis=1)] = False
    prices = pd.DataFrame(logs, pd.bdate_range("2010-01-01", periods=n_dates + 1), list(closes))
    return prices.mask(closed).apply(lambda column: column.dropna().diff()).iloc[1:]


THREE = {"Tokyo": 6, "London": 16, "New York": 23}
