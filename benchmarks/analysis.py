"""Analyses, in warm calls of sample."""

import bayes_mgarch as bm
from benchmarks import tools


def run():
    model, returns = bm.Model(), tools.sp500()
    posterior = model.sample(returns, random_seed=1, progressbar=False)
    sample, asymmetry = tools.seconds(
        lambda: model.sample(returns, random_seed=1, progressbar=False),
        lambda: posterior.asymmetry(progressbar=False),
        rounds=3,
    )
    tools.report("asymmetry(), one series", asymmetry / sample, f"{asymmetry:.1f} s", at_most=5)
