"""Sample a model's posterior, and write fit.nc, summary.csv and report.html."""

from argparse import ArgumentParser, Namespace
from typing import Any

import pandas as pd

from bayes_mgarch.data.writing import write_csv
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.present.commands import common, reading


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


def _asymmetry(posterior: Any) -> tuple[str, pd.DataFrame]:
    """Give the Bayes factors under their title. Those of a portfolio are its series' own."""
    from bayes_mgarch.analysis.hypotheses import is_asymmetry, margin_by_margin
    from bayes_mgarch.api.fit import state_of
    from bayes_mgarch.results.staged.fits import StagedPosterior

    state = state_of(posterior)
    structure = state.structure
    if state.wide:
        raise ModelError("For so many series, ask for them in Python, with asymmetry().")
    apart = structure.marginwise and structure.mean.separable
    if not (apart or isinstance(state, StagedPosterior)):
        return "Asymmetry", posterior.asymmetry()
    table = margin_by_margin(state, is_asymmetry, None, True)
    return "Asymmetry, from a fit to each series alone", table


def run(arguments: Namespace) -> None:
    returns = reading.read(arguments)
    model = common.find_model(arguments.model)
    out = common.folder(arguments.out)
    options = {"method": arguments.method, "checkpoint": arguments.checkpoint}
    posterior = model.sample(returns, **options, **common.sampling(arguments))
    posterior.save(out / "fit.nc")
    write_csv(posterior.summary().rename_axis("parameter"), out / "summary.csv")
    print(posterior)
    asymmetry = None
    if not arguments.no_asymmetry:
        try:
            title, asymmetry = _asymmetry(posterior)
        except ModelError as error:
            print(f"\nThere are no Bayes factors. {error}")
    if asymmetry is not None and len(asymmetry):
        common.show(title, asymmetry.set_index(["hypothesis", "series"]))
    posterior.report(out / "report.html", asymmetry=asymmetry)
    print(f"\nWrote fit.nc, summary.csv and report.html in {out}.")
