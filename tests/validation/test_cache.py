"""The cache of compiled kernels, from empty."""

import os
import subprocess
import sys

import pytest

from tests.datasets import ROOT

pytestmark = pytest.mark.validation

CODE = """
import bayes_mgarch as bm
from numba.core import event
from tests.datasets import indices

with event.install_recorder("numba:run_pass") as first:
    fit = bm.Model().sample(indices()[-500:], random_seed=1, progressbar=False)
with event.install_recorder("numba:run_pass") as later:
    fit.loo(), fit.forecast(5).value_at_risk(0.01), fit.volatility(0.05), fit.correlation()
    fit.covariance(), fit.residuals(), bm.plots.volatility(fit)
print(bool(first.buffer), bool(later.buffer), fit.summary()["mean"]["dcc_a"])
"""


def test_parallel_first_runs_share_a_cache_and_nothing_compiles_after_sampling(tmp_path):
    environment = os.environ | {
        "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}",
        "MPLBACKEND": "Agg",
    }

    def start():
        command = [sys.executable, "-c", CODE]
        return subprocess.Popen(
            command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True
        )

    one, other = (each.communicate()[0].split() for each in [start(), start()])
    assert one == other == ["True", "False", one[2]]
    assert start().communicate()[0].split() == ["False", "False", one[2]]
