"""Let a saved fit see a file's later dates, and write the next dates' risk and a new report."""

from __future__ import annotations

import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayes_mgarch.data.writing import write_csv
from bayes_mgarch.exceptions import DataError, count_dates, listed
from bayes_mgarch.present.commands import common, forecast, reading
from bayes_mgarch.present.commands.fit import ASYMMETRY

if TYPE_CHECKING:
    from bayes_mgarch.api.fit import Fit


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help="the folder that `fit` wrote, or a saved fit")
    reading.add_reading(parser)
    add("--reweight", action="store_true", help="let the posterior learn from the new dates")
    add(
        "--revised",
        choices=("raise", "keep"),
        default="raise",
        help="refuse a history that revises old values (the default), or keep the old values",
    )
    add("--no-report", action="store_true", help="leave report.html as it is, which is quicker")
    forecast.add_levels(parser)
    forecast.add_horizon(parser)
    common.add_seed(parser)
    parser.set_defaults(seed=0)  # The report has this seed too, so its figures are the same.
    common.add_book(parser)


def _history(arguments: Namespace, old: pd.DataFrame) -> pd.DataFrame:
    """Read the fit's own series, although the file may have more, or may name its one otherwise."""
    if arguments.columns is None:
        try:
            return reading.read(Namespace(**vars(arguments) | {"columns": list(map(str, old))}))
        except DataError:
            pass  # The whole file is read next, and any fault in it is then named.
    new = reading.read(arguments)
    # The overlap shows whether it is the same series.
    same = new.shape[1] == old.shape[1] == 1 and new.index.isin(old.index).sum() > 1
    return new.set_axis(old.columns, axis=1) if same else new


def _tables(fit: Fit, arguments: Namespace) -> dict[str, pd.DataFrame]:
    """Print the next dates' risk, and give the tables by the names of their files."""
    positions = common.book(arguments, fit.returns)
    from bayes_mgarch.present.report.outlook import paths_for

    ahead = fit.forecast(arguments.horizon, arguments.seed, n_paths=paths_for(fit, positions))
    table = forecast.by_series(ahead, arguments.levels, None, True)
    ends = table.index.get_level_values("step").isin([1, arguments.horizon])
    first = table.columns.str.endswith(f"_{arguments.levels[0]:g}")
    brief = table.loc[ends, first | table.columns.isin(["volatility"])]
    common.show("Forecast", brief.head(2 * forecast.MOST_PRINTED))
    tables = {"forecast.csv": table, "summary.csv": fit.summary().rename_axis("parameter")}
    if positions is not None:
        tables |= common.book_tables(ahead, positions, arguments.levels, arguments.units)
    return tables


def _report(fit: Fit, arguments: Namespace, weighed: Path, path: Path) -> None:
    """Write the report, with the Bayes factors of the first fit if they are in `weighed`."""
    asymmetry = None
    if weighed.is_file():
        asymmetry = pd.read_csv(
            weighed, dtype={"series": str}, keep_default_na=False, na_values=[""]
        )
        asymmetry.attrs["note"] = "The Bayes factors are those of the dates that were sampled."
    positions = common.book(arguments, fit.returns)
    fit.report(path, asymmetry=asymmetry, positions=positions, units=arguments.units)


def run(arguments: Namespace) -> None:
    from bayes_mgarch.results.storage import FILE_IN_FOLDER

    forecast.check_steps(arguments)
    results = Path(arguments.results)
    path = results / FILE_IN_FOLDER if results.is_dir() else results
    old = common.saved_fit(str(path))
    history = _history(arguments, old.returns)
    fit = old.update(history, reweight=arguments.reweight, revised=arguments.revised)
    added = count_dates(len(fit.returns) - len(old.returns))
    print(f"Added {added}. The fit now ends on {listed(fit.returns.index[-1:])}.")
    if arguments.reweight:
        print(*(note for note in fit.notes if "reweighted" in note))
    tables = _tables(fit, arguments)
    folder = path.parent
    # Nothing is replaced until all of it has been made.
    with tempfile.TemporaryDirectory(prefix=".update-", dir=folder) as temporary:
        draft = Path(temporary)
        if path.name == FILE_IN_FOLDER:  # The files beside any other may belong to another fit.
            for name, table in tables.items():
                write_csv(table, draft / name)
            if not arguments.no_report:
                _report(fit, arguments, folder / ASYMMETRY, draft / "report.html")
        names = sorted(file.name for file in draft.iterdir())
        fit.save(path)
        for name in names:
            (draft / name).replace(folder / name)
    print(f"\nWrote {', '.join([path.name, *names])} in {folder}.")
    if not arguments.positions and path.name == FILE_IN_FOLDER and (folder / "risk.csv").exists():
        print(
            "risk.csv and contributions.csv are from an earlier run. Give --positions for new ones."
        )
