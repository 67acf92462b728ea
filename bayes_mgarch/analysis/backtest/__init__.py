"""The result of a backtest, with its tests and the ranking of several."""
