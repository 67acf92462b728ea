"""Fit skew-t GJR-DCC to the S&P 500 and NASDAQ, print it beside QML, and write a plot."""

from argparse import ArgumentParser, Namespace

import numpy as np
import pandas as pd

from bayes_mgarch.commands import common, folders
from bayes_mgarch.exceptions import DataError


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--out", default="demo-output", metavar="DIR", help="for demo.png")
    common.add_sampling(parser)
    parser.set_defaults(seed=1)


def index_returns() -> pd.DataFrame:
    """Give percent log returns of the two indices, 1999 to 2018, from the `arch` package."""
    try:
        from arch.data import nasdaq, sp500
    except ImportError:
        raise DataError(
            "The demo's data come with the arch package. Install it: pip install arch"
        ) from None
    prices = {"S&P 500": sp500.load()["Adj Close"], "NASDAQ": nasdaq.load()["Adj Close"]}
    return 100 * pd.DataFrame(prices).apply(np.log).diff().dropna()


def run(arguments: Namespace) -> None:
    from bayes_mgarch.present.plots.paths import overview

    returns = index_returns()
    out = folders.prepare(arguments.out)
    print(f"Sampling skew-t GJR-DCC on {len(returns)} days of the S&P 500 and NASDAQ.", flush=True)
    posterior = common.find_model("dcc").sample(returns, **common.sampling(arguments))
    print(posterior.diagnose())
    columns = ["median", "sd", "lower", "upper", "qml", "qml_se", "note"]
    common.show("The posterior, with 95% intervals, beside QML", posterior.compare_qml()[columns])
    folders.write(out, {"demo.png": common.picture(overview(posterior))})
