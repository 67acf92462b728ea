"""Sample a model's posterior, and write fit.nc, summary.csv and report.html."""

from argparse import ArgumentParser, Namespace

from bayes_mgarch.data.writing import write_csv
from bayes_mgarch.present.commands import common, reading


def configure(parser: ArgumentParser) -> None:
    reading.add_reading(parser)
    common.add_model(parser)
    parser.add_argument("--out", default=".", metavar="DIR", help="where to write (default: here)")
    common.add_sampling(parser)


def run(arguments: Namespace) -> None:
    returns, model = reading.read(arguments), common.find_model(arguments.model)
    out = common.folder(arguments.out)
    posterior = model.sample(returns, **common.sampling(arguments))
    posterior.save(out / "fit.nc")
    write_csv(posterior.summary().rename_axis("parameter"), out / "summary.csv")
    print(posterior)
    posterior.report(out / "report.html")
    print(f"\nWrote fit.nc, summary.csv and report.html in {out}.")
