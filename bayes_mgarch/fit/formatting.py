"""How tables write their numbers."""

from collections.abc import Iterable
from typing import Any

from bayes_mgarch.exceptions import ModelError, listed


def short(number: float) -> str:
    """Write a number with four significant digits, and counts in full."""
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e7 else f"{number:.4g}"


def by_method(series: Iterable[Any], methods: Iterable[Any]) -> str:
    """Name the method behind each series' figure, or the one method that they all share."""
    names: dict[str, list[Any]] = {}
    for name, method in zip(series, methods, strict=True):
        names.setdefault(str(method), []).append(name)
    if len(names) == 1:
        return next(iter(names))
    return "; ".join(f"{method} for {listed(own)}" for method, own in names.items())


def refuse_names(option: object) -> None:
    """Say how to choose the rows of a summary, if its first argument looks like their names."""
    if isinstance(option, list | tuple | set | str):
        name = option if isinstance(option, str) else next(iter(option), "alpha")
        raise ModelError(
            f"summary() takes no names of parameters, and was given {option!r}. To choose rows, "
            f"write summary().filter(like={name!r}, axis=0)."
        )
