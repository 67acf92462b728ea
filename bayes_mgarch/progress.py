"""One progress bar for every long loop."""

from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.progress import track


def progress[T](
    items: Iterable[T], what: str, shown: bool, total: int | None = None
) -> Iterator[T]:
    """Yield the items while showing a bar, which is erased at the end.

    The bar appears only in a terminal or a notebook, so it never clutters a log file.
    """
    console = Console(stderr=True)
    if shown and (console.is_terminal or console.is_jupyter):
        items = track(items, what, total, console=console, transient=True)
    yield from items
