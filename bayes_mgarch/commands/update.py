"""Let a saved fit see a file's later dates, and write the next dates' risk and a new report."""

from __future__ import annotations

import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayes_mgarch.commands import common, folders, forecast, reading
from bayes_mgarch.commands.fit import ASYMMETRY
from bayes_mgarch.data.files.account import Reading
from bayes_mgarch.data.overlap import REVISED
from bayes_mgarch.exceptions import DataError, DataWarning, count_dates, listed

if TYPE_CHECKING:
    from bayes_mgarch.api.fit import Fit


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("results", metavar="RESULTS", help="the folder that `fit` wrote, or a saved fit")
    reading.add_reading(parser)
    add("--reweight", action="store_true", help="let the posterior learn from the new dates")
    add(
        "--revised",
        choices=REVISED,
        default="raise",
        help="refuse a history that revises old values (the default), accept the new values, or "
        "keep the old ones",
    )
    add("--confirm", action="store_true", help="take values that look like a split or like prices")
    add("--no-report", action="store_true", help="write no report.html, which is quicker")
    forecast.add_levels(parser)
    forecast.add_horizon(parser)
    common.add_seed(parser)
    parser.set_defaults(seed=0)  # The report has this seed too, so its figures are the same.
    common.add_book(parser)
    common.add_calendars(parser)


def _read(arguments: Namespace, old: pd.DataFrame, with_ranges: bool) -> Reading:
    """Read the fit's own series, so that the file's other columns cannot get in the way."""
    if arguments.columns is None:
        own = Namespace(**vars(arguments) | {"columns": list(map(str, old))})
        try:
            return reading.read_with_record(own, with_ranges)
        except DataError:
            pass  # The whole file is read next, and any fault in it is then named.
    return reading.read_with_record(arguments, with_ranges)


def _matched(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Leave out the file's other series. Its only series may be the fit's under another name."""
    own = new.columns.isin(old.columns.astype(str))
    if own.any():
        return new.loc[:, own]
    # The overlap shows whether it is the same series.
    same = new.shape[1] == old.shape[1] == 1 and new.index.isin(old.index).sum() > 1
    return new.set_axis(old.columns, axis=1) if same else new


def _updated(old: Fit, arguments: Namespace) -> Fit:
    """Update the fit, and print what happened. Doubts about the new returns come first."""
    from bayes_mgarch.fit.state import state_of
    from bayes_mgarch.model.spec import reads_ranges, wants_bars

    state = state_of(old)
    # A fit to closes alone goes on with closes alone.
    has_none = reads_ranges(state.spec) and state.data.ranges is None
    read = _read(arguments, old.returns, wants_bars(state.spec) and not has_none)
    ranges = None if read.ranges is None else _matched(read.ranges, old.returns)
    new = replace(read, returns=_matched(read.returns, old.returns), ranges=ranges).table
    options = {name: getattr(arguments, name) for name in ("reweight", "revised", "confirm")}
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", DataWarning)
        fit = old.update(new, **options)
    for warning in heard:
        print(f"warning: {warning.message}")
    print(read.line())
    added = count_dates(len(fit.returns.index.difference(old.returns.index)))
    print(f"Added {added}. The fit now ends on {listed(fit.returns.index[-1:])}.")
    for note in fit.notes:
        if arguments.reweight and "reweighted" in note:
            print(note)
    return fit


def _tables(fit: Fit, arguments: Namespace) -> dict[str, pd.DataFrame]:
    """Print the next dates' risk, and give the tables by the names of their files."""
    positions = common.book(arguments, fit.returns)
    calendars = common.calendars_of(arguments, fit)
    ahead = fit.forecast(arguments.horizon, arguments.seed, calendars=calendars)
    table = forecast.by_series(ahead, arguments.levels, None, True)
    ends = table.index.get_level_values("step").isin([1, arguments.horizon])
    first = table.columns.str.endswith(f"_{arguments.levels[0]:g}")
    brief = table.loc[ends, first | table.columns.isin(["volatility"])]
    common.show("Forecast", brief.head(2 * forecast.MOST_PRINTED))
    tables = {"forecast.csv": table, "summary.csv": fit.summary().rename_axis("parameter")}
    if positions is not None:
        tables |= common.book_tables(ahead, positions, arguments.levels, arguments.units)
    return tables


def _report(fit: Fit, arguments: Namespace, weighed: Path) -> bytes:
    """Give the report, with the Bayes factors of the first fit if they are in `weighed`."""
    from bayes_mgarch.present.report import report_page

    asymmetry = None
    if weighed.is_file():
        asymmetry = pd.read_csv(
            weighed, dtype={"series": str}, keep_default_na=False, na_values=[""]
        )
        asymmetry.attrs["note"] = "The Bayes factors are those of the dates that were sampled."
    positions = common.book(arguments, fit.returns)
    calendars = common.calendars_of(arguments, fit)
    return report_page(fit, asymmetry, positions, arguments.units, calendars)


def run(arguments: Namespace) -> None:
    from bayes_mgarch.fit.state import state_of
    from bayes_mgarch.fit.storage import FILE_IN_FOLDER, file_content

    forecast.check_steps(arguments)
    results = Path(arguments.results).expanduser()
    path = results / FILE_IN_FOLDER if results.is_dir() else results
    path.stat()  # A missing fit is named before the lock would make its folder.
    folder = path.parent
    # The fit is read under the lock too, or a slower update could undo a quicker one.
    with folders.locked(folder):
        old = common.saved_fit(str(path))
        fit = _updated(old, arguments)
        files: dict[str, pd.DataFrame | bytes] = {**_tables(fit, arguments)}
        outdated = {} if state_of(fit) is state_of(old) else folders.OF_NEW_DATES
        if path.name != FILE_IN_FOLDER:  # The files beside this one may belong to another fit.
            files = {}
            outdated = {}
        elif not arguments.no_report:
            files["report.html"] = _report(fit, arguments, folder / ASYMMETRY)
        folders.write(folder, files | {path.name: file_content(state_of(fit))}, outdated)
