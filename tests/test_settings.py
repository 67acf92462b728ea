"""Results do not depend on the user's settings of PyTensor and numba, or on the processor."""

import os
import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bayes_mgarch as bm
from bayes_mgarch.inference import density
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.kernels.vectors.code import WIDTH
from bayes_mgarch.model import paths as filtering
from bayes_mgarch.model.embedding import shared_values
from tests import datasets

# The graph is built at this machine's width, and run at the other. LLVM splits wide vectors.
AT_ANOTHER_WIDTH = """
import pickle, sys
from bayes_mgarch.kernels import cache
cache.vector_width = lambda: int(sys.argv[1])
from bayes_mgarch.kernels.tape import evaluate
from bayes_mgarch.kernels.vectors.code import WIDTH
outputs, known = pickle.load(sys.stdin.buffer)
pickle.dump((WIDTH, evaluate(outputs, known)), sys.stdout.buffer)
"""


def test_a_fit_is_the_same_under_single_precision():
    def results(start):
        model = bm.Model(bm.TGARCH(), start=start)
        posterior = model.sample(datasets.sp500()[-600:], random_seed=1, progressbar=False)
        return posterior.summary(), posterior.volatility(), posterior.idata.log_prior.to_dataset()

    with pytensor.config.change_flags(floatX="float32"):
        single = results(1.25)
        assert pytensor.config.floatX == "float32"
    for cache in (density._graph, filtering._graph):
        cache.cache_clear()
    double = results(1.25)
    assert_frame_equal(single[0], double[0])
    assert_frame_equal(single[1], double[1], check_exact=True)
    assert single[2].equals(double[2])


@pytest.mark.parametrize("name", ["skewt-egarch", "dcc"])
def test_a_pickled_graph_runs_at_the_other_vector_width(name):
    returns = datasets.indices()[-1003:] if name == "dcc" else datasets.sp500()[-1003:]
    graph = bm.Model.named(name).to_pymc(returns)
    log_density = graph.logp()
    outputs = [log_density, *pytensor.grad(log_density, graph.value_vars)]
    start = graph.initial_point(random_seed=1)
    known = {x: start[x.name] for x in graph.value_vars} | shared_values(outputs)
    other = 12 - WIDTH
    command = [sys.executable, "-c", AT_ANOTHER_WIDTH, str(other)]
    output = subprocess.check_output(command, input=cloudpickle.dumps((outputs, known)))
    width, found = pickle.loads(output)
    assert width == other
    for theirs, ours in zip(found, evaluate(outputs, known), strict=True):
        assert np.isfinite(ours).all()
        assert_allclose(theirs, ours, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("settings", "width"),
    [
        ({"NUMBA_CPU_FEATURES": "+avx512f"}, 8),
        ({"NUMBA_CPU_FEATURES": "+avx512f", "NUMBA_ENABLE_AVX": "0"}, 4),
        ({"NUMBA_CPU_NAME": "generic"}, 4),
    ],
)
def test_the_vector_width_follows_numba(settings, width):
    script = "from bayes_mgarch.kernels.vectors.code import WIDTH; print(WIDTH)"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | settings)
    assert int(output) == width
