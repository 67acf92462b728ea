"""The risk of books across time zones, out of sample on real markets."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mgarch as bm
from tests import datasets
from tests.figures.test_combinations import doubts

pytestmark = pytest.mark.validation

WINDOW, REFIT, HORIZON = 1000, 250, 10
PORTFOLIO = bm.Model.named("portfolio")
#: Each panel's first market closes last. The books are all long, and each other one against it.
PANELS = {
    "world": ["SP500", "FTSE100", "Nikkei225", "HangSeng"],
    "others": ["NDX", "GDAXI", "NSEI", "HSI"],
}


@cache
def markets(panel):
    if panel == "world":
        prices = datasets.reference("world_indices.csv")
    else:
        prices = datasets.reference("ohlc/indices.csv.gz").pivot(columns="name", values="close")
    with doubts():
        return bm.as_returns(prices[PANELS[panel]].dropna(how="all"), kind="prices")


def books(names):
    unit = pd.DataFrame(np.eye(len(names)), names, names)
    hedged = unit.iloc[:, 1:].sub(unit.iloc[:, 0], axis=0).add_suffix(f" less {names[0]}")
    return unit.assign(long=1.0).join(hedged)


def ten_days(model, returns):
    """Give each book's standardised ten-day return, and its PIT, from every fifth date."""
    weights = books(list(returns))
    z, pit = [], []
    for start in range(WINDOW, len(returns) - HORIZON, 5):
        with doubts():
            if start % REFIT == 0:
                fit = model.qml(returns[start - WINDOW : start], "two-step")
            else:
                fit = fit.update(returns[start - 5 : start])
            paths = fit.forecast(HORIZON, start, n_paths=2000).paths()
        simulated = paths.sum("step").to_numpy() @ weights
        realised = returns[start : start + HORIZON].sum() @ weights
        z.append((realised - simulated.mean()) / simulated.std())
        pit.append((simulated < realised).mean())
    return pd.DataFrame(z), pd.DataFrame(pit)


def ratios(z, names):
    """Give each book's deviation of z, over the mean of that of its own series."""
    held = books(names) != 0
    return (z.std() / (z[names].std() @ held / held.sum())).drop(names)


@pytest.mark.parametrize("panel", PANELS)
def test_ten_day_risk_of_books_is_as_good_as_that_of_their_series(panel):
    names = PANELS[panel]
    z, pit = ten_days(PORTFOLIO, markets(panel))
    found = ratios(z, names)
    disjoint = pit[found.index][::2]
    hits = {level: (disjoint < level).sum() for level in (0.01, 0.05)}
    print(f"\n{len(disjoint)} periods\n{pd.DataFrame({'ratio': found, **hits}).round(2)}")
    assert found.between(0.9, 1.1).all()
    p_values = [stats.binomtest(k, len(disjoint), x).pvalue for x in hits for k in hits[x]]
    assert min(p_values) > 0.05 / len(p_values)


def test_a_constant_mean_fails_the_same_check():
    z, _ = ten_days(replace(PORTFOLIO, mean=bm.Constant()), markets("world"))
    found = ratios(z, PANELS["world"])
    print(f"\n{found.round(2)}")
    assert not found.between(0.9, 1.1).any()


@pytest.mark.parametrize("panel", PANELS)
def test_one_day_risk_holds_after_holidays_and_for_books(panel):
    returns = markets(panel)
    for name, weights in books(PANELS[panel]).iloc[:, [4, 6]].items():
        with doubts():
            found = bm.backtest(
                PORTFOLIO, returns, WINDOW, REFIT, "two-step", weights=weights, random_seed=1
            )
        rows = found.summary().loc["portfolio"]
        print(f"\n{name}\n{rows.to_string()}")
        assert rows["p_kupiec"].min() > 0.05 / 4
    z = ((found.returns - found.mean) / np.sqrt(found.variance))[returns.columns]
    spanning = (z**2).where(returns.shift().isna()).stack().dropna()
    print(f"mean z² of {len(spanning)} returns that span closed dates: {spanning.mean():.2f}")
    assert 0.85 < spanning.mean() < 1.15
