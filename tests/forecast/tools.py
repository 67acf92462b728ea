"""Fits at known parameters, which cost no sampling."""

import numpy as np

import bayes_mgarch as bm
from bayes_mgarch.fit.posterior import PosteriorState
from bayes_mgarch.fit.state import state_of
from tests import datasets

GJR = {"mu": 0.03, "omega": 0.02, "alpha": 0.03, "gamma": 0.1, "beta": 0.89}
SKEW = {**GJR, "nu": 8.0, "xi": 0.85}
DCC = {"corr": [[1, 0.6], [0.6, 1]], "dcc_a": 0.05, "dcc_b": 0.9}


def one(n_dates=300):
    return datasets.sp500().iloc[-n_dates:]


def two(n_dates=300):
    return datasets.indices().iloc[-n_dates:]


def posterior_of(fits):
    """A posterior whose draws are these estimates."""
    first = fits[0]
    draws = {
        name: np.concatenate([state_of(x).draws[name] for x in fits], axis=1)
        for name in state_of(first).draws
    }
    result = bm.Posterior(
        PosteriorState(
            first.model, state_of(first).data, draws, {"diverging": np.zeros((1, len(fits)))}
        )
    )
    state_of(result).bayesian = False  # The draws hold the textbook parameters alone.
    return result
