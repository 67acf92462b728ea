"""Rank models: saved fits, or models that are first fitted to a file of returns."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from bayes_mgarch.commands import common, folders, reading
from bayes_mgarch.exceptions import ModelError

_CRITERIA = ("aic", "bic", "hq")


def configure(parser: ArgumentParser) -> None:
    reading.add_reading(parser)
    parser.add_argument(
        "--model",
        "--models",
        dest="models",
        nargs="+",
        action="extend",
        metavar="NAME_OR_TOML",
        help="the models to fit; without them, each FILE is a saved fit or a folder with a fit.nc",
    )
    parser.add_argument("--method", choices=("loo", "lfo", "evidence", *_CRITERIA), default="loo")
    parser.add_argument("--out", metavar="DIR", help="where to write comparison.csv")
    common.add_parts(parser)
    common.add_sampling(parser)


def _fits(arguments: Namespace) -> dict[str, Any]:
    if not arguments.models:
        if len(arguments.files) < 2:
            raise ModelError("Give two or more saved fits, or a file of returns and --models.")
        if arguments.errors or arguments.mean:
            raise ModelError("A saved fit has its own --errors and --mean. Drop them.")
        return {name: common.saved_fit(name) for name in arguments.files}
    stems_differ = len({Path(name).stem for name in arguments.models}) == len(arguments.models)
    models = {
        Path(name).stem if stems_differ else name: common.find_model(name, arguments)
        for name in arguments.models
    }
    if len(models) < 2:
        raise ModelError("Give two or more models to compare.")
    returns = reading.read(arguments, models.values())
    if arguments.method in _CRITERIA:
        return {name: model.qml(returns) for name, model in models.items()}
    from bayes_mgarch.tasks import one_of_many

    options = common.sampling(arguments)
    with one_of_many():
        return {name: model.sample(returns, **options) for name, model in models.items()}


def run(arguments: Namespace) -> None:
    from bayes_mgarch.workflows.comparison import compare

    out = arguments.out and folders.prepare(arguments.out)
    options = {"random_seed": arguments.seed} if arguments.method in ("lfo", "evidence") else {}
    table = compare(_fits(arguments), arguments.method, **options)
    common.show(f"Models by {arguments.method}, best first", table)
    if out:
        folders.write(out, {"comparison.csv": table.rename_axis("model")})
