"""The flags that say how a file of returns is read."""

from argparse import ArgumentParser, Namespace

import pandas as pd

from bayes_mgarch.data.reader import read_returns


def add_reading(parser: ArgumentParser) -> None:
    """Add the file and its flags."""
    parser.add_argument("file", metavar="FILE", help="prices or returns, dates by series")
    parser.add_argument("--columns", nargs="+", metavar="NAME", help="the series to use")
    parser.add_argument("--kind", choices=("auto", "prices", "returns"), default="auto")


def read(arguments: Namespace) -> pd.DataFrame:
    """Read the returns, and say in a line how."""
    returns = read_returns(arguments.file, arguments.columns, arguments.kind)
    print(f"Read {len(returns)} returns of {', '.join(map(str, returns.columns))}.")
    return returns
