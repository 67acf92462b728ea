"""Users' names stay as they are in Markdown, in Excel, on a console and in plots."""

import io
import warnings
from contextlib import redirect_stdout

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

import bayes_mgarch as bm
from bayes_mgarch.data.writing import csv_bytes
from tests.forecast.tools import DCC, GJR, two


def fit_of(*names):
    returns = two().set_axis(list(names), axis=1)
    return bm.Model(errors=bm.Normal()).fix(returns, GJR | DCC | {"mu": -0.1})


@pytest.mark.parametrize("name", ["_a_", "[a](b)", "~~a~~", "a|b", "&amp;", "<b>", "*a*"])
def test_markdown_shows_a_name_as_text(name):
    text = bm.table({name: fit_of(name, "B")}).to_markdown()
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    pieces = [piece for token in tokens for piece in token.children or ()]
    assert {piece.type for piece in pieces} == {"text"}
    assert {name, f"mu[{name}]"} <= {piece.content for piece in pieces}


def test_a_csv_file_tells_excel_its_encoding():
    content = csv_bytes(pd.DataFrame({"Nestlé": [1.5]}))
    assert content.startswith(b"\xef\xbb\xbf")
    assert list(pd.read_csv(io.BytesIO(content), index_col=0)) == ["Nestlé"]


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_printing_survives_a_narrow_console(encoding):
    fit = fit_of("日経", "Nestlé")
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with redirect_stdout(console):
        print(fit, fit.forecast(2), bm.table({"GJR": fit}))
    text = console.buffer.getvalue().decode(encoding)
    assert r"\u65e5\u7d4c" in text
    assert "-0.100" in text
    assert ("Nestlé" in text) == (encoding != "ascii")


@pytest.mark.parametrize("plot", [bm.plots.volatility, bm.plots.correlation_map])
def test_a_plot_finds_a_font_with_the_letters_of_a_name(plot):
    figure = Figure()
    # matplotlib's default font lacks this letter, and its STIX fonts have it.
    plot(fit_of("\N{SCRIPT SMALL G}", "B"), ax=figure)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        figure.savefig(io.BytesIO(), format="png")
    assert [str(warning.message) for warning in heard] == []
