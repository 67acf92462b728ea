import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_mgarch as bm
from bayes_mgarch.commands.cli import main
from tests.forecast.tools import DCC, GJR, one, two


@pytest.fixture
def file(tmp_path):
    one(540).to_csv(tmp_path / "returns.csv")
    return str(tmp_path / "returns.csv")


def test_forecast_reads_a_saved_fit(tmp_path, capsys):
    fit = bm.Model(errors=bm.Normal()).fix(two(), {**GJR, **DCC})
    fit.save(tmp_path / "fit.nc")
    flags = "--horizon 3 --seed 1 --paths 2000 --weights 0.6 -0.4 --cumulative --level 0.05"
    assert main(["forecast", str(tmp_path), *flags.split(), "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "forecast.csv", index_col=[0, 1])
    ahead = fit.forecast(3, 1, n_paths=2000)
    assert_allclose(table.loc["NASDAQ", "variance"], ahead.variance["NASDAQ"])
    losses = table.loc["portfolio", "cumulative_value_at_risk_0.05"]
    assert_allclose(losses, ahead.value_at_risk(0.05, [0.6, -0.4], True))
    assert len(pd.read_csv(tmp_path / "covariance.csv")) == 12
    assert main(["forecast", str(tmp_path), "--model", "garch"]) == 1
    assert "has its own --model" in capsys.readouterr().err


def test_forecast_fits_a_file_of_returns(file, capsys):
    assert main(["forecast", file, "--method", "qml", "--horizon", "1"]) == 0
    assert "expected_shortfall_0.01" in capsys.readouterr().out


def test_backtest_writes_its_tables_and_keeps_its_windows(file, tmp_path, capsys):
    flags = ["--method", "qml", "--window", "500", "--against", "garch", "--out", str(tmp_path)]
    assert main(["backtest", file, *flags]) == 0
    direct = bm.backtest(bm.Model(), one(540), 500, 20, "qml")
    table = pd.read_csv(tmp_path / "forecasts.csv")
    assert_allclose(table[["value_at_risk_0.01"]], direct.value_at_risk(0.01), rtol=1e-5)
    assert pd.read_csv(tmp_path / "backtest.csv")["dates"].tolist() == [40, 40]
    assert len(list((tmp_path / "windows").iterdir())) == 4
    assert "pinball 0.01" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("forecast --horizon 0", "--horizon"),
        ("forecast --level 5", "--level"),
        ("forecast --weights 1 2", "each of 1 series"),
        ("backtest --window 600", "leaves none"),
        ("backtest --jobs 0", "--jobs"),
    ],
)
def test_bad_flags_give_one_message(file, flags, message, capsys):
    command, *rest = flags.split()
    assert main([command, file, *rest]) == 1
    assert message in capsys.readouterr().err
