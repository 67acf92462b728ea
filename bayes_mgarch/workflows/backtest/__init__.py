"""Out-of-sample tests of one-step forecasts, refitted on moving or expanding windows."""

from bayes_mgarch.analysis.backtest.result import Backtest
from bayes_mgarch.workflows.backtest.running import backtest

__all__ = ["Backtest", "backtest"]
