"""The figures of every ready-made model at fixed parameter values, and the file that keeps them.

`python -m tests.validation.frozen NAME...` writes those models' figures. Do that only when a
model's equations are meant to change, or a model is added. In the stored cases with gaps, `corr` is
among the values, so those do not depend on how a target is estimated.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_mgarch as bm
from bayes_mgarch.model.catalogue import ready_made
from bayes_mgarch.model.spec import prepared
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.table import Table

FILE = Path(__file__).parents[1] / "fixtures" / "frozen.npz"
N_DATES = 160
#: These have so many parameters, or so large a state, that their graphs take minutes to build.
TOO_LARGE = (
    *("dagarch/40", "damgarch/40", "go-garch/40", "matrix-egarch/12", "matrix-egarch/40"),
    *("semiparametric-correlation/40", "tv-ecc/40", "vec/40", "ms-garch/40/gaps"),
    *("realized-garch/12", "realized-garch/40", "realized-garch/3/gaps"),  # It has one series here.
)
_ALL = product(ready_made(), ("3", "12", "40"), ("complete", "gaps"))
CASES = [case for case in map("/".join, _ALL) if not case.startswith(TOO_LARGE)]


def model_and_returns(case):
    """Give the model of a case, and returns with a common factor and a moving variance."""
    name, n, calendar = case.split("/")
    n = int(n)
    rng = np.random.RandomState(n)  # NumPy promises that this generator's stream never changes.
    levels = np.exp(0.4 * np.sin(np.arange(N_DATES) / 15))[:, None]
    values = levels * (0.6 * rng.standard_t(8, (N_DATES, 1)) + rng.standard_t(8, (N_DATES, n)))
    positive = levels**2 * rng.lognormal(0, 0.4, (N_DATES, n))
    if name == "mem":
        values = positive
    elif name == "heavy":
        values[:, 1:] = positive[:, 1:]
    if calendar == "gaps":
        values[:-1, 1:][rng.random_sample((N_DATES - 1, n - 1)) < 0.04] = np.nan
        values[:30, -1] = np.nan
    dates = pd.bdate_range("2020-01-01", periods=N_DATES)
    returns = pd.DataFrame(values, dates, [f"s{i}" for i in range(n)])
    if name == "realized-garch":
        returns = returns.iloc[:, :1].assign(variance=positive[:, 0])
    return bm.Model.named(name), returns


def figures(model, returns, params):
    """Give the likelihood, some dates of each path, and the next date's moments."""
    fit = model.fix(returns, params)
    ahead = fit.forecast(1, random_seed=1)
    dates = [0, 40, N_DATES - 1]
    return {
        "loglik": np.array(fit.loglik),
        "volatility": fit.volatility().to_numpy()[dates],
        "residuals": fit.residuals(standardized=True).to_numpy()[dates],
        "covariance": fit.covariance().to_numpy()[dates, -1],
        "next mean": np.asarray(ahead.mean)[0],
        "next covariance": np.asarray(ahead.covariance)[0, -1],
    }


def _typical_params(model, returns):

    data = prepared(model, returns)
    structure = Structure.of(model, data)
    table = Table(structure, bayesian=False)
    p = table.guess(structure.context(data))
    params = {name: np.asarray(p[name]) for name in table.coefficients if name in p}
    if isinstance(model.correlation, bm.AGDCC):  # These two follow from the data.
        params |= {"dcc_g": 0.08 * np.eye(structure.n), "dcc_b": 0.95 * np.eye(structure.n)}
    return params


def write(names):
    with np.load(FILE) as stored:
        arrays = {key: x for key, x in stored.items() if key.partition("/")[0] not in names}
    for case in (case for case in CASES if case.partition("/")[0] in names):
        model, returns = model_and_returns(case)
        try:
            with warnings.catch_warnings(action="error", category=bm.BayesMgarchWarning):
                params = _typical_params(model, returns)
                found = figures(model, returns, params)
        except (bm.BayesMgarchError, bm.BayesMgarchWarning) as refusal:
            print(f"{case} is left out. {refusal}", flush=True)
            continue
        arrays |= {f"{case}/params/{name}": x for name, x in params.items()}
        arrays |= {f"{case}/figures/{name}": x for name, x in found.items()}
        print(case, flush=True)
    np.savez_compressed(FILE, **arrays)


if __name__ == "__main__":
    write(sys.argv[1:])
