"""Several backtests together: the model confidence set, and the weights that stack them."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayes_mgarch.analysis.backtest.result import JOINT, PORTFOLIO, Backtest, common_dates
from bayes_mgarch.exceptions import (
    DataError,
    FitError,
    ModelError,
    check_choice,
    check_count,
    check_probability,
    listed,
)
from bayes_mgarch.seeds import Seed, entropy

_FEWEST_DATES = 10


def _require_several(backtests: Any) -> None:
    several = isinstance(backtests, Mapping) and len(backtests) > 1
    if not several or not all(isinstance(result, Backtest) for result in backtests.values()):
        raise ModelError('Give two or more backtests by name, as in {"gjr": a, "garch": b}.')


def _losses(backtests: Any, loss: str, series: Hashable | None) -> pd.DataFrame:
    """Give one loss as dates by models, on the dates that all of them scored alike."""
    if isinstance(backtests, pd.DataFrame) and backtests.shape[1] > 1:
        return backtests.astype(float).dropna()
    _require_several(backtests)
    first = next(iter(backtests.values()))
    offered = first.losses()
    check_choice("loss", loss, offered.columns.unique("loss"))
    choices = list(offered[loss])
    if series is None:
        usual = [name for name in (JOINT, PORTFOLIO) if name in choices] or choices
        if len(usual) > 1 and usual is choices:
            raise ModelError(f"This loss is of one series. Give series=, one of {listed(usual)}.")
        series = usual[0]
    scored = first.pit.drop(columns=PORTFOLIO, errors="ignore").notna()
    columns = {}
    for name, result in backtests.items():
        dates = common_dates(first.returns, result.returns)
        own = result.losses()
        if (loss, series) not in own:
            raise ModelError(f"The backtest {name!r} has no loss {loss!r} for {series!r}.")
        # A joint loss can be compared only where the runs scored the same series.
        alike = result.pit.loc[dates, scored.columns].notna().eq(scored.loc[dates]).all(axis=1)
        columns[name] = own.loc[dates, (loss, series)].where(alike | (series != JOINT))
    return pd.DataFrame(columns).dropna()


def _checked(losses: pd.DataFrame) -> pd.DataFrame:
    if len(losses) < _FEWEST_DATES:
        raise DataError(f"The models have only {len(losses)} scored dates in common.")
    return losses


def _resampled_means(
    losses: np.ndarray, block: int, n_resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """Give the columns' means under Politis and Romano's (1994) stationary bootstrap."""
    n_dates = len(losses)
    places = rng.integers(n_dates, size=n_resamples)
    total = np.zeros((n_resamples, losses.shape[1]))
    for _ in range(n_dates):
        total += losses[places]
        jumps = rng.random(n_resamples) < 1 / block
        places = np.where(jumps, rng.integers(n_dates, size=n_resamples), (places + 1) % n_dates)
    return total / n_dates


def _worst(means: np.ndarray, errors: np.ndarray, statistic: str) -> tuple[int, float]:
    """Give the model to drop, and the p-value of the hypothesis that all are equally good."""
    if statistic == "max":
        gaps = (means - means.mean())[:, None]
        noise = (errors - errors.mean(axis=1, keepdims=True))[..., None]
    else:
        gaps = means[:, None] - means
        noise = errors[:, :, None] - errors[:, None]
    # Identical losses have no gap and no noise, and their statistic counts as 0.
    floor = 1e-12 * np.abs(means).max() + 1e-300
    deviations = np.maximum(np.sqrt((noise**2).mean(axis=0)), floor)
    observed = (np.where(np.abs(gaps) > floor, gaps, 0.0) / deviations).max(axis=1)
    simulated = np.maximum((noise / deviations).max(axis=(1, 2)), 0.0)
    return int(observed.argmax()), float((simulated >= observed.max()).mean())


def model_confidence_set(
    backtests: Mapping[str, Backtest] | pd.DataFrame,
    loss: str = "log",
    series: Hashable | None = None,
    *,
    size: float = 0.1,
    statistic: str = "range",
    block: int | None = None,
    n_resamples: int = 5000,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Rank backtests, and find the set of models that the data cannot tell from the best.

    Parameters
    ----------
    backtests : mapping of str to Backtest, or pandas.DataFrame
        Backtests of the same returns, by name, or any losses as dates by models. The dates that all
        of them scored are used.
    loss : str, default "log"
        A loss of `Backtest.losses`, such as ``"qlike"`` or ``"pinball 0.01"``.
    series : name, optional
        The series whose loss counts. By default all together, or else the portfolio.
    size : float, default 0.1
        The set misses a best model with at most this probability.
    statistic : {"range", "max"}, default "range"
        Whether models are tested in pairs, or each against the average of those that remain.
    block : int, optional
        The mean length of the bootstrap's blocks. By default, the root of the number of dates.
    n_resamples : int, default 5000
        The number of bootstrap samples.
    random_seed : int or numpy.random.Generator, default 0
        The seed of the bootstrap.

    Returns
    -------
    pandas.DataFrame
        By model, best first, its `mean_loss`, its `p_value`, and whether it is `in_set`.

    References
    ----------
    Hansen, Lunde and Nason (2011), *Econometrica* 79, 453–497.
    """
    check_probability("size", size)
    check_choice("statistic", statistic, ("range", "max"))
    check_count("n_resamples", n_resamples, 100)
    losses = _checked(_losses(backtests, loss, series))
    if not (finite := np.isfinite(losses).all()).all():
        raise DataError(f"Some losses of {listed(losses.columns[~finite])} are infinite.")
    block = int(np.sqrt(len(losses))) if block is None else block
    check_count("block", block)
    if block > len(losses) / 2:
        raise ModelError(f"block must be at most half of the {len(losses)} dates, not {block}.")
    means = losses.mean().to_numpy()
    rng = np.random.default_rng(entropy(random_seed))
    errors = _resampled_means(losses.to_numpy() - means, block, n_resamples, rng)
    p_values = np.ones(len(means))
    left = list(range(len(means)))
    largest = 0.0
    while len(left) > 1:
        worst, p_value = _worst(means[left], errors[:, left], statistic)
        largest = max(largest, p_value)
        p_values[left.pop(worst)] = largest
    columns = {"mean_loss": means, "p_value": p_values, "in_set": p_values >= size}
    return pd.DataFrame(columns, losses.columns.rename("model")).sort_values("mean_loss")


def stacking_weights(backtests: Mapping[str, Backtest]) -> pd.Series:
    """Give the weights under which a mixture of the models has the best log score out of sample.

    Parameters
    ----------
    backtests : mapping of str to Backtest
        Backtests of the same returns, by name. The dates that all of them scored are used.

    Returns
    -------
    pandas.Series
        By model, weights that sum to 1, for `average_forecasts`.

    References
    ----------
    Geweke and Amisano (2011), *Journal of Econometrics* 164, 130–141.

    Yao, Vehtari, Simpson and Gelman (2018), *Bayesian Analysis* 13, 917–1007.
    """
    losses = _losses(backtests, "log", None)
    scores = -_checked(losses[np.isfinite(losses).any(axis=1)])
    densities = special.softmax(scores.to_numpy(), axis=1)
    n = densities.shape[1]

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The weights' sum acts as a Lagrange term: at the minimum, it is 1.
        mixed = densities @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - (densities.T / mixed).mean(axis=1)

    options = {"ftol": 0.0, "gtol": 1e-9}
    bounds = [(1e-12, None)] * n
    found = optimize.minimize(objective, np.ones(n) / n, jac=True, bounds=bounds, options=options)
    if found.jac.min() < -1e-4:
        raise FitError("The stacking weights did not converge.")
    weights = np.where(found.x > 1e-9, found.x, 0.0)
    return pd.Series(weights / weights.sum(), scores.columns.rename("model"), name="weight")


def choice_by_window(backtests: Mapping[str, Backtest]) -> pd.DataFrame:
    """Name the model that each information criterion chooses in each window.

    Parameters
    ----------
    backtests : mapping of str to Backtest
        Two or more backtests by QML, of the same returns and with the same windows.

    Returns
    -------
    pandas.DataFrame
        A row for each window, by its last fitted date, with the columns `aic`, `bic` and `hq`. A
        model whose fit failed in a window is passed over there.

    Raises
    ------
    DataError
        If the backtests have different returns or windows.
    """
    _require_several(backtests)
    first = next(iter(backtests.values()))
    edges = ["first_fitted", "last_fitted"]
    for name, result in backtests.items():
        common_dates(first.returns, result.returns)
        if not result.windows[edges].equals(first.windows[edges]):
            raise DataError(f"The backtest {name!r} has other windows than the first.")
    table = pd.concat({name: result.criteria() for name, result in backtests.items()}, axis=1)
    by_criterion = {x: table.xs(x, axis=1, level=1) for x in table.columns.unique(1)}
    chosen = {x: own.dropna(how="all").idxmin(axis=1) for x, own in by_criterion.items()}
    return pd.DataFrame(chosen).reindex(table.index)
