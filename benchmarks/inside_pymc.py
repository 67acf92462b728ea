"""A user's own graph against Model.sample, PyMC's compiled gradient, and what pooling gains."""

import warnings

import numpy as np
import pymc as pm
from scipy.special import logsumexp

import bayes_mgarch as bm
from bayes_mgarch.fit.state import state_of
from benchmarks import tools
from tests import datasets

QUIET = {"random_seed": 1, "progressbar": False}


def own_graph(what, returns):
    model = bm.Model(priors={"xi": bm.Prior("LogNormal", mu=0, sigma=0.3)})

    def extended():
        with pm.Model() as graph:
            logs = pm.Normal("log_xi", 0, 0.3, shape=returns.shape[1:])
            bm.Model().add_to(returns, params={"xi": pm.math.exp(logs)}, name="stocks")
        bm.sample(graph, **QUIET)

    ours, theirs = tools.seconds(extended, lambda: model.sample(returns, **QUIET), rounds=3)
    tools.report(what, ours / theirs, f"{ours:.1f} s against {theirs:.1f}", at_most=2)


def compiled_gradient():
    point = tools.density(bm.Model(), tools.sp500()).guess()
    graphs = (bm.Model().to_pymc(tools.sp500(), recursion) for recursion in ("kernel", "scan"))
    kernel, scan = (graph.logp_dlogp_function(ravel_inputs=True) for graph in graphs)
    for function in (kernel, scan):
        function.set_extra_values({})
    np.testing.assert_allclose(kernel(point)[1], scan(point)[1], rtol=1e-6)
    ours, theirs = tools.seconds(lambda: kernel(point), lambda: scan(point))
    detail = f"{1e3 * ours:.3f} ms against {1e3 * theirs:.1f}"
    tools.report("compiled gradient, times faster than scan", theirs / ours, detail, 50)


def scores(model, past, future, young):
    """Give each young series' one-step log score, summed over the later dates."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesMgarchWarning)
        fit = model.sample(past, method="staged", **QUIET)
        updated = state_of(fit.update(future, confirm=True))  # AIG really fell by 61% in a day.
        found = []
        for i in past.columns.get_indexer(young):
            terms = updated.select([i]).paths.all(lambda x: [x.log_likelihood])[0]
            found.append(logsumexp(terms[:, -len(future) :], axis=0, b=1 / len(terms)).sum())
    return np.array(found)


def pooling():
    """Of 30 Dow stocks, ten keep only 250 dates. Each is scored on the next 250, in six periods."""
    returns = 100 * datasets.reference("dji30ret.csv")
    parts = {"correlation": bm.CCC(), "errors": bm.Copula(margins=bm.StudentT())}
    pooled = dict.fromkeys(("persistence", "news_share", "asymmetry"), bm.Pooled())
    gains = []
    for k, end in enumerate(range(2000, 5251, 650)):
        past = returns.iloc[end - 1500 : end].copy()
        young = past.columns[k % 3 :: 3]
        past.loc[past.index[:-250], young] = np.nan
        future = returns.iloc[end : end + 250]
        alone, together = (
            scores(bm.Model(**parts, priors=priors), past, future, young) for priors in ({}, pooled)
        )
        gains.append(together - alone)
    means = np.mean(gains, axis=1)
    error = means.std(ddof=1) / np.sqrt(len(means))
    detail = f"standard error {error:.2f}; {np.mean(np.greater(gains, 0)):.0%} of the series gain"
    tools.report("pooling: log score gained in a year, per series", means.mean(), detail, 0)


def run():
    own_graph("bm.sample over Model.sample, 5030 dates", tools.sp500())
    own_graph("the same for 4 series, 2500 dates", tools.stocks(4))
    compiled_gradient()
    pooling()
