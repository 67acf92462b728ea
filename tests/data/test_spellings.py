"""The same table gives the same returns, however its text, numbers and dates are written."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

import bayes_mgarch as bm
from tests.data.samples import assert_same, prices, returns_of, text

PRICES = prices()
RETURNS = returns_of(PRICES)


def marks(thousands, decimal, pattern="{}"):
    swap = str.maketrans({",": thousands, ".": decimal})
    return lambda value: pattern.format(f"{value:,.2f}".translate(swap))


def spoken(locale, style):
    return lambda day: format_date(day, style, locale)


NUMBERS = [
    *(marks(*pair) for pair in [("", "."), ("", ","), ",.", ".,", " ,", "\xa0,", "\u202f,", "'."]),
    marks(",", ".", "${}"),
    marks(",", ".", " US$ {} "),
    marks(".", ",", "{} €"),
    marks(" ", ",", "{} zł"),
    marks("’", ".", "CHF {}"),
    "{:.8E}".format,
    "{:+g}".format,
]
DATES = [
    *["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"],
    *["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%d%m%Y"],
    *["%A, %B %d, %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00:00 AM"],
    *["%Y年%m月%d日", "%y%m%d"],
    lambda day: f"{day.month}/{day.day}/{day.year}",
    lambda day: str(day.tz_localize("Asia/Tokyo")),
    lambda day: str((day - pd.Timestamp("1899-12-30")).days),
    lambda day: f"{day.timestamp():.0f}",
    lambda day: f"{1000 * day.timestamp():.0f}",
    *(
        spoken(language, "medium")
        for language in ("fr", "es", "it", "nl", "pl", "pt", "tr", "ru", "ko")
    ),
    *(spoken(language, "full") for language in ("de", "es", "pt", "cs", "sv", "hu")),
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030"]


@pytest.mark.parametrize("number", NUMBERS)
@pytest.mark.parametrize("separator", ",;\t| ")
def test_numbers_in_any_style(read, number, separator):
    assert_same(read(text(PRICES, number=number, separator=separator)), RETURNS)


@pytest.mark.parametrize("date", DATES)
def test_dates_in_any_style(read, date):
    assert_same(read(text(PRICES, date)), RETURNS)


@pytest.mark.parametrize("seed", range(100))
def test_any_mixture_of_forms_reads_back(read, seed):
    rng = np.random.default_rng(seed)

    def any_of(choices):
        return choices[rng.integers(len(choices))]

    table = prices(rng.integers(45, 120), "ABCD"[: rng.integers(1, 5)], seed)
    separator = any_of(",;\t|")
    lines = text(
        table[:: any_of([1, -1])],
        any_of(DATES),
        any_of(NUMBERS),
        separator,
        any_of(["Date", "DATE", "Datum", "Fecha"]),
    ).splitlines()
    lines.insert(rng.integers(1, len(lines)), any_of(["", "  ", separator * 3]))
    above = any_of([[], ["Closing prices, 2020", ""], [f"Exported{separator}2024-01-31", ""]])
    below = any_of([[], ["", "Source: an exchange, 2024"], [f"Total{separator}12345"]])
    content = any_of(["\n", "\r\n", "\r"]).join([*above, *lines, *below]) + any_of(["", "\n"])
    assert_same(read(content.encode(any_of(ENCODINGS[:-1]))), returns_of(table))


HEADERS = {
    "cp1252": "Date Ouverture Clôture",
    "cp1250": "Data Najwyższy Zamknięcie",
    "cp1251": "Дата Открытие Закрытие",
    "gb18030": "日期 开盘价 收盘价",
    "cp932": "日付 始値 終値",
}


def in_code_page(encoding):
    corner, *names = HEADERS[encoding].split()
    return text(PRICES.set_axis(names, axis=1), corner=corner).encode(encoding), names[1:]


@pytest.mark.parametrize("encoding", ["cp1252", "gb18030"])
def test_the_commonest_code_pages_need_no_name(read, encoding):
    content, names = in_code_page(encoding)
    assert_same(read(content), RETURNS[["B"]], names)


@pytest.mark.parametrize("encoding", HEADERS)
def test_a_code_page_is_read_rightly_or_asked_for(read, encoding):
    content, names = in_code_page(encoding)
    try:
        returns = read(content)
    except bm.DataError as error:
        returns = read(content, encoding=encoding) if "encoding=" in str(error) else None
    assert_same(returns, RETURNS[["B"]], names)


def test_an_encoding_can_be_named(read):
    content = text(PRICES.set_axis(["Škoda", "ČEZ"], axis=1)).encode("iso8859-2")
    assert_same(read(content, encoding="iso8859-2"), RETURNS, ["Škoda", "ČEZ"])
    with pytest.raises(bm.DataError, match="not utf-8"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize(
    "number",
    [
        "{:.2f}%".format,
        lambda value: f"{value:.2f} %".replace(".", ","),
        lambda value: f"{value:.2f}".replace("-", "−"),
        lambda value: f"({-value:.2f})" if value < 0 else f"{value:.2f}",
        lambda value: f"{-value:.2f}-" if value < 0 else f"{value:.2f}",
    ],
)
def test_signs_and_percent(read, number):
    assert_same(read(text(RETURNS.round(2), number=number)), RETURNS.round(2))


@pytest.mark.parametrize("mark", ["", ".", "-", "NA", "n/a", "null", "#N/A N/A", "ND", "-99.99"])
def test_returns_span_a_holiday_under_any_mark(read, mark):
    table = PRICES.copy()
    table.iloc[7] = np.nan
    with pytest.warns(bm.DataWarning, match="Dropped 1 date .*2019-12-25"):
        assert_same(read(text(table).replace("nan", mark)), returns_of(table.dropna()))


def test_doubtful_dates_need_their_order(read):
    content = text(table := prices(8, start="2020-03-02"), "%d/%m/%Y")
    with pytest.raises(bm.DataError, match=r'date_order="dmy" \(--date-order dmy\) for 02 March'):
        read(content)
    assert_same(read(content, date_order="dmy"), returns_of(table))


@pytest.mark.parametrize("date", ["%Y-%m", "%Y%m", "%b %Y", "%b-%y", "%m/%Y", "%YM%m", "%d.%m.%Y"])
def test_months(read, date):
    table = PRICES.set_axis(pd.date_range("1998-01-01", periods=60, freq="MS"))
    assert_same(read(text(table, date)), returns_of(table))


def test_first_days_of_months_are_read_as_months_with_a_warning(read):
    table = PRICES.set_axis(pd.date_range("1998-01-01", periods=60, freq="MS"))
    with pytest.warns(bm.DataWarning, match="--date-order mdy"):
        assert_same(read(text(table, "%m/%d/%Y")), returns_of(table))


def test_two_digit_years_lie_in_the_past(read):
    table = prices(start="1962-01-02")
    assert_same(read(text(table, "%m/%d/%y")), returns_of(table))


def test_times_stay_in_order_when_the_clocks_go_back(read):
    hours = pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/Paris")
    assert_same(read(text(PRICES.set_axis(hours), str)), RETURNS.set_axis(hours[1:]))


def test_dates_that_a_spreadsheet_half_swapped_are_refused(read):
    content = text(PRICES, lambda day: f"{day:%Y-%d-%m}" if day.day < 13 else f"{day:%d/%m/%Y}")
    with pytest.raises(bm.DataError, match="swapped the day and the month"):
        read(content)


def test_doubtful_numbers_need_their_decimal_mark(read):
    whole = PRICES.round()
    content = text(whole, number=lambda value: f"{value:,.0f}".replace(",", "."), separator=";")
    with pytest.raises(bm.DataError, match="--decimal ,"):
        read(content)
    assert_same(read(content, decimal=","), returns_of(whole))
    assert_same(read(text(whole, number="{:,.0f}".format)), returns_of(whole))
