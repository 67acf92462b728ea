"""Pieces of HTML. Each escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bayes_mgarch.exceptions import BayesMgarchError, BayesMgarchWarning
from bayes_mgarch.fit.formatting import short

_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #22262b; background: #fff; max-width: 58rem;
  margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .3rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #dde0e4 }
h1, p, li { overflow-wrap: anywhere }
ul { padding-left: 1.2rem } li { margin: .3rem 0 }
a { color: #1f5fa8 } nav { font-size: .9rem } nav a { margin-right: .8rem; display: inline-block }
pre { background: #f4f5f7; padding: .8rem; font-size: .85rem; white-space: pre-wrap }
figure { margin: 1rem 0 } figcaption, .aside { color: #59606a; font-size: .9rem }
.wide { overflow-x: auto; margin: .8rem 0 }
img { max-width: 100%; display: block }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .55rem; border-bottom: 1px solid #e6e8eb; text-align: right;
  white-space: nowrap }
th { font-weight: 600 } .words { text-align: left }
td.words:last-child { white-space: normal; min-width: 14rem }
.sound, .doubt { padding: .6rem .9rem; border-left: 4px solid #2a9268; background: #edf7f2 }
.doubt { border-color: #d9641e; background: #fdf1e9 }
"""


def document(title: str, body: str) -> str:
    """Wrap a body as a whole page."""
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>"
        f"<body><h1>{escape(title)}</h1>\n{body}</body></html>\n"
    )


def paragraph(words: str, kind: str = "") -> str:
    """Give a paragraph: plain, or an ``"aside"``, or a verdict of ``"sound"`` or ``"doubt"``."""
    return f'<p class="{kind}">{escape(words)}</p>'


def bullets(items: Iterable[str]) -> str:
    """Give a list, or nothing if it is empty."""
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{listed}</ul>" if listed else ""


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return short(value) if isinstance(value, float) else str(value)


def table(frame: pd.DataFrame) -> str:
    """Give a table without its index, with words to the left and numbers to the right."""
    kinds = ["" if dtype.kind in "iuf" else ' class="words"' for dtype in frame.dtypes]

    def row(tag: str, values: Iterable[Any]) -> str:
        cells = zip(kinds, map(_cell, values), strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{escape(x)}</{tag}>' for kind, x in cells)}</tr>"

    body = "\n".join(row("td", values) for values in frame.itertuples(index=False))
    return f'<div class="wide"><table>{row("th", frame.columns)}{body}</table></div>'


def picture(caption: str, plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    """Give a plot as an image inside the page, or the reason why there is none."""

    def draw() -> str:
        figure = Figure(dpi=120)
        buffer = io.BytesIO()
        plot(*arguments, **options, ax=figure)
        FigureCanvasAgg(figure).print_png(buffer)  # Unlike savefig, it draws only once.
        source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        width = round(100 * figure.get_figwidth())
        return (
            f'<figure><img alt="{escape(caption)}" width="{width}" '
            f'src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    return guarded("A plot", draw)


def guarded(what: str, build: Callable[[], str]) -> str:
    """Build a part of the page, and put its failure and the package's warnings there in words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesMgarchWarning)
        try:
            content = build()
        # A page that took minutes of sampling is worth having, whatever one part of it meets.
        except Exception as error:
            kind = "" if isinstance(error, BayesMgarchError) else f"{type(error).__name__}: "
            content = paragraph(f"{what} could not be made. {kind}{error}", "doubt")
    doubts = []
    for warning in caught:
        if issubclass(warning.category, BayesMgarchWarning):
            doubts.append(str(warning.message))
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    return "".join(paragraph(doubt, "doubt") for doubt in dict.fromkeys(doubts)) + content
