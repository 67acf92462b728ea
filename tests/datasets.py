"""Real returns for tests: those that `arch` ships, and third-party files where they are at hand."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_mgarch.commands.demo import index_returns

ROOT = Path(__file__).parent.parent
indices = cache(index_returns)


def sp500():
    return indices()["S&P 500"]


def reference_path(name):
    folder = Path(os.environ.get("BAYES_MGARCH_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / name).exists():
        pytest.skip(f"{name} is not in {folder}; set BAYES_MGARCH_REFERENCE_DATA to its folder")
    return folder / name


def reference(name):
    table = pd.read_csv(reference_path(name))
    if table.columns[0].lower() == "date":
        table = table.set_index(pd.to_datetime(table.pop(table.columns[0])))
    return table


def log_returns(prices):
    return 100 * np.log(prices.dropna()).diff().dropna()


def dax_ftse():
    return log_returns(reference("dax_ftse_close.csv").loc["1998":"2004"])


def dow7():
    return log_returns(reference("dow7_adjclose_1998_2008.csv"))


def four_markets():
    return {
        "S&P 500": sp500(),
        "Nikkei": reference("nikkei.csv")["ret"],
        "Bitcoin": log_returns(reference("crypto.csv")["BTC"]),
        "EUR/USD": log_returns(reference("fx_ecb.csv")["EURUSD"]),
    }


def with_financial_conditions():
    """The S&P 500, and the Chicago Fed's weekly index from a year before it."""
    table = reference("mfgarch_macro.csv")
    return table["return"].loc["1972-01-03":], table["nfci"]
