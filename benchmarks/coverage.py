"""How often the default 90% intervals of DCC hold the truth, at 10, 25 and 50 series."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd

from tests.validation.test_staged import MODELS, errors

COUNT = 80
#: The corrections were developed on systems with lower seeds.
FIRST_SEED = 1000
SIZES = {"sample": (10, 25, 50), "two-step": (10, 25, 50), "joint": (10,)}


def run():
    seeds = range(FIRST_SEED, FIRST_SEED + COUNT)
    with ProcessPoolExecutor(2, get_context("spawn")) as workers:
        for name in MODELS:
            for method, sizes in SIZES.items():
                for n in sizes:
                    found = workers.map(partial(errors, name, n, method), seeds)
                    rates = pd.DataFrame(covered[size.notna()] for size, covered in found).mean()
                    shown = ", ".join(f"{row} {rate:.0%}" for row, rate in rates.items())
                    print(f"  {name}, {method}, {n} series: {shown}")
