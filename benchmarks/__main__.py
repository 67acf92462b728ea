"""Run the benchmarks that are named, or all of them."""

import argparse
import platform
import subprocess
import sys

from bayes_mgarch.threads import available_cores

NAMES = (
    "scan",
    "jax_scan",
    "peers",
    "mixture",
    "league",
    "calls",
    "waiting",
    "scaling",
    "analysis",
    "forecasting",
    "reading",
    "parts",
    "families",
    "hard_posteriors",
    "portfolios",
    "time_zones",
    "many_series",
    "coverage",
    "bend",
    "daily",
    "inside_pymc",
)
RUN = "import benchmarks.{} as own; print(own.__doc__.splitlines()[0]); own.run()"

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
names = parser.parse_args().names or NAMES
for name in set(names) - set(NAMES):
    parser.error(f"there is no benchmark {name!r}")
print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}")
failed = []
for name in names:
    print(f"\n{name}", end=": ", flush=True)
    # In a process of its own, a benchmark's peak memory owes nothing to those before it.
    if subprocess.run([sys.executable, "-u", "-c", RUN.format(name)], check=False).returncode:
        failed.append(name)
if failed:
    sys.exit(f"These benchmarks stopped with an error: {', '.join(failed)}.")
