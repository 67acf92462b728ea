"""A fit as one self-contained web page."""

import base64
import html
import io
from os import PathLike

import pandas as pd
from matplotlib.figure import Figure

from bayes_mgarch.data.writing import write_text
from bayes_mgarch.present.plots.paths import overview
from bayes_mgarch.results.fit import Fit, short
from bayes_mgarch.results.posterior import Posterior

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% }
pre, .table { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd; text-align: right }
"""


def _table(table: pd.DataFrame) -> str:
    return f'<div class="table">{table.to_html(float_format=short, na_rep="", border=0)}</div>'


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'


def write_report(fit: Fit, path: str | PathLike[str], asymmetry: pd.DataFrame | None) -> None:
    """Implement `Fit.report`."""
    title, *lines = map(html.escape, fit._heading())
    equations = "\n".join(line for part in fit._structure.parts for line in part.equations())
    sections = {
        "Model": f"<pre>{html.escape(equations)}</pre>",
        "Parameters": _table(fit.summary()),
    }
    if isinstance(fit, Posterior):
        sections["Beside QML"] = _table(fit.compare_qml())
    if asymmetry is not None and len(asymmetry):
        sections["Asymmetry"] = _table(asymmetry.set_index(["hypothesis", "series"]))
    sections["Through time"] = _image(overview(fit), "Volatility and correlation through time")
    body = "".join(f"<h2>{name}</h2>{content}" for name, content in sections.items())
    write_text(
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style>"
        f"<h1>{title}</h1><p>{'<br>'.join(lines)}</p>{body}</html>",
        path,
    )
