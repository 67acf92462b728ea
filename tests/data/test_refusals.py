"""Prices told from returns, and files that must not be read in silence."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.data.files import limits
from tests.data.samples import assert_same, prices, returns_of, text

PRICES = prices()
RETURNS = returns_of(PRICES)


@pytest.mark.parametrize("n_dates", [5, 12, 30, 70, 400])
@pytest.mark.parametrize("seed", range(8))
def test_prices_are_told_from_returns_at_any_length(read, n_dates, seed):
    table = prices(n_dates, seed=seed)
    assert_same(read(table.to_csv()), returns_of(table))
    centred = (returns_of(table) - returns_of(table).mean()) / 100
    assert_same(read(centred.to_csv()), centred)


@pytest.mark.parametrize(
    "table",
    [
        RETURNS**2,
        1 + RETURNS / 100,
        PRICES - 990,
        PRICES.assign(B=RETURNS["B"]).dropna(),
        (PRICES / 300).add_suffix(" yield"),
    ],
)
def test_series_of_a_doubtful_kind_need_the_option(read, table):
    with pytest.raises(bm.DataError, match=r"prices or returns.*--kind levels"):
        read(table.to_csv())
    assert_same(read(table.to_csv(), kind="returns"), table)
    assert_same(read(table.to_csv(), kind="levels"), table.diff().iloc[1:])


def test_a_return_on_cash_is_kept_beside_other_returns(read):
    table = RETURNS.assign(RF=np.linspace(0, 0.02, 59))
    assert_same(read(table.to_csv()), table)


@pytest.mark.parametrize("kind", ["auto", "prices"])
def test_a_price_of_zero_is_named(read, kind):
    table = PRICES.copy()
    table.iloc[7, 1] = 0
    with pytest.raises(bm.DataError, match=r"B: .*2019-12-25"):
        read(table.to_csv(), kind=kind)


@pytest.mark.parametrize("row", [1, 30, 60])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{0},about 990,{2}", "'about 990' on line {row} is not a number"),
        ('{0},"990,5",{2}', "line {row} is not a number with the decimal mark"),
        ("{0},1,003.5,{2}", "Line {row} has 4 cells"),
        ('{0},"990.5,{2}', "line {row}"),
        ("2020-02-30,{1},{2}", "'2020-02-30' on line {row} is not a date"),
        ("2020-0x-03,{1},{2}", "line {row} is not a date"),
        ("{0},inf,{2}", "A: infinite"),
        ("{0},,{2}", "missing for A"),
        ("2019-12-18,{1},{2}", "Duplicate dates: 2019-12-18"),
    ],
)
def test_a_damaged_line_is_named_wherever_it_is(read, row, line, message):
    lines = text(PRICES).splitlines()
    lines[row] = line.format(*lines[row].split(","))
    with pytest.raises(bm.DataError, match=message.format(row=row + 1)):
        read("\n".join(lines) + "\n", missing="raise")


def test_a_garbled_first_row_is_not_taken_for_a_header(read):
    with pytest.raises(bm.DataError, match="'unknown' on line 2"):
        read(text(PRICES).replace("2019-12-16", "unknown"))
    with pytest.raises(bm.DataError, match="on line 2 is not a number"):
        read("ret\nabout 0.5\n" + RETURNS["A"].to_csv(index=False, header=False))


def test_decimal_commas_without_quotes_are_not_taken_for_two_series(read):
    with pytest.raises(bm.DataError, match="must be in quotes"):
        read(text(PRICES[["A"]], corner="when").replace(".", ","))


def test_days_without_a_year_are_not_taken_for_years(read):
    with pytest.raises(bm.DataError, match="no year"):
        read(text(PRICES, "%d-%b"))


def test_values_without_a_date_are_refused(read):
    with pytest.raises(bm.DataError, match="Line 4 has values but no date"):
        read(text(PRICES).replace("2019-12-18", ""))


def test_a_last_line_that_was_cut_is_dropped(read):
    with pytest.warns(bm.DataWarning, match="ends in the middle"):
        assert_same(read(text(PRICES)[:-12]), RETURNS[:-1])


def test_an_empty_column_is_reported(read):
    with pytest.warns(bm.DataWarning, match="Left out C"):
        assert_same(read(PRICES.assign(C=np.nan).to_csv()), RETURNS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "no rows of numbers"),
        (b"Date,Close\n2020-01-02,5\n", "constant"),
        (b"<!DOCTYPE html><p>Error 404", "HTML"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(b"1\n2\n" * 99)[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is damaged"),
        (text(PRICES).replace("A,B", "A,A").encode(), "More than one column is called A"),
        (text(PRICES, "week %W of %Y").encode(), "cannot be read"),
    ],
    ids=range(9),
)
def test_what_is_not_a_table_of_series(read, content, message):
    with pytest.raises(bm.DataError, match=message):
        read(content)


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_a_truncated_binary_file(read, writer):
    getattr(PRICES, writer)(buffer := io.BytesIO())
    with pytest.raises(bm.DataError, match="cut short"):
        read(buffer.getvalue()[:-100])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["AA"]}, "Did you mean 'A'"),
        ({"columns": []}, "no series"),
        ({"kind": "price"}, "Did you mean 'prices'"),
        ({"missing": "fill"}, "raise, drop"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"sheet": "A"}, "not an Excel workbook"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(text(PRICES), **options)


def test_a_table_in_memory_is_sent_to_as_returns():
    with pytest.raises(bm.ModelError, match="as_returns"):
        bm.read_returns(pd.DataFrame({"A": [1.0]}))


def test_a_file_above_the_limit_is_refused_once_unpacked_too(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(bm.DataError, match="GB of memory"):
        read(gzip.compress(b"0.5\n" * 1000))
