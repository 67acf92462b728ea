import subprocess
import sys
from argparse import ArgumentParser

import numpy as np
import pytest

from bayes_mgarch.commands import reading
from bayes_mgarch.commands.cli import main
from tests.data.samples import assert_same, prices, quotes, returns_of, text


@pytest.fixture
def path(tmp_path):
    return tmp_path / "prices.csv"


@pytest.mark.filterwarnings("default::bayes_mgarch.DataWarning")
def test_data_says_how_the_file_was_read(path, capsys):
    table = quotes(prices()["A"])
    table.iloc[7] = np.nan
    path.write_text("An index\n\n" + text(table[::-1], "%d/%m/%Y", separator=";"))
    assert main(["data", str(path)]) == 0
    output = capsys.readouterr().out
    for fact in (
        "separated by semicolons",
        "skipped 1 line above the table",
        "'16/12/2019' is 2019-12-16; sorted",
        "Open, High, Low, Close, Volume (not the close)",
        "58 returns of Adj Close, 2019-12-17 to 2020-03-06: prices, turned into percent log",
        "no values: 2019-12-25",
        f"{returns_of(table['Adj Close'].round(2)).iloc[0]:.6g}",
    ):
        assert fact in output


def test_a_doubtful_file_gives_one_line_that_names_the_flag(path, capsys):
    path.write_text(text(prices(8, start="2020-03-02"), "%d/%m/%Y"))
    assert main(["data", str(path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: prices.csv: ")
    assert "--date-order dmy" in line
    assert main(["data", str(path), "--date-order", "dmy"]) == 0


def test_a_file_that_is_not_there(path, capsys):
    assert main(["data", str(path)]) == 1
    assert "prices.csv: No such file" in capsys.readouterr().err


def test_other_commands_get_the_returns_and_one_line(tmp_path, capsys):
    table, paths = prices(), [tmp_path / "a.csv", tmp_path / "b.csv"]
    table["A"].to_csv(paths[0])
    table["B"][1:].to_csv(paths[1])
    reading.add_reading(parser := ArgumentParser())
    flags = ["--kind", "levels", "--missing", "drop", "--columns", "B", "A", "--decimal", "."]
    returns = reading.read(parser.parse_args([*map(str, paths), *flags]), [])
    assert_same(returns, table[["B", "A"]].diff()[2:])
    (line,) = capsys.readouterr().out.splitlines()
    assert "levels, turned into differences; dropped 1 date" in line


def test_data_does_not_import_pymc(path):
    prices().to_csv(path)
    code = (
        "import sys; from bayes_mgarch.commands.cli import main\n"
        "print(main(['data', sys.argv[1]]), {'pymc', 'pytensor', 'numba'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert output.endswith("0 set()\n")
