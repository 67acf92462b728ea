"""Files as providers write them: returns beside prices, rates, other calendars and formats."""

import io
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, returns_of

DAYS = ["2023-06-05", "2023-06-06", "2023-06-07", "2023-06-08", "2023-06-09"]
RATES = [3.52, 3.55, 3.51, 3.58, 3.57]


def rows(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def test_returns_are_preferred_to_unadjusted_prices(read):
    text = "PERMNO,date,PRC,RET\n" + rows(
        [7] * 5, DAYS, [80, -80.8, 40, 40.4, 40.2], ["C", 0.01, -0.0099, 0.01, -0.005]
    )
    assert read(text).iloc[:, 0].tolist() == [0.01, -0.0099, 0.01, -0.005]
    with pytest.warns(bm.DataWarning, match=r"PRC on 2023-06-07 \(-50.5%.* 2 for 1\)"):
        found = read(text, kind="prices")
    assert found.iloc[0, 0] == pytest.approx(100 * np.log(1.01))


def test_a_reverse_split_is_named_and_an_adjusted_crash_is_not(read):
    values = [2, 2.02, 20.4, 20.3, 20.5]
    with pytest.warns(bm.DataWarning, match="1 for 10"):
        read("Date,X\n" + rows(DAYS, values))
    assert len(read("Date,Open,Adj Close\n" + rows(DAYS, values, values))) == 4


@pytest.mark.parametrize(
    "top",
    [
        "Unit:,Percent per year\nDate,X\n",
        "Bond market (in percent)\n\nDate,X\n",
        "Einheit,Prozent\nDatum,X\n",
        "Market rates in % p.a.\n\nDate,X\n",
    ],
)
def test_a_stated_unit_of_percent_gives_differences(read, top):
    assert_allclose(read(top + rows(DAYS, RATES)).iloc[:, 0], np.diff(RATES))


@pytest.mark.parametrize(
    "top",
    ["Date,10 Yr\n", "Date,Official bank rate\n", "Treasury bills\n\nDate,X\n", "Date,US10Y\n"],
)
def test_words_of_rates_are_refused(read, top):
    with pytest.raises(bm.DataError, match='kind="levels"'):
        read(top + rows(DAYS, RATES))
    assert len(read(top + rows(DAYS, RATES), kind="prices")) == 4


@pytest.mark.parametrize("top", ["Date,Exchange rate\n", "Prices in percent of par\n\nDate,X\n"])
def test_prices_with_such_words_stay_prices(read, top):
    assert_allclose(read(top + rows(DAYS, RATES)).iloc[:, 0], 100 * np.diff(np.log(RATES)))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["S63.12.28", "S64.1.6", "H1.1.9"], ["1989-01-06", "1989-01-09"]),
        (["平成31年4月25日", "平成31年4月26日", "令和元年5月7日"], ["2019-04-26", "2019-05-07"]),
        (["99/12/30", "99/12/31", "100/01/03"], ["2010-12-31", "2011-01-03"]),
        (["1120605", "1120606", "1120607"], DAYS[1:3]),
        (["19/06/2566", "20/06/2566", "21/06/2566"], ["2023-06-20", "2023-06-21"]),
    ],
)
def test_other_calendars_are_read(read, cells, expected):
    found = read("Date,Close\n" + rows(cells, [100, 101, 100.5]))
    assert list(found.index) == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("start", "message"),
    [("1402/03/", "Persian"), ("K24.3.", "cannot be read"), ("H40.3.", "cannot")],
)
def test_other_dates_are_refused(read, start, message):
    with pytest.raises(bm.DataError, match=message):
        read("Date,Close\n" + rows([f"{start}{day}" for day in (13, 14, 15)], [100, 101, 100.5]))


@pytest.mark.parametrize("missing", ["keep", "drop"])
def test_a_return_over_a_long_hole_is_named(read, missing):
    dates = [*DAYS[:3], "2025-01-06", "2025-01-07"]
    with pytest.warns(bm.DataWarning, match="spans 2023-06-07 to 2025-01-06"):
        read("Date,A\n" + rows(dates, [50, 50.4, 50.1, 57, 57.2]), missing=missing)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_files_are_read(read, version):
    content = io.BytesIO()
    prices().to_stata(content, version=version, convert_dates={prices().index.name: "td"})
    assert_same(read(content.getvalue()), returns_of(prices()))


def test_an_old_excel_workbook_is_read(read):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Prices")
    style = xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for k, name in enumerate(["Date", *prices()]):
        sheet.write(0, k, name)
    for row, (date, *values) in enumerate(prices().itertuples(), 1):
        sheet.write(row, 0, date, style)
        for k, value in enumerate(values, 1):
            sheet.write(row, k, value)
    content = io.BytesIO()
    book.save(content)
    assert_same(read(content.getvalue()), returns_of(prices()))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (pickle.dumps(RATES), "a Python pickle"),
        (b"$FL2@(#) IBM SPSS" + bytes(200), "an SPSS file"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(200), "a SAS data set"),
        (bytes(600) + bytes(range(256)), "not a text file"),
    ],
    ids=["pickle", "spss", "sas", "unknown"],
)
def test_a_binary_format_is_named(read, content, name):
    with pytest.raises(bm.DataError, match=name):
        read(content)


def test_tabs_and_spaces_may_be_mixed_but_two_tabs_enclose_an_empty_cell(read):
    lines = ["Date\t a\t b", "20230605\t0.4\t-0.1", "20230606    -0.7\t\t0.3", "20230607\t0.1 -0.2"]
    assert read("\n".join(lines)).to_numpy().tolist() == [[0.4, -0.1], [-0.7, 0.3], [0.1, -0.2]]
    lines = ["Date\ta\tb", "20230605\t0.4\t-0.1", "20230606\t\t0.3", "20230607\t-0.1\t-0.2"]
    assert read("\n".join(lines))["a"].isna().tolist() == [False, True, False]


def test_a_stocks_ordinary_series_code_is_read(read):
    one = rows(["A"] * 6, ["EQ"] * 5 + ["BL"], [*DAYS, DAYS[1]], [50, 51, 50.5, 51.5, 52, 70])
    other = rows(["B"] * 5, ["EQ"] * 3 + ["BE"] * 2, DAYS, [20, 20.2, 20.1, 20.4, 20.3])
    expected = 100 * np.diff(np.log([50, 51, 50.5, 51.5, 52]))
    assert_allclose(read("Symbol,Series,Date,Close\n" + one).to_numpy().T, [expected])
    both = read("Symbol,Series,Date,Close\n" + one + other)
    assert_allclose(both["A"], expected)
    assert both["B"].count() == 4


def test_a_repeated_date_names_the_option_that_keeps_one(read):
    text = "Date,X\n" + rows([*DAYS, DAYS[4]], [50, 51, 50.5, 51.5, 52, 52.5])
    with pytest.raises(bm.DataError, match='duplicates="last"'):
        read(text)
    assert read(text, duplicates="last").iloc[-1, 0] == pytest.approx(100 * np.log(52.5 / 51.5))
    assert read(text, duplicates="first").iloc[-1, 0] == pytest.approx(100 * np.log(52 / 51.5))


def test_a_console_that_lacks_a_letter_gets_it_escaped(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text("Date,Škoda\n" + rows(DAYS, [50, 51, 50.5, 51.5, 52]), encoding="utf-8")
    command = [sys.executable, "-m", "bayes_mgarch", "data", path]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"\u0160koda" in output


def test_a_fit_is_saved_under_the_home_folder_with_any_index_name(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    returns = returns_of(prices())["A"].rename_axis([("a", "b")])
    fit = bm.Model.named("garch").fix(returns, {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8})
    fit.save("~/fit.nc")
    assert (tmp_path / "fit.nc").exists()
    assert bm.load("~/fit.nc").returns.index.name == ("a", "b")


@pytest.mark.parametrize(
    "top",
    [
        "Fund NAV (management fee 0.5% p.a.)\n\nDate,X\n",
        "Kurs in Prozent\n\nDatum,X\n",
        "Pinterest Inc\n\nDate,Close\n",
        "Date,EUR/USD rate\n",
        "Date,High Yield ETF\n",
    ],
)
def test_words_of_prices_outweigh_those_of_rates(read, top):
    assert_allclose(read(top + rows(DAYS, RATES)).iloc[:, 0], 100 * np.diff(np.log(RATES)))


@pytest.mark.parametrize("heading", ["4 WEEKS BANK DISCOUNT", "US dollar swap rate", "2Y"])
def test_a_high_rate_is_refused_too(read, heading):
    with pytest.raises(bm.DataError, match='kind="levels"'):
        read(f"Date,{heading}\n" + rows(DAYS, np.add(RATES, 40)))


@pytest.mark.parametrize("other", [RATES, ["", "", "", 0.02, -0.01]])
def test_a_return_column_must_look_like_one_and_be_full(read, other):
    closes = [50, 51, 50.5, 51.5, 51]
    found = read("Datum,Kurs,Rendite\n" + rows(DAYS, closes, other))
    assert_allclose(found.to_numpy().T, [100 * np.diff(np.log(closes))])


def test_one_stock_stays_one_series_when_its_ticker_changes(read):
    values = [0.01, -0.02, 0.004, -0.001, 0.03]
    text = rows([13407] * 5, DAYS, ["FB", "FB", "", "META", "META"], [11] * 5, values)
    assert read("PERMNO,date,TICKER,SHRCD,RET\n" + text).to_numpy().T.tolist() == [values]
