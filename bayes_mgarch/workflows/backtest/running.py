"""Cut returns into windows, run them, and gather their scores."""

from concurrent.futures import Executor
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.api.model import Model
from bayes_mgarch.data.checks import MIN_DATES
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, ModelError, check_choice, check_count
from bayes_mgarch.graph.structure import Structure
from bayes_mgarch.results.forecasting.forecast import entropy
from bayes_mgarch.results.forecasting.risk import portfolio_weights, probability
from bayes_mgarch.spec import Seed, prepared
from bayes_mgarch.workflows.backtest.checkpoint import Checkpoint
from bayes_mgarch.workflows.backtest.result import PORTFOLIO, Backtest
from bayes_mgarch.workflows.backtest.window import Scorer, Window
from bayes_mgarch.workflows.batch import Fitter
from bayes_mgarch.workflows.tasks import Outcome, pass_on, run_tasks


def backtest(
    model: Model,
    returns: Any,
    window: int,
    refit_every: int = 20,
    method: str = "nuts",
    executor: Executor | None = None,
    *,
    levels: Any = (0.01, 0.05),
    weights: Any = None,
    expanding: bool = False,
    regressors: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each date after the first `window`, one step ahead, from the dates before it alone.

    Parameters
    ----------
    window
        The number of dates in each fit; with `expanding`, in the first.
    refit_every
        The number of dates between fits. In between, the last fit is updated.
    method
        ``"nuts"``, ``"qml"``, or ``"two-step"`` for two-step QML.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. By default windows run here in turn.
    levels
        The tail probabilities of value at risk and expected shortfall.
    weights
        A portfolio, which is scored beside the series as the column ``"portfolio"``.
    expanding
        Whether every fit starts at the first date.
    regressors
        As for `Model.sample`.
    checkpoint
        A folder in which finished windows are kept. The same call resumes from it.
    random_seed
        A window's seed depends on this and on its position: not on the executor or on later data.
    **options
        Passed to `Model.sample` or `Model.qml`.

    Warns
    -----
    ReliabilityWarning
        If some windows failed. Their dates are left out; `Backtest.windows` says why.
    """
    fitter, data = Fitter(model, method, options), prepared(model, returns, regressors)
    series = data.frame.columns
    Structure.of(model, data)  # A model that cannot take these series is refused once, here.
    held = portfolio_weights(weights, series)
    if held is not None and PORTFOLIO in series:
        raise DataError(
            f"A series is called {PORTFOLIO!r}, as the weighted one will be. Rename it."
        )
    scorer = Scorer(fitter, _levels(levels), None if held is None else tuple(held.tolist()))
    windows, root = _windows(data, window, refit_every, expanding), entropy(random_seed)
    store, outcomes = None, {}
    if checkpoint is not None:
        store = Checkpoint(checkpoint, scorer, None if random_seed is None else root)
        outcomes = {at: kept for at, x in windows.items() if (kept := store.read(at, x))}
    outcomes |= run_tasks(
        scorer,
        {at: each for at, each in windows.items() if at not in outcomes},
        random_seed=root,
        executor=executor,
        progressbar=progressbar,
        what="Backtesting",
        on_done=None if store is None else lambda at, x: store.write(at, windows[at], x),
    )
    named = {data.frame.index[at]: outcomes[at] for at in windows}
    pass_on(named, "windows", "The result's windows table has the details.")
    return _gathered(scorer, data, windows, outcomes)


def _levels(levels: Any) -> tuple[float, ...]:
    given = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
    chosen = tuple(dict.fromkeys(probability("Each of levels", each) for each in given))
    if not chosen or max(chosen) > 0.5:
        raise ModelError(
            f"levels are probabilities of the tail, such as 0.01 for a confidence of 99%: give one "
            f"or more of at most 0.5, not {levels!r}."
        )
    return chosen


def _windows(data: Returns, length: int, every: int, expanding: bool) -> dict[int, Window]:
    """Give the windows by the position of the first date that each one scores."""
    n_dates, n = data.frame.shape
    check_count("window", length, max(MIN_DATES, 2 * n))
    check_count("refit_every", every)
    check_choice("value of expanding", expanding, (False, True))
    if length >= n_dates:
        raise ModelError(f"window is {length}, which leaves none of {n_dates} dates to forecast.")
    starts = {at: 0 if expanding else at - int(length) for at in range(length, n_dates, every)}
    return {at: Window(data.rows(slice(x, at + every)), at - x) for at, x in starts.items()}


def _gathered(
    scorer: Scorer, data: Returns, windows: dict[int, Window], outcomes: dict[int, Outcome]
) -> Backtest:
    rows, scored = [], []
    positions: list[int] = []
    for at, window in windows.items():
        dates, outcome = window.data.frame.index, outcomes[at]
        said = [*filter(None, [outcome.error]), *map(str, outcome.warnings)]
        status = "failed" if outcome.error is not None else "in doubt" if said else "ok"
        edges = [dates[k] for k in (0, window.n_fitted - 1, window.n_fitted, -1)]
        rows.append([*edges, outcome.seed, status, " ".join(said)])
        if outcome.error is None:
            scored.append(outcome.value)
            positions += range(at, at + len(dates) - window.n_fitted)
    columns = ["first_fitted", "last_fitted", "first_scored", "last_scored", "seed", "status"]
    table = pd.DataFrame(rows, columns=[*columns, "message"]).rename_axis("window")
    observed = data.frame.iloc[positions].copy()
    if scorer.weights is not None:
        observed[PORTFOLIO] = observed.to_numpy() @ scorer.weights
    scores = {name: np.concatenate([each[name] for each in scored]) for name in scored[0]}
    return Backtest(scorer, observed, np.array(positions), scores, table)
