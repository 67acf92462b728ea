"""The flags that say how files of returns are read."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import pandas as pd

from bayes_mgarch.data.files.account import Reading
from bayes_mgarch.data.files.options import (
    DATE_ORDERS,
    DECIMALS,
    DUPLICATES,
    FREQUENCIES,
    KINDS,
    SPLITS,
    Options,
)
from bayes_mgarch.data.reader import read_files
from bayes_mgarch.data.returns import MISSING


def add_reading(parser: ArgumentParser) -> None:
    """Add the files and their flags."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="prices or returns as CSV, Excel, Parquet or Stata; several are joined on their dates",
    )
    add = parser.add_argument_group("reading").add_argument
    add("--columns", nargs="+", metavar="NAME", help="the series to use (default: all)")
    add(
        "--kind",
        choices=KINDS,
        default="auto",
        help="prices become percent log returns, levels are differenced, returns stay as they are",
    )
    add(
        "--missing",
        choices=MISSING,
        default="keep",
        help="keep the dates that only some series have (the default), refuse them, or drop them",
    )
    add(
        "--duplicates",
        choices=DUPLICATES,
        default="raise",
        help="refuse a date that has several rows (the default), or keep its first or its last",
    )
    add(
        "--splits",
        choices=SPLITS,
        default="keep",
        help="keep and name extreme moves (the default), or adjust those near a split's ratio",
    )
    add("--series-column", metavar="NAME", help="the heading of the assets' names or codes")
    add("--frequency", choices=FREQUENCIES, help="aggregate to weeks or to months")
    add("--date-order", choices=DATE_ORDERS, help="the order in dates such as 01/02/03")
    add("--decimal", choices=DECIMALS, metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as cp1250")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by position from 0")


def read_with_record(arguments: Namespace, with_ranges: bool = False) -> Reading:
    """Read the files as the flags say."""
    options = Options(**{field.name: getattr(arguments, field.name) for field in fields(Options)})
    return read_files(arguments.files, arguments.columns, options, with_ranges)


def read(arguments: Namespace, models: Iterable[Any]) -> pd.DataFrame:
    """Read the returns, or bars if a model wants them, and print how they were read."""
    from bayes_mgarch.model.spec import wants_bars

    reading = read_with_record(arguments, any(map(wants_bars, models)))
    reading.warn_of_moves()
    print(reading.line())
    return reading.table
