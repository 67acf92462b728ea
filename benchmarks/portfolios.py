"""What gaps and a copula add to the cost of a gradient, on 5 series and 2500 dates."""

import numpy as np

import bayes_mgarch as bm
from benchmarks import tools


def with_gaps(returns):
    """Empty 5% of the values at random, and the first fifth of the last series."""
    absent = np.random.default_rng(0).random(returns.shape) < 0.05
    absent[: len(returns) // 5, -1] = True
    return returns.mask(absent)


def compare(what, model, returns, plain_model, plain_returns, target):
    def gradient(density):
        point = density.guess()
        return lambda: density.program.value_and_gradient(point)

    cases = tools.density(model, returns), tools.density(plain_model, plain_returns)
    own, plain = tools.seconds(*map(gradient, cases), rounds=15)
    tools.report(what, own / plain, f"{own * 1e6:.0f} against {plain * 1e6:.0f} µs", at_most=target)


def run():
    returns = tools.stocks(5)
    student = bm.Model(errors=bm.StudentT())
    portfolio = bm.Model.named("portfolio")
    models = {
        "default model": bm.Model(),
        "portfolio": portfolio,
        "normal errors": bm.Model(errors=bm.Normal()),
        "ADCC": bm.Model(correlation=bm.ADCC()),
        "CCC": bm.Model(correlation=bm.CCC()),
        "sample target": bm.Model(correlation=bm.DCC(target="sample")),
    }
    for name, model in models.items():
        compare(f"gaps over none: {name}", model, with_gaps(returns), model, returns, 1.3)
    compare("t copula over multivariate t", portfolio, returns, student, returns, 3)
