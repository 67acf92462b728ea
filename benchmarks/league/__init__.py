"""The model `forecast` against its rivals, out of sample, on five panels of bars."""

from benchmarks.league import costs, covariances, variances
from benchmarks.league.rules import panel


def run():
    costs.show()
    for name in ("us_stocks", "etfs", "indices", "german_stocks", "coins"):
        variances.show(name, panel(name))
    for name in ("us_stocks", "etfs", "german_stocks"):
        covariances.show(name, panel(name))
