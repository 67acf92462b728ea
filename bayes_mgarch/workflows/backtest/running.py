"""Cut returns into windows, run them, and gather their scores."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from os import PathLike
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayes_mgarch.analysis.backtest.result import PORTFOLIO, Backtest, Design
from bayes_mgarch.api.model import Model
from bayes_mgarch.checkpoint import Entry, resume
from bayes_mgarch.data.checks import fewest_dates
from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import DataError, ModelError, check_choice, check_count
from bayes_mgarch.forecast.risk import portfolio_weights, probability
from bayes_mgarch.model.spec import as_text, names_errors, names_mean, prepared
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.seeds import Seed, entropy
from bayes_mgarch.tasks import Outcome, pass_on
from bayes_mgarch.workflows.backtest.window import CRITERION, PARAMETER, Scorer, Window
from bayes_mgarch.workflows.batch import Fitter


def backtest(
    model: Model,
    returns: pd.DataFrame | pd.Series | npt.ArrayLike,
    window: int,
    refit_every: int = 20,
    method: str = "auto",
    executor: Executor | None = None,
    *,
    levels: float | Iterable[float] = (0.01, 0.05),
    weights: Mapping[Any, float] | npt.ArrayLike | None = None,
    expanding: bool = False,
    regressors: pd.DataFrame | None = None,
    checkpoint: str | PathLike[str] | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Backtest:
    """Forecast each date after the first `window` one step ahead, using earlier dates only.

    Parameters
    ----------
    model : Model
        The model to test.
    returns : pandas.Series, pandas.DataFrame or array_like
        Dates by series, in any units.
    window : int
        The number of dates in each fit or, with `expanding`, in the first fit.
    refit_every : int, default 20
        The number of dates between fits. In between, the last fit is updated with each new return
        and keeps its parameters.
    method : {"auto", "nuts", "staged", "qml", "two-step"}, default "auto"
        Whether each fit is a posterior, a posterior by NUTS, a staged posterior, a joint QML
        estimate or a two-step QML estimate. ``"auto"`` takes the mixture sampler for one series.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the fits run. By default, they run in this process.
    levels : float or sequence of float, default (0.01, 0.05)
        The tail probabilities of value at risk and expected shortfall. Each is at most 0.5.
    weights : array_like or mapping, optional
        The weights of a portfolio, in the order of the series or by name. It is scored beside the
        series, as the column ``"portfolio"``, on every date on which any holding trades.
    expanding : bool, default False
        Whether every fit starts at the first date.
    regressors : pandas.DataFrame, optional
        As for `Model.sample`.
    checkpoint : str or path, optional
        A folder in which finished windows are kept. The same call resumes from it.
    random_seed : int or numpy.random.Generator, optional
        A window's seed depends on this and on the window's position. It does not depend on the
        executor or on later data.
    progressbar : bool, default True
        Whether to show progress.
    **options
        Further arguments of `Model.sample` or `Model.qml`, such as ``draws``.

    Returns
    -------
    Backtest
        The forecasts and the returns that followed, with their tests and losses.

    Raises
    ------
    FitError
        If every window failed.

    Warns
    -----
    ReliabilityWarning
        If some windows failed. Their dates are left out, and `Backtest.windows` says why. The
        warnings of the fits themselves are passed on, once for each class.

    Examples
    --------
    >>> model = bm.Model.named("garch")
    >>> truth = {"mu": 0.0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> returns = model.simulate(truth, 1200, random_seed=1)
    >>> result = bm.backtest(model, returns, 1000, 100, "qml", progressbar=False)
    >>> result.windows["status"].tolist()
    ['ok', 'ok']
    >>> result.value_at_risk(0.01).shape
    (200, 1)
    """
    fitter = Fitter(model, method, options)
    data = prepared(model, returns, regressors)
    series = data.frame.columns
    Structure.of(model, data)  # A model that cannot take these series is refused once, here.
    held = portfolio_weights(weights, series)
    if held is not None and PORTFOLIO in series:
        raise DataError(
            f"A series is called {PORTFOLIO!r}, as the weighted one will be. Rename it."
        )
    scorer = Scorer(fitter, _levels(levels), None if held is None else tuple(held.tolist()))
    windows = _windows(data, window, refit_every, expanding)
    root = entropy(random_seed)
    entries = {}
    if checkpoint is not None:
        given = {name: value for name, value in options.items() if name != "cores"}
        # Without a seed, the windows of any earlier run without a seed are reused.
        seed = None if random_seed is None else root
        settings = [
            as_text(model),
            names_errors(model),
            names_mean(model),
            method,
            given,
            scorer.levels,
            scorer.weights,
            seed,
        ]
        entries = {
            position: Entry(checkpoint, f"window-{position:06d}", [settings, x.n_fitted], x.data)
            for position, x in windows.items()
        }
    outcomes = resume(
        scorer,
        windows,
        entries,
        random_seed=root,
        executor=executor,
        progressbar=progressbar,
        what="Backtesting",
        threads=fitter.threads(len(series) == 1),
    )
    named = {data.frame.index[position]: outcomes[position] for position in windows}
    pass_on(named, "windows", "The result's windows table has the details.")
    return _gathered(scorer, data, windows, outcomes)


def _levels(levels: Any) -> tuple[float, ...]:
    given = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
    chosen = tuple(dict.fromkeys(probability("Each of levels", level) for level in given))
    if not chosen or max(chosen) > 0.5:
        raise ModelError(
            f"levels are probabilities of the tail, such as 0.01 for a confidence of 99%: give one "
            f"or more of at most 0.5, not {levels!r}."
        )
    return chosen


def _windows(data: Returns, length: int, every: int, expanding: bool) -> dict[int, Window]:
    """Give the windows by the position of the first date that each one scores."""
    n_dates, n = data.frame.shape
    check_count("window", length, fewest_dates(n))
    check_count("refit_every", every)
    check_choice("value of expanding", expanding, (False, True))
    if length >= n_dates:
        raise ModelError(f"window is {length}, which leaves none of {n_dates} dates to forecast.")
    windows = {}
    for position in range(length, n_dates, every):
        start = 0 if expanding else position - int(length)
        windows[position] = Window(data.rows(slice(start, position + every)), position - start)
    return windows


def _gathered(
    scorer: Scorer, data: Returns, windows: dict[int, Window], outcomes: dict[int, Outcome]
) -> Backtest:
    rows = []
    scored = []
    positions: list[int] = []
    for position, window in windows.items():
        dates = window.data.frame.index
        outcome = outcomes[position]
        messages = [*filter(None, [outcome.error]), *map(str, outcome.warnings)]
        if outcome.error is not None:
            status = "failed"
        elif messages:
            status = "in doubt"
        else:
            status = "ok"
        edges = [dates[k] for k in (0, window.n_fitted - 1, window.n_fitted, -1)]
        rows.append([*edges, outcome.seed, status, " ".join(messages)])
        if outcome.error is None:
            scored.append(outcome.value)
            positions += range(position, position + len(dates) - window.n_fitted)
    columns = ["first_fitted", "last_fitted", "first_scored", "last_scored", "seed", "status"]
    table = pd.DataFrame(rows, columns=[*columns, "message"]).rename_axis("window")
    first = min(windows)
    observed = data.frame.iloc[first:].copy()
    if scorer.weights is not None:
        held = np.array(scorer.weights)
        observed[PORTFOLIO] = (observed * held).loc[:, held != 0].sum(axis=1, min_count=1)
    dated = (name for name in scored[0] if not name.startswith((PARAMETER, CRITERION)))
    scores = {name: np.concatenate([block[name] for block in scored]) for name in dated}
    # A window that failed, or that left a series out, lacks some of the window's own scores.
    values = [outcomes[position].value or {} for position in windows]
    shapes = {name: x.shape for own in values for name, x in own.items() if name not in scores}
    for name, shape in shapes.items():
        scores[name] = np.array([own.get(name, np.full(shape, np.nan)) for own in values])
    design = Design(scorer.fitter.model, scorer.fitter.method, scorer.levels, scorer.weights)
    return Backtest(design, observed, np.array(positions) - first, scores, table)
