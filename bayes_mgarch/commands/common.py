"""Flags and output that several commands share.

Commands import the API when they run, so that `--help` and `data` do not wait for PyMC.
"""

from __future__ import annotations

import io
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_mgarch.data.units import UNITS
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.fit.formatting import short

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_mgarch.api.fit import Fit
    from bayes_mgarch.api.model import Model
    from bayes_mgarch.forecast.forecast import Forecast


_WIDTH = 120


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError("a seed is a whole number that is not negative")
    return int(text)


class _Unnamed(str):
    """The name of the model of a user who has named none. It has the default mean of `Model`."""

    __slots__ = ()


def add_model(parser: ArgumentParser) -> None:
    """Add ``--model``, and the flags that change its parts."""
    parser.add_argument(
        "--model",
        default=_Unnamed("skewt-gjr"),
        metavar="NAME_OR_TOML",
        help="a name that `models` lists, or a TOML file (default: %(default)s, synchronized)",
    )
    add_parts(parser)


def add_parts(parser: ArgumentParser) -> None:
    """Add the flags that replace a model's errors and its mean."""
    add = parser.add_argument
    add(
        "--errors", metavar="NAME", help="normal, t, skewt, ged or skewged, in place of the model's"
    )
    add("--mean", metavar="NAME", help="zero, constant, synchronized, ar, arma or var")


def find_model(name: str, arguments: Namespace | None = None) -> Model:
    """Read a model from its file, or else by its name, with any parts that the flags replace."""
    from bayes_mgarch.api.model import Model
    from bayes_mgarch.model.catalogue import part_named
    from bayes_mgarch.parts.errors.copula import Copula

    is_file = name.lower().endswith(".toml") or Path(name).is_file()
    model = (Model.from_file if is_file else Model.named)(name)
    if isinstance(name, _Unnamed):
        model = Model(model.variance, errors=model.errors)
    given = {role: getattr(arguments, role, None) for role in ("errors", "mean")}
    parts: dict[str, Any] = {role: part_named(role, x) for role, x in given.items() if x}
    if "errors" in parts and isinstance(model.errors, Copula):  # The model stays a copula.
        parts["errors"] = replace(model.errors, margins=parts["errors"])
    if "errors" in parts:  # A prior goes with its parameter.
        own = model.errors.names() - parts["errors"].names()
        parts["priors"] = {name: x for name, x in model.priors.items() if name not in own}
    return replace(model, **parts) if parts else model


def saved_fit(path: str) -> Any:
    """Open a fit from its file, or from the folder that `fit` wrote."""
    from bayes_mgarch.api.loading import load

    return load(path)


def _position(text: str) -> tuple[str, float]:
    name, _, amount = text.rpartition("=")
    try:
        if name:
            return name, float(amount)
    except ValueError:
        pass
    raise ArgumentTypeError(f"write a position as NAME=AMOUNT, such as BA=400000, not {text!r}")


def _calendar(text: str) -> tuple[str, str]:
    name, _, exchange = text.rpartition("=")
    return name, exchange


def add_calendars(parser: ArgumentParser) -> None:
    """Add ``--calendars``."""
    parser.add_argument(
        "--calendars",
        type=_calendar,
        nargs="+",
        default=[],
        metavar="NAME=EXCHANGE",
        help="whose holidays a forecast skips, as in DAX=XFRA; an exchange alone serves the rest",
    )


def calendars(
    arguments: Namespace, returns: pd.DataFrame, left_out: Iterable[Any] = ()
) -> dict[str, str] | None:
    """Give the exchange of each series, having checked them before any long work."""
    from bayes_mgarch.data.exchanges import exchanges_of

    named = dict(arguments.calendars)
    if len(named) < len(arguments.calendars):
        raise ModelError("--calendars takes one exchange for each series, and one without a name.")
    rest = dict.fromkeys(map(str, returns), named.pop("")) if "" in named else {}
    found = rest | named or None
    exchanges_of(found, returns.columns, left_out)
    return found


def calendars_of(arguments: Namespace, fit: Fit) -> dict[str, str] | None:
    """Give the same for a fit, which may have left some of the named series out."""
    from bayes_mgarch.fit.state import state_of

    return calendars(arguments, fit.returns, state_of(fit).left_out)


def add_book(parser: ArgumentParser) -> None:
    """Add the flags of a book in money."""
    add = parser.add_argument_group("risk in money").add_argument
    add("--positions", type=_position, nargs="+", metavar="NAME=AMOUNT", help="a short is negative")
    add(
        "--units", choices=UNITS, help="the units of the returns, unless they were read from prices"
    )


def book(arguments: Namespace, returns: pd.DataFrame) -> dict[str, float] | None:
    """Give the positions, having checked them against the returns before any long work."""
    from bayes_mgarch.forecast.risk import portfolio_weights

    if not arguments.positions:
        return None
    positions: dict[str, float] = {}
    for name, amount in arguments.positions:
        positions[name] = positions.get(name, 0.0) + amount
    portfolio_weights(positions, returns.columns, what="--positions")
    if not (arguments.units or returns.attrs.get("units")):
        raise ModelError("These returns were not read from prices, so --positions needs --units.")
    return positions


def book_tables(
    ahead: Forecast, positions: dict[str, float], levels: Sequence[float], units: str | None
) -> dict[str, pd.DataFrame]:
    """Print a book's risk and its split, and give them by the names of their files."""
    tables = {}
    for name, figure in {"risk.csv": ahead.risk, "contributions.csv": ahead.contributions}.items():
        found = [figure(positions, level, units).add_suffix(f"_{level:g}") for level in levels]
        tables[name] = pd.concat(found, axis=1)
    if ahead.dates is not None:
        tables["risk.csv"].insert(0, "date", ahead.dates)
    shares = tables["contributions.csv"]
    tables["contributions.csv"] = shares[shares.any(axis=1)].rename_axis("series")
    show("The book's loss up to each step, in money", tables["risk.csv"])
    show("Each position's contribution, at the last step", tables["contributions.csv"])
    return tables


def add_seed(parser: ArgumentParser) -> None:
    """Add ``--seed``."""
    parser.add_argument("--seed", type=_seed, help="makes the result repeatable")


def add_sampling(parser: ArgumentParser) -> None:
    """Add the flags of the sampler."""
    parser.add_argument("--draws", type=int, help="per chain (default: 1000)")
    parser.add_argument("--ess", type=int, help="sample until this effective size is reached")
    parser.add_argument("--tune", type=int, help="warm-up draws per chain")
    parser.add_argument("--chains", type=int, default=4, help="(default: %(default)s)")
    parser.add_argument("--target-accept", type=float, help="raise it to remove divergences")
    add_seed(parser)


def sampling(arguments: Namespace) -> dict[str, Any]:
    """Give those flags as arguments of `Model.sample`."""
    names = ("draws", "ess", "tune", "chains", "target_accept")
    options = {name: getattr(arguments, name) for name in names}
    return {**options, "random_seed": arguments.seed, "progressbar": sys.stderr.isatty()}


def picture(figure: Figure) -> bytes:
    """Give a figure as the content of a PNG file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def show(title: str, table: pd.DataFrame) -> None:
    """Print a table under its title. One that is too wide for a terminal comes in blocks."""
    print(f"\n{title}\n{table.to_string(float_format=short, na_rep='', line_width=_WIDTH)}")
