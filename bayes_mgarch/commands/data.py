"""Say how files are read: their columns, dates, units, dropped rows and first returns."""

from argparse import ArgumentParser, Namespace

from bayes_mgarch.commands import reading


def configure(parser: ArgumentParser) -> None:
    reading.add_reading(parser)
    parser.add_argument("--bars", action="store_true", help="read the open, high and low too")


def run(arguments: Namespace) -> None:
    print(reading.read_with_record(arguments, arguments.bars).report())
