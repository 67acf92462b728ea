"""Log density with gradient: how many times faster than recursion="scan"."""

import numpy as np

import bayes_mgarch as bm
from benchmarks import tools


def compare(what, model, returns, target):
    density = tools.density(model, returns)
    point, program = density.guess(), density.program
    scan = model.to_pymc(returns, "scan").logp_dlogp_function(ravel_inputs=True)
    scan.set_extra_values({})
    np.testing.assert_allclose(program.value_and_gradient(point)[0], scan(point)[0], rtol=1e-9)
    ours, theirs = tools.seconds(lambda: program.value_and_gradient(point), lambda: scan(point))
    tools.report(what, theirs / ours, f"{1e3 * ours:.3f} ms against {1e3 * theirs:.1f}", target)


def run():
    compare("skew-t GJR, 5030 dates", bm.Model(), tools.sp500(), 100)
    compare("skew-t GJR-DCC, 5 series, 2500 dates", bm.Model(), tools.stocks(5), 30)
