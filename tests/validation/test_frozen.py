"""No change to the engine may move a ready-made model's likelihood, paths or next date."""

from functools import cache

import numpy as np
import pytest

from bayes_mgarch.model.catalogue import ready_made
from tests.validation import frozen


@cache
def stored():
    with np.load(frozen.FILE) as arrays:
        return dict(arrays)


def group(case, kind):
    prefix = f"{case}/{kind}/"
    return {key.removeprefix(prefix): x for key, x in stored().items() if key.startswith(prefix)}


CASES = [case for case in frozen.CASES if group(case, "figures")]
QUICK = ("portfolio/3/gaps", "adcc-gjr/12/complete", "dcc/40/complete", "ms-garch/3/complete")


def test_every_ready_made_model_is_frozen():
    assert {case.partition("/")[0] for case in CASES} == set(ready_made())


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=[] if x in QUICK else [pytest.mark.validation]) for x in CASES]
)
def test_the_figures_are_those_that_were_stored(case):
    found = frozen.figures(*frozen.model_and_returns(case), group(case, "params"))
    for name, expected in group(case, "figures").items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-8, atol=1e-10, err_msg=name)
