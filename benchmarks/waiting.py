"""A new process, from returns to summary(), over importing pymc, nutpie and arviz."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks import tools

FIT = (
    "import sys, numpy as np, bayes_mgarch as bm\n"
    "bm.Model().sample(np.load(sys.argv[1]), random_seed=1, progressbar=False).summary()"
)


def run():
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/returns.npy", tools.sp500().to_numpy())
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}

        def launch(code):
            subprocess.run([sys.executable, "-c", code, path], check=True, env=environment)

        began = time.perf_counter()
        launch(FIT)
        cold = time.perf_counter() - began
        imports, warm = tools.seconds(
            lambda: launch("import pymc, nutpie, arviz"), lambda: launch(FIT), rounds=3
        )
    tools.report(
        "with caches on disk", warm / imports, f"{warm:.1f} s against {imports:.1f}", at_most=3
    )
    tools.report("the first run ever", cold / imports, f"{cold:.1f} s", at_most=2.5)
