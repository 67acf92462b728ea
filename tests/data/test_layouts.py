"""Tables in each layout and format."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, quotes, returns_of, text

PRICES = prices()
RETURNS = returns_of(PRICES)
QUOTES = quotes(PRICES["A"])
PANEL = pd.concat(
    {name: quotes(PRICES[name]) for name in PRICES}, axis=1, names=["Ticker", "Price"]
)
ADJUSTED = returns_of(PANEL.xs("Adj Close", axis=1, level=1))
LONG = PANEL.stack(0, future_stack=True).reset_index()


def test_a_quote_is_its_adjusted_close_or_else_its_close(read):
    assert_same(read(QUOTES.to_csv()), returns_of(QUOTES[["Adj Close"]]))
    assert_same(read(QUOTES.drop(columns="Adj Close").to_csv()), RETURNS[["A"]], ["Close"])
    assert_same(read(QUOTES.to_csv(), ["low", "Open"]), returns_of(QUOTES[["Low", "Open"]]))


@pytest.mark.parametrize("header", [["a", "b", "c", "d", "e", "f"], False])
def test_a_quote_with_unknown_names_is_not_taken_for_several_assets(read, header):
    with pytest.raises(bm.DataError, match=r"open, high, low and close.*--columns"):
        read(QUOTES.to_csv(header=header))


@pytest.mark.parametrize(
    "names",
    [["LOW", "OPEN", "T"], ["7203", "6758", "1"], ["NA", "MAR", "N"], ["LOW", "LAST", *"ABCDEFG"]],
)
def test_tickers_that_look_like_something_else(read, names):
    table = prices(names=names)
    assert_same(read(text(table)), returns_of(table))


@pytest.mark.parametrize(
    "table",
    [
        PANEL,
        PANEL.swaplevel(axis=1).sort_index(axis=1),
        PANEL.set_axis([f"{a}.{b}" for a, b in PANEL], axis=1),
        PANEL.set_axis([f"{b}_{a}" for a, b in PANEL], axis=1),
        PANEL.set_axis([str(label[::-1]) for label in PANEL], axis=1),
        LONG.set_index("date"),
        LONG.sort_values(["Ticker", "date"], ascending=False),
    ],
)
@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_several_quotes_give_one_series_each(read, table, writer):
    getattr(table, writer)(buffer := io.BytesIO())
    assert_same(read(buffer.getvalue()), ADJUSTED)
    assert_same(read(buffer.getvalue(), ["B"]), ADJUSTED[["B"]])
    np.testing.assert_allclose(read(buffer.getvalue(), ["Close"]), RETURNS)


def test_a_quote_with_a_row_for_each_field(read):
    content = QUOTES.stack().rename_axis(["date", "variable"]).rename("value").to_csv()
    assert_same(read(content), returns_of(QUOTES[["Adj Close"]]))


def test_tables_as_pandas_r_and_numpy_print_them(read):
    assert_same(read(PRICES.to_string()), RETURNS)
    assert_same(read(PRICES.reset_index().to_csv(sep=" ", index_label=False)), RETURNS)
    np.savetxt(buffer := io.BytesIO(), RETURNS, header="A B")
    assert_same(read(buffer.getvalue()), RETURNS.reset_index(drop=True))


def test_a_gap_inside_a_header(read):
    assert_same(read(PANEL.to_csv(lineterminator="\r\r\n")), ADJUSTED)


def test_a_long_table_of_one_value(read):
    long = RETURNS.rename(columns={"A": 10107, "B": 14593}).stack().rename("ret")
    assert_same(read(long.rename_axis(["date", "permno"]).to_csv()), RETURNS, ["10107", "14593"])


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: ["sep=,", *lines],
        lambda lines: ["Start,2019-12-16", "Rows,60", "2024-01-31,3", *lines],
        lambda lines: [",Shares,", *lines],
        lambda lines: [lines[0], ",USD,EUR", *lines[1:]],
        lambda lines: [",A,B", "Dates,PX_LAST,PX_LAST", *lines[1:]],
        lambda lines: [*lines[:30], "# checked", lines[0], *lines[30:]],
        lambda lines: [*lines, "Average,990.1,991.5", "Downloaded on 2024-01-31"],
        lambda lines: [line + "," for line in lines],
        lambda lines: ["," + line for line in lines],
        lambda lines: ["A,B", *lines[1:]],
        lambda lines: [f"{row - 1 if row else ''},{line}" for row, line in enumerate(lines)],
        lambda lines: [f'"{line}"' for line in lines],
        lambda lines: [
            ",".join(cells) for cells in zip(*(x.split(",") for x in lines), strict=True)
        ],
    ],
)
def test_what_surrounds_a_table_does_not_change_it(read, edit):
    assert_same(read("\n".join(edit(text(PRICES).splitlines()))), RETURNS)


def test_only_the_first_of_two_tables_is_read(read):
    with pytest.warns(bm.DataWarning, match="another begins on line 63"):
        assert_same(read(f"{text(PRICES)}\nAnnual figures\n{text(PRICES[:3], '%Y')}"), RETURNS)


def test_tables_side_by_side_keep_their_own_dates(read):
    other = PRICES["B"].drop(PRICES.index[[3, 9]])
    content = pd.concat([PRICES["A"].reset_index(), other.reset_index()], axis=1).to_csv(
        index=False
    )
    assert_same(read(content, missing="drop"), returns_of(PRICES.loc[other.index]))


def test_dates_spread_over_columns(read):
    parts = text(PRICES, "%Y;%m;%d", separator="|", corner="Year;Month;Day").replace("|", ";")
    assert_same(read(parts), RETURNS)
    table = PRICES.set_axis(pd.date_range("2020-01-13 09:00", periods=60, freq="h"))
    for date in ("%d.%m.%Y;%H:%M", "%Y%m%d;%H%M%S"):
        content = text(table, date, separator="|", corner="<DATE>;<TIME>").replace("|", ";")
        assert_same(read(content), returns_of(table))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("names", [["A"], ["A", "B"]])
def test_files_without_dates(read, header, decimal, names):
    content = RETURNS[names].to_csv(index=False, header=header, decimal=decimal, sep=";")
    np.testing.assert_allclose(read(content), RETURNS[names])


def test_a_counter_is_the_index_and_an_indicator_is_read_only_by_name(read):
    table = RETURNS.assign(monday=(RETURNS.index.day_of_week == 0).astype(int))
    table.index = pd.RangeIndex(1, 60, name="obs")
    assert_same(read(table.to_csv()), table[["A", "B"]])
    assert_same(read(table.to_csv(), ["monday"], "returns"), table[["monday"]])


def test_archives(read):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("prices.csv", text(PRICES))
    assert_same(read(buffer.getvalue()), RETURNS)
    assert_same(read(gzip.compress(text(PRICES).encode())), RETURNS)


def test_the_sheet_with_data_is_found_and_others_can_be_chosen(read):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        pd.DataFrame({"Notes": ["Version", 2]}).to_excel(book, sheet_name="About", index=False)
        PRICES[["A"]].to_excel(book, sheet_name="First", startrow=3, startcol=2)
        PRICES[["B"]].to_excel(book, sheet_name="Second")
    with pytest.warns(bm.DataWarning, match="--sheet Second"):
        assert_same(read(buffer.getvalue()), RETURNS[["A"]])
    for sheet in ("Second", 2):
        assert_same(read(buffer.getvalue(), sheet=sheet), RETURNS[["B"]])
    with pytest.raises(bm.DataError, match="Did you mean 'Second'"):
        read(buffer.getvalue(), sheet="Secnd")


def test_files_are_joined_on_their_dates_and_named_after_themselves(tmp_path):
    paths = [tmp_path / "dax.csv", tmp_path / "ftse.xlsx"]
    QUOTES.drop(columns="Adj Close").to_csv(paths[0])
    other = PRICES["B"].drop(PRICES.index[5]).rename("Close")
    other.shift(freq="16h").to_excel(paths[1])
    with pytest.raises(bm.DataError, match=r"ftse on 2019-12-23.*--missing drop"):
        bm.read_returns(paths, missing="raise")
    expected = returns_of(PRICES.loc[other.index])
    assert_same(bm.read_returns(paths, missing="drop"), expected, ["dax", "ftse"])
    assert_same(bm.read_returns(paths, ["Close"], missing="drop"), expected, ["dax", "ftse"])
    assert_same(bm.read_returns(paths, ["dax"]), RETURNS[["A"]], ["dax"])
