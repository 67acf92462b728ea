"""Made-up prices, and ways to write them."""

import numpy as np
import pandas as pd


def prices(n_dates=60, names=("A", "B"), seed=0, start="2019-12-16", level=990.0):
    """Prices in cents that cross 1,000, so that some have a thousands mark and some have none."""
    steps = np.random.default_rng(seed).normal(0, 0.01, (n_dates, len(names)))
    dates = pd.bdate_range(start, periods=n_dates, name="date")
    return pd.DataFrame(level * np.exp(steps.cumsum(axis=0)), dates, list(names)).round(2)


def returns_of(table):
    return 100 * np.log(table).diff().iloc[1:]


def quotes(close):
    """The open, high, low, close, adjusted close and volume around a series of closes."""
    rng = np.random.default_rng(1)
    first = (close.shift().bfill() * rng.normal(1, 0.002, len(close))).round(2)
    fields = {
        "Open": first,
        "High": np.maximum(first, close) + 1.25,
        "Low": np.minimum(first, close) - 1.25,
        "Close": close,
        "Adj Close": (close * np.linspace(0.8, 1, len(close))).round(4),
        "Volume": rng.integers(10**6, 10**8, len(close)),
    }
    return pd.DataFrame(fields)


def text(table, date="%Y-%m-%d", number="{:.2f}".format, separator=",", corner="Date"):
    spell = date if callable(date) else lambda day: day.strftime(date)
    rows = [[corner, *table.columns]]
    rows += [[spell(day), *map(number, row)] for day, row in zip(table.index, table.to_numpy())]  # noqa: B905
    return "".join(
        separator.join(f'"{cell}"' if separator in cell else cell for cell in row) + "\n"
        for row in rows
    )


def assert_same(read, expected, names=None):
    assert list(read.columns) == list(names or expected.columns)
    assert list(read.index) == list(expected.index)
    np.testing.assert_allclose(read.to_numpy(), expected.to_numpy().reshape(read.shape), atol=1e-9)
