"""Flags and output that several commands share.

Commands import the API when they run, so that `--help` and `data` do not wait for PyMC.
"""

from __future__ import annotations

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_mgarch.results.formatting import short

if TYPE_CHECKING:
    from bayes_mgarch.api.model import Model


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError("a seed is a whole number that is not negative")
    return int(text)


def add_model(parser: ArgumentParser) -> None:
    """Add ``--model``."""
    parser.add_argument(
        "--model",
        default="skewt-gjr",
        metavar="NAME_OR_TOML",
        help="a name that `models` lists, or a TOML file (default: %(default)s)",
    )


def find_model(name: str) -> Model:
    """Read a model from its file, or else by its name."""
    from bayes_mgarch.api.model import Model

    is_file = name.lower().endswith(".toml") or Path(name).is_file()
    return (Model.from_file if is_file else Model.named)(name)


def saved_fit(path: str) -> Any:
    """Open a fit from its file, or from the folder that `fit` wrote."""
    from bayes_mgarch.api.loading import load

    return load(Path(path, "fit.nc") if Path(path).is_dir() else path)


def add_seed(parser: ArgumentParser) -> None:
    """Add ``--seed``."""
    parser.add_argument("--seed", type=_seed, help="makes the result repeatable")


def add_sampling(parser: ArgumentParser) -> None:
    """Add the flags of the sampler."""
    parser.add_argument("--draws", type=int, default=1000, help="per chain (default: %(default)s)")
    parser.add_argument("--tune", type=int, help="warm-up draws per chain")
    parser.add_argument("--chains", type=int, default=4, help="(default: %(default)s)")
    parser.add_argument("--target-accept", type=float, help="raise it to remove divergences")
    add_seed(parser)


def sampling(arguments: Namespace) -> dict[str, Any]:
    """Give those flags as arguments of `Model.sample`."""
    names = ("draws", "tune", "chains", "target_accept")
    options = {name: getattr(arguments, name) for name in names}
    return {**options, "random_seed": arguments.seed, "progressbar": sys.stderr.isatty()}


def folder(path: str) -> Path:
    """Make the output folder. Do this before the work, so that a bad path loses none."""
    Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table under its title."""
    print(f"\n{title}\n{table.to_string(float_format=short, na_rep='')}")
