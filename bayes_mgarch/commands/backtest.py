"""Test one-step value at risk out of sample, refitting on moving or expanding windows."""

import multiprocessing
import sys
from argparse import ArgumentParser, Namespace
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_mgarch.commands import common, folders, reading
from bayes_mgarch.commands.forecast import add_risk
from bayes_mgarch.exceptions import ModelError, check_count

_MOST_PANELS = 8


def configure(parser: ArgumentParser) -> None:
    add_risk(parser)
    add = parser.add_argument
    add("--window", type=int, metavar="N", help="dates in each fit (default: half of them)")
    add("--refit-every", type=int, default=20, metavar="N", help="(default: %(default)s dates)")
    add("--expanding", action="store_true", help="start every fit at the first date")
    add(
        "--against",
        action="append",
        default=[],
        metavar="NAME_OR_TOML",
        help="another model, compared by Diebold-Mariano; repeat it for a model confidence set",
    )
    add("--out", metavar="DIR", help="for tables and a plot; the same command resumes from it")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, default=1, metavar="N", help="processes (default: %(default)s)")
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def _executor(arguments: Namespace) -> AbstractContextManager[Executor | None]:
    if arguments.scheduler:
        try:
            from distributed import Client
        except ImportError:
            raise ModelError("--scheduler needs Dask: pip install distributed") from None
        try:
            return Client(arguments.scheduler)
        except ValueError as error:
            raise ModelError(
                f"--scheduler takes an address like tcp://host:8786: {error}"
            ) from None
    check_count("--jobs", arguments.jobs)
    if arguments.jobs == 1:
        return nullcontext()
    return ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn"))


def _forecasts(result: Any) -> pd.DataFrame:
    tables = {"return": result.returns, "mean": result.mean, "variance": result.variance}
    tables["pit"] = result.pit
    for level in result.levels:
        tables[f"value_at_risk_{level:g}"] = result.value_at_risk(level)
        tables[f"expected_shortfall_{level:g}"] = result.expected_shortfall(level)
        tables[f"hit_{level:g}"] = result.hits(level)
    blocks = {
        series: pd.DataFrame({column: table[series] for column, table in tables.items()})
        for series in result.returns
    }
    return pd.concat(blocks, names=["series", "date"])


def _write(result: Any, others: dict[str, pd.DataFrame], out: Path) -> None:
    from matplotlib.figure import Figure

    from bayes_mgarch.analysis.backtest.result import PORTFOLIO
    from bayes_mgarch.present import plots

    tables = {
        "backtest.csv": result.summary(),
        "forecasts.csv": _forecasts(result),
        "windows.csv": result.windows,
        **others,
    }
    figure = Figure()
    names = sorted(result.returns, key=lambda name: name != PORTFOLIO)[:_MOST_PANELS]
    plots.value_at_risk(result, series=names, ax=figure)
    verdict = f"{result.verdict()}\n".encode()
    files = {**tables, "verdict.txt": verdict, "backtest.png": common.picture(figure)}
    folders.write(out, files, folders.OF_A_BACKTEST)


def run(arguments: Namespace) -> None:
    from bayes_mgarch.analysis.backtest.ranking import model_confidence_set, stacking_weights
    from bayes_mgarch.workflows.backtest import backtest
    from bayes_mgarch.workflows.batch import SAMPLING

    names = [arguments.model, *arguments.against]
    models = [common.find_model(name, arguments) for name in names]
    returns = reading.read(arguments, models)
    out = arguments.out and folders.prepare(arguments.out)
    options = {"random_seed": arguments.seed, "progressbar": sys.stderr.isatty()}
    if arguments.method in SAMPLING:
        alone = arguments.jobs == 1 and not arguments.scheduler
        options = {**common.sampling(arguments), "cores": None if alone else 1}
    with _executor(arguments) as executor:
        result, *others = [
            backtest(
                model,
                returns,
                len(returns) // 2 if arguments.window is None else arguments.window,
                arguments.refit_every,
                arguments.method,
                executor,
                levels=arguments.levels,
                weights=arguments.weights,
                expanding=arguments.expanding,
                checkpoint=out / "windows" if out else None,
                **options,
            )
            for model in models
        ]
    print(result)
    tables = {}
    if others:
        tables["comparison.csv"] = result.compare(others[0])
        common.show(f"Mean losses against {names[1]} (lower is better)", tables["comparison.csv"])
    else:
        common.show("Mean losses (lower is better)", result.losses().mean().to_frame("mean"))
    if len(set(names)) > 2:
        results = dict(zip(names, [result, *others], strict=True))
        ranking = model_confidence_set(results).assign(stacking_weight=stacking_weights(results))
        tables["ranking.csv"] = ranking
        common.show("The 90% model confidence set, by log score", ranking)
    print(f"\n{result.verdict()}")
    if out:
        _write(result, tables, out)
