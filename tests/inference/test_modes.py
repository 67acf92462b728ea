"""What the user is told when the run around a rival mode goes wrong."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.inference.mcmc import modes


def problems_when_the_rival(outcome, monkeypatch):
    run, runs = modes.run_chains, []

    def spoilt(*arguments):
        runs.append(run(*arguments))
        return outcome(runs[-1]) if len(runs) > 1 else replace(runs[0], problems=("First.",))

    monkeypatch.setattr(modes, "run_chains", spoilt)
    returns = np.repeat([1.0, 2.0, 1.0, 2.0], [122, 38, 96, 100]) * np.tile([1.0, -1.0], 178)
    fixed = {"omega": 1, "alpha": 0, "gamma": 0, "beta": 0, "tv_delta": 3, "tv_speed": 300}
    model = bm.Model(bm.TVGJR((1,)), None, bm.Normal(), bm.Zero(), fixed=fixed)
    with pytest.warns(bm.ConvergenceWarning):
        posterior = model.sample(returns, 200, thin=1, random_seed=1, progressbar=False)
    return " ".join(posterior.diagnose().problems)


def fails(run):
    raise bm.FitError("No draws.")


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (lambda run: replace(run, problems=("Second.",)), "Second."),
        (lambda run: replace(run, interrupted=True), "interrupted before all"),
        (fails, "that the draws leave out"),
    ],
)
def test_no_problem_of_either_run_is_lost(outcome, words, monkeypatch):
    problems = problems_when_the_rival(outcome, monkeypatch)
    assert "First." in problems
    assert words in problems
