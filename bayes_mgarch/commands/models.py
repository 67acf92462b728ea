"""List the ready-made models, or print one as TOML to start your own from."""

from argparse import ArgumentParser, Namespace


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the model to print")


def run(arguments: Namespace) -> None:
    from bayes_mgarch.model.catalogue import named_model, read_table, ready_made
    from bayes_mgarch.model.spec import ModelSpec

    paths = ready_made()
    if arguments.name is not None:
        named_model(arguments.name, ModelSpec)
        print(paths[arguments.name].read_text(encoding="utf-8"), end="")
        return
    width = max(map(len, paths))
    for name, path in paths.items():
        print(f"{name:<{width}}  {read_table(path)['description']}")
