"""Run the benchmarks that are named, or all of them."""

import argparse
import platform
from importlib import import_module

from bayes_mgarch.inference.nuts import available_cores

NAMES = (
    "scan",
    "jax_scan",
    "peers",
    "waiting",
    "scaling",
    "analysis",
    "forecasting",
    "reading",
    "parts",
    "families",
    "hard_posteriors",
    "portfolios",
    "many_series",
    "bend",
    "daily",
    "inside_pymc",
)

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
names = parser.parse_args().names or NAMES
print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}")
for name in names:
    if name not in NAMES:
        parser.error(f"there is no benchmark {name!r}")
    module = import_module(f"benchmarks.{name}")
    print(f"\n{module.__doc__.splitlines()[0]}", flush=True)
    module.run()
