"""The daily round from a shell."""

import numpy as np
import pandas as pd
import pytest

import bayes_mgarch as bm
from bayes_mgarch.present.cli import main
from tests.forecasting.tools import DCC, GJR, two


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
    expected = fit.forecast(10, 0, n_paths=100_000).risk({"NASDAQ": 4e5, "S&P 500": -3e5}, 0.01)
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
