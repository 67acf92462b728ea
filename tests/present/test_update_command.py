"""The daily round from a shell."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.commands import update
from bayes_mgarch.commands.cli import main
from tests.forecast.tools import DCC, GJR, two


@pytest.fixture
def prices(tmp_path, monkeypatch):
    """A folder of results that lacks the last three dates of the prices."""
    monkeypatch.chdir(tmp_path)
    prices = 100 * np.exp(two(100).cumsum() / 100)
    prices[:-3].to_csv("old.csv")
    (tmp_path / "results").mkdir()
    model = bm.Model(errors=bm.Normal())
    model.fix(bm.read_returns("old.csv"), GJR | DCC).save("results/fit.nc")
    return prices


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_one_command_gives_the_risk_of_a_book(prices, tmp_path):
    prices.assign(other=prices["NASDAQ"] / 2).to_csv("new.csv")
    book = ["--positions", "NASDAQ=400000", "S&P 500=-300000"]
    assert main(["update", "results", "new.csv", *book, "--level", "0.01"]) == 0
    fit = bm.load("results")
    assert fit.returns.index.equals(prices.index[1:])
    expected = fit.forecast(10, 0).risk({"NASDAQ": 4e5, "S&P 500": -3e5}, 0.01)
    table = pd.read_csv("results/risk.csv", index_col="step")
    np.testing.assert_allclose(table.drop(columns="date"), expected)
    assert table["date"][1] == "2019-01-01"
    report = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert f"{expected['value_at_risk'][10]:,.0f}" in report


@pytest.mark.parametrize(
    ("factor", "flags", "message"),
    [
        (1.01, [], "revises values"),
        (1.0, ["--positions", "DAX=1"], "Unknown series"),
        (1.0, ["--reweight"], "no draws"),
    ],
)
def test_a_failure_leaves_the_results_whole(prices, tmp_path, capsys, factor, flags, message):
    prices.iloc[50, 0] *= factor
    prices.to_csv("new.csv")
    before = contents(tmp_path / "results")
    assert main(["update", "results", "new.csv", *flags]) == 1
    assert message in capsys.readouterr().err
    assert contents(tmp_path / "results") == before


BOOK = ["--positions", "NASDAQ=400000", "S&P 500=-300000"]
QUICK = ["--no-report", "--horizon", "2"]


@pytest.mark.parametrize("locked", ["risk.csv", "summary.csv", "fit.nc"])
def test_a_locked_file_leaves_the_folder_as_it_was(prices, tmp_path, monkeypatch, capsys, locked):
    prices[:-1].to_csv("new.csv")
    assert main(["update", "results", "new.csv", *BOOK, *QUICK]) == 0
    before = contents(tmp_path / "results")
    replace = os.replace

    def as_on_windows(source, target):
        if os.path.basename(target) == locked:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    prices.to_csv("new.csv")
    assert main(["update", "results", "new.csv", *BOOK, *QUICK]) == 1
    assert f"{locked}: Access is denied. If another program" in capsys.readouterr().err
    assert contents(tmp_path / "results") == before


def test_a_slow_update_cannot_undo_a_quick_one(prices, monkeypatch):
    prices[:-2].to_csv("short.csv")
    prices.to_csv("long.csv")
    tables = update._tables
    has_read, other_is_done = threading.Event(), threading.Event()

    def slowly(fit, arguments):
        if arguments.files == ["short.csv"]:
            has_read.set()
            other_is_done.wait(3)  # Without the lock, the other update ends meanwhile.
        return tables(fit, arguments)

    monkeypatch.setattr(update, "_tables", slowly)
    with ThreadPoolExecutor(1) as aside:
        slow = aside.submit(main, ["update", "results", "short.csv", *QUICK])
        assert has_read.wait(60)
        assert main(["update", "results", "long.csv", *QUICK]) == 0
        other_is_done.set()
        assert slow.result() == 0
    assert bm.load("results").returns.index[-1] == prices.index[-1]


def test_no_table_outlives_its_fit_and_no_file_of_the_user_is_removed(prices, tmp_path):
    prices[:-1].to_csv("new.csv")
    assert main(["forecast", "results", "--out", "results", "--horizon", "2"]) == 0
    assert main(["update", "results", "new.csv", *BOOK]) == 0
    assert "covariance.csv" not in contents(tmp_path / "results")
    prices.to_csv("new.csv")
    assert main(["update", "results", "new.csv", *QUICK]) == 0
    assert set(contents(tmp_path / "results")) == {"fit.nc", "forecast.csv", "summary.csv"}
    (tmp_path / "results" / "risk.csv").write_text("desk,limit\n")
    flags = ["--columns", "NASDAQ", "--model", "garch", "--no-asymmetry", "--seed", "1"]
    assert main(["fit", "new.csv", "--out", "results", *flags]) == 0
    expected = {"fit.nc", "summary.csv", "report.html", "risk.csv"}
    assert set(contents(tmp_path / "results")) == expected


@pytest.mark.filterwarnings("default:Adjusted for these moves")
def test_twenty_mornings_end_with_the_risk_of_one_update(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    closes = (80 * np.exp(two(560).iloc[:320].cumsum() / 100)).set_axis(["A", "B"], axis=1).round(2)
    closes.iloc[:300].to_csv("prices.csv")
    fit = bm.Model(errors=bm.Normal()).fix(bm.read_returns("prices.csv"), GJR | DCC)
    for folder in ("daily", "once"):
        (tmp_path / folder).mkdir()
        fit.save(f"{folder}/fit.nc")

    def run(folder, *flags):
        book = ["--positions", "A=400000", "B=-300000"]
        status = main(["update", folder, "prices.csv", *book, *QUICK, *flags])
        return status, *capsys.readouterr()

    for morning in range(1, 21):
        sent = closes.iloc[: 300 + morning].copy()
        if morning >= 4:  # After a dividend, the earlier prices are adjusted and rounded again.
            sent.iloc[:303, 0] = (0.993 * sent.iloc[:303, 0]).round(2)
        if morning >= 9:  # The vendor adjusts the earlier prices for a split one day late.
            sent.iloc[308 if morning == 9 else 0 :, 1] /= 2
        if morning == 14:
            sent.iloc[-1, 0] *= 1.08
        sent.round(2).to_csv("prices.csv")
        before = contents(tmp_path / "daily")
        status, output, error = run("daily")
        assert status == (morning in (9, 15))
        assert output.startswith("warning: Large new moves") == (morning == 14)
        if status:
            assert contents(tmp_path / "daily") == before
            advice = {9: ["--splits", "adjust"], 15: ["--revised", "accept"]}[morning]
            assert " ".join(advice) in error
            assert run("daily", *advice)[0] == 0
    assert run("once")[0] == 0
    assert contents(tmp_path / "daily")["risk.csv"] == contents(tmp_path / "once")["risk.csv"]


def test_the_report_names_a_large_move_before_its_findings(prices, tmp_path):
    prices.iloc[-1, 1] *= 0.8
    prices.to_csv("new.csv")
    assert main(["update", "results", "new.csv"]) == 0
    report = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert report.index("NASDAQ on 2018-12-31 (-19") < report.index("Findings")


def test_a_backtest_gives_a_plot_a_verdict_and_a_ranking(prices, tmp_path, capsys):
    (100 * np.exp(two(400).cumsum() / 100)).to_csv("long.csv")
    models = ["--model", "gjr", "--against", "garch", "--against", "egarch", "--errors", "t"]
    flags = ["--columns", "NASDAQ", "--method", "qml", "--window", "300", "--refit-every", "100"]
    assert main(["backtest", "long.csv", *models, *flags, "--mean", "zero", "--out", "bt"]) == 0
    output = capsys.readouterr().out
    assert "errors=StudentT(), mean=Zero()" in output
    assert "Basel's traffic light at 1% is" in output
    assert len(pd.read_csv("bt/ranking.csv")) == 3
    assert (tmp_path / "bt" / "backtest.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("default::bayes_mgarch.BayesMgarchWarning")
def test_calendars_may_name_a_series_that_the_fit_left_out(tmp_path, capsys):
    dates = pd.bdate_range("2020", periods=200, name="date")
    returns = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), dates, list("ABC"))
    returns.iloc[5:, 2] = np.nan
    returns.to_csv(file := tmp_path / "returns.csv")
    options = "--kind", "returns", "--calendars", "A=XNYS", "C=XFRA"
    fit = "fit", file, "--out", tmp_path, "--method", "staged", "--no-asymmetry", "--draws", 50
    assert main([*map(str, fit), *options]) == 0
    assert "C is left out" in (tmp_path / "report.html").read_text()
    assert main(["update", str(tmp_path), str(file), "--no-report", *options]) == 0
