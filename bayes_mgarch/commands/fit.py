"""Sample a model's posterior, and write the fit, its tables and a report."""

from argparse import ArgumentParser, Namespace
from typing import Any

import pandas as pd

from bayes_mgarch.commands import common, folders, reading
from bayes_mgarch.data.bars import returns_of
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.limits import MANY_SERIES

ASYMMETRY = "asymmetry.csv"


def configure(parser: ArgumentParser) -> None:
    reading.add_reading(parser)
    common.add_model(parser)
    parser.add_argument("--out", default=".", metavar="DIR", help="where to write (default: here)")
    parser.add_argument(
        "--no-asymmetry", action="store_true", help="skip the Bayes factors, a short fit each"
    )
    parser.add_argument(
        "--method",
        choices=("auto", "joint", "staged"),
        default="auto",
        help="staged samples each series alone, and then the correlation (default: auto)",
    )
    parser.add_argument("--checkpoint", metavar="DIR", help="where a staged fit resumes from")
    common.add_sampling(parser)
    common.add_book(parser)
    common.add_calendars(parser)


def _is_reported(hypothesis: Any) -> bool:
    """Say whether a feature is weighed: an asymmetry, or one that its interval cannot test."""
    return hypothesis.asymmetry or hypothesis.name in ("spillovers", "level shift")


def _asymmetry(posterior: Any) -> tuple[str, pd.DataFrame]:
    """Give the Bayes factors under their title. Those of a portfolio are its series' own."""
    from bayes_mgarch.analysis.hypotheses import margin_by_margin, weigh
    from bayes_mgarch.fit.state import state_of

    state = state_of(posterior)
    structure = state.structure
    if structure.n > MANY_SERIES:
        raise ModelError("For so many series, ask for them in Python, with asymmetry().")
    apart = structure.marginwise and structure.mean.separable
    if not (apart or state.stages is not None):
        return "Asymmetry", weigh(state, _is_reported, None, True)
    table = margin_by_margin(state, _is_reported, None, True)
    return "Asymmetry, from a fit to each series alone", table


def _report_files(posterior: Any, arguments: Namespace, positions: Any) -> folders.Contents:
    """Print the Bayes factors, and give them and the report by the names of their files."""
    from bayes_mgarch.present.report import report_page

    files: dict[str, pd.DataFrame | bytes] = {}
    asymmetry = None
    if not arguments.no_asymmetry:
        try:
            title, asymmetry = _asymmetry(posterior)
        except ModelError as error:
            print(f"\nThere are no Bayes factors. {error}")
    if asymmetry is not None and len(asymmetry):
        table = asymmetry.set_index(["hypothesis", "series"])
        files[ASYMMETRY] = table
        brief = table["verdict"].str.replace(r":.*", "", regex=True)
        common.show(title, table[["log_bf", "mc_error"]].assign(verdict=brief))
    calendars = common.calendars_of(arguments, posterior)
    page = report_page(posterior, asymmetry, positions, arguments.units, calendars)
    return files | {"report.html": page}


def run(arguments: Namespace) -> None:
    from bayes_mgarch.fit.state import state_of
    from bayes_mgarch.fit.storage import FILE_IN_FOLDER, file_content

    model = common.find_model(arguments.model, arguments)
    data = reading.read(arguments, [model])
    returns = returns_of(data)
    positions = common.book(arguments, returns)
    common.calendars(arguments, returns)
    out = folders.prepare(arguments.out, [*folders.OF_A_FIT, "summary.csv", FILE_IN_FOLDER])
    options = {"method": arguments.method, "checkpoint": arguments.checkpoint}
    posterior = model.sample(data, **options, **common.sampling(arguments))
    print(posterior)
    summary = posterior.summary().rename_axis("parameter")
    files = {"summary.csv": summary, FILE_IN_FOLDER: file_content(state_of(posterior))}
    # The fit is written before its report is made, so that an interruption loses no sampling.
    with folders.locked(out):
        folders.write(out, files, folders.OF_A_FIT)
        folders.write(out, _report_files(posterior, arguments, positions))
