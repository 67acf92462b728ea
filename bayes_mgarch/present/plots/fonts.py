"""Find installed fonts for the letters of a name that matplotlib's own font lacks."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator


@cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # The font has been removed, or is damaged.
        return frozenset()


@cache
def _installed() -> list[font_manager.FontEntry]:
    """List the upright fonts, regular and sans-serif ones first."""
    manager = font_manager.fontManager
    # matplotlib's own list dates from its first run.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    # The font of last resort has a placeholder for every letter.
    usable = [x for x in manager.ttflist if x.style == "normal" and "Last" not in x.name]
    return sorted(usable, key=lambda x: (x.weight != 400, "Sans" not in x.name, x.name))


def _families_with(letters: set[str]) -> list[str]:
    families = []
    for font in _installed() if letters else ():
        if letters & _letters(font.fname):
            families.append(font.name)
            letters = letters - _letters(font.fname)
        if not letters:
            break
    return families


def _texts(artist: Any) -> Iterator[Text]:
    """Yield the texts below an artist. Asking an axis for its ticks would lay all of them out."""
    if isinstance(artist, Text):
        yield artist
    elif isinstance(artist, Axis) and not isinstance(artist.get_major_locator(), FixedLocator):
        yield artist.label
    else:
        for child in artist.get_children():
            yield from _texts(child)


def add_fallbacks(figure: Figure) -> None:
    """Give each text of a figure the further fonts that its letters need."""
    for text in _texts(figure):
        if not text.get_text().isascii():
            own = _letters(font_manager.findfont(text.get_fontproperties()))
            if families := _families_with(set(text.get_text()) - own - {"\n"}):
                text.set_fontfamily([*text.get_fontfamily(), *families])


def with_fallbacks[**P, R](plot: Callable[P, R]) -> Callable[P, R]:
    """Make a plot, which returns its axes, add those fonts when it has drawn."""

    @wraps(plot)
    def lettered(*arguments: P.args, **options: P.kwargs) -> R:
        drawn: Any = plot(*arguments, **options)
        for figure in {axes.figure for axes in np.ravel(drawn)}:
            add_fallbacks(figure)
        return drawn

    return lettered
