"""The options that say how to read a file which could be read in more than one way."""

from dataclasses import dataclass

from bayes_mgarch.data.parsing.dates import DATE_ORDERS
from bayes_mgarch.data.returns import MISSING
from bayes_mgarch.exceptions import ModelError, check_choice

KINDS = ("auto", "prices", "returns", "levels")
FREQUENCIES = ("W", "M")
DECIMALS = (".", ",")
DUPLICATES = ("raise", "first", "last")
SPLITS = ("keep", "adjust")


@dataclass(frozen=True)
class Options:
    """The options of `read_returns`, which describes them."""

    kind: str = "auto"
    missing: str = "keep"
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    frequency: str | None = None
    duplicates: str = "raise"
    splits: str = "keep"
    series_column: str | None = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, KINDS)
        check_choice("missing", self.missing, MISSING)
        check_choice("duplicates", self.duplicates, DUPLICATES)
        check_choice("splits", self.splits, SPLITS)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, DATE_ORDERS)
        if self.frequency is not None:
            check_choice("frequency", self.frequency, FREQUENCIES)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, DECIMALS)
        try:
            " ".encode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise ModelError(f"Unknown encoding {self.encoding!r}.") from None
