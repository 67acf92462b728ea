"""How tables write their numbers."""

from collections.abc import Iterable
from typing import Any

from bayes_mgarch.exceptions import listed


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
