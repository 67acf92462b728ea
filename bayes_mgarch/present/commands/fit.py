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
    common.add_sampling(parser)


def _asymmetry(posterior: Any) -> tuple[str, pd.DataFrame]:
    """Give the Bayes factors under their title. Those of a portfolio are its series' own."""
    from bayes_mgarch.analysis.hypotheses import margin_by_margin
    from bayes_mgarch.api.fit import state_of

    state = state_of(posterior)
    structure = state.structure
    if not (structure.marginwise and structure.mean.separable):
        return "Asymmetry", posterior.asymmetry()
    table = margin_by_margin(state, lambda hypothesis: hypothesis.asymmetry, None, True)
    table.attrs["note"] = "The Bayes factors of a series come from a fit to that series alone."
    return "Asymmetry, from a fit to each series alone", table


def run(arguments: Namespace) -> None:
    returns = reading.read(arguments)
    model = common.find_model(arguments.model)
    out = common.folder(arguments.out)
    posterior = model.sample(returns, **common.sampling(arguments))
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
