"""From 5,000 to 50,000 dates, where linear growth gives 10; and memory for ten series."""

import subprocess
import sys
import tracemalloc

import bayes_mgarch as bm
from benchmarks import tools

TRUTH = {"mu": 0, "omega": 0.02, "alpha": 0.03, "gamma": 0.1, "beta": 0.9, "nu": 7, "xi": 0.9}
TEN_SERIES = (
    "import resource, bayes_mgarch as bm; from benchmarks.tools import stocks\n"
    "bm.Model().sample(stocks(10), 250, tune=250, random_seed=1, progressbar=False).summary()\n"
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)"
)


def peak(function):
    tracemalloc.start()
    function()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def run():
    model = bm.Model()
    long = model.simulate(TRUTH, 50_000, random_seed=1)
    both = long[:5000], long
    densities = [tools.density(model, each) for each in both]
    gradients = [lambda d=d, x=d.guess(): d.program.value_and_gradient(x) for d in densities]  # noqa: B008
    fits = [lambda x=x: model.sample(x, random_seed=1, progressbar=False) for x in both]
    for what, calls, rounds in (("time of a gradient", gradients, 5), ("time of sample", fits, 1)):
        small, large = tools.seconds(*calls, rounds=rounds)
        tools.report(what, large / small, f"{small:.2g} s to {large:.2g}", at_most=15)
    small, large = (peak(each) / 1e6 for each in fits)
    tools.report("memory of sample", large / small, f"{small:.0f} MB to {large:.0f}", at_most=15)
    size = float(subprocess.check_output([sys.executable, "-c", TEN_SERIES], text=True))
    tools.report("peak GB of a process that samples 10 series", size, "", at_most=2)
