"""Forecast volatility and risk: from a saved fit, or from a model fitted to a file of returns."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_mgarch.commands import common, folders, reading
from bayes_mgarch.data.bars import returns_of
from bayes_mgarch.exceptions import DataError, ModelError, check_count, check_probability

if TYPE_CHECKING:
    from bayes_mgarch.api.fit import Fit
    from bayes_mgarch.forecast.forecast import Forecast


#: The series whose forecast a daily update prints.
MOST_PRINTED = 12


def add_levels(parser: ArgumentParser) -> None:
    """Add ``--level``."""
    parser.add_argument(
        "--level",
        "--levels",
        dest="levels",
        type=float,
        nargs="+",
        default=[0.01, 0.05],
        metavar="P",
        help="tail probabilities (default: 0.01 0.05)",
    )


def add_horizon(parser: ArgumentParser) -> None:
    """Add ``--horizon``."""
    parser.add_argument("--horizon", type=int, default=10, help="steps (default: %(default)s)")


def check_steps(arguments: Namespace) -> None:
    """Check those two flags, before any long work."""
    check_count("--horizon", arguments.horizon)
    for level in arguments.levels:
        check_probability("--level", level)


def add_risk(parser: ArgumentParser) -> None:
    """Add the flags that `forecast` and `backtest` share."""
    reading.add_reading(parser)
    common.add_model(parser)
    parser.add_argument(
        "--method",
        choices=("auto", "nuts", "staged", "qml", "two-step"),
        default="auto",
        help="(default: auto, a posterior by the sampler that suits the job)",
    )
    add_levels(parser)
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="a portfolio: one for each series"
    )
    common.add_sampling(parser)


def configure(parser: ArgumentParser) -> None:
    parser.epilog = "FILE may also be a saved fit, or the folder that `fit` wrote."
    add_risk(parser)
    add_horizon(parser)
    common.add_book(parser)
    common.add_calendars(parser)
    parser.add_argument(
        "--cumulative", action="store_true", help="the risk of the returns summed up to each step"
    )
    parser.add_argument("--bootstrap", action="store_true", help="resample the fit's own errors")
    parser.add_argument("--paths", type=int, metavar="N", help="the number of simulated paths")
    parser.add_argument("--out", metavar="DIR", help="where to write forecast.csv, covariance.csv")
    parser.set_defaults(default_model=parser.get_default("model"))


def _fit(arguments: Namespace) -> Fit:
    from bayes_mgarch.forecast.risk import portfolio_weights
    from bayes_mgarch.workflows.batch import fit_by

    if any(Path(name).is_dir() or name.lower().endswith(".nc") for name in arguments.files):
        unset = arguments.default_model, "auto", None, None
        if len(arguments.files) > 1:
            raise DataError("Give one saved fit, or else files of returns.")
        if (arguments.model, arguments.method, arguments.columns, arguments.frequency) != unset:
            raise ModelError(
                "A saved fit has its own --model, --method, --columns and --frequency. Drop them."
            )
        if arguments.errors or arguments.mean:
            raise ModelError("A saved fit has its own --errors and --mean. Drop them.")
        return common.saved_fit(arguments.files[0])
    model = common.find_model(arguments.model, arguments)
    data = reading.read(arguments, [model])
    returns = returns_of(data)
    common.book(arguments, returns)
    common.calendars(arguments, returns)
    portfolio_weights(arguments.weights, returns.columns)
    return fit_by(arguments.method, model, data, common.sampling(arguments))


def by_series(
    forecast: Forecast, levels: Sequence[float], portfolio: Any, cumulative: bool
) -> pd.DataFrame:
    """Tabulate the moments and the risk of each series, and of any portfolio, by step."""
    from bayes_mgarch.forecast.risk import portfolio_weights

    variance = forecast.variance
    moments = {"mean": forecast.mean, "variance": variance, "volatility": variance**0.5}
    blocks: list[tuple[Any, dict[str, pd.Series], Any]]
    blocks = [
        (name, {key: moment[name] for key, moment in moments.items()}, None)
        for name in variance.dropna(axis=1, how="all")
    ]
    held = portfolio_weights(portfolio, variance.columns)
    if held is not None:
        own = pd.Series(forecast.covariance.fillna(0).to_numpy() @ held @ held, variance.index)
        figures = {"mean": forecast.mean.fillna(0) @ held, "variance": own, "volatility": own**0.5}
        blocks.append(("portfolio", figures, held))
    prefix = "cumulative_" if cumulative else ""
    tables = []
    for name, columns, weights in blocks:
        for level in levels:
            for measure in (forecast.value_at_risk, forecast.expected_shortfall):
                losses = measure(level, weights, cumulative)
                key = f"{prefix}{measure.__name__}_{level:g}"
                columns[key] = losses[name] if weights is None else losses
        dates = {} if forecast.dates is None else {"date": forecast.dates}
        tables.append(pd.DataFrame(columns).assign(**dates))
    return pd.concat(tables, keys=[name for name, *_ in blocks], names=["series"])


def run(arguments: Namespace) -> None:
    from bayes_mgarch.fit.state import state_of

    check_steps(arguments)
    out = arguments.out and folders.prepare(arguments.out, folders.OF_A_FORECAST)
    fit = _fit(arguments)
    positions = common.book(arguments, fit.returns)
    forecast = fit.forecast(
        arguments.horizon,
        arguments.seed,
        n_paths=arguments.paths,
        bootstrap=arguments.bootstrap,
        calendars=common.calendars_of(arguments, fit),
    )
    table = by_series(forecast, arguments.levels, arguments.weights, arguments.cumulative)
    print("\n".join(state_of(fit).heading()))
    dated = table.set_index("date", append=True) if "date" in table else table
    common.show(f"Forecast, with variances by {forecast.variance.attrs['method']}", dated)
    covariance = forecast.covariance.to_dataframe()
    tables = {"forecast.csv": table, "covariance.csv": covariance[covariance.columns[::-1]]}
    if positions is not None:
        tables |= common.book_tables(forecast, positions, arguments.levels, arguments.units)
    if out:
        folders.write(out, tables, folders.OF_A_FORECAST)
