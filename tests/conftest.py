import pytensor
import pytest

import bayes_mgarch as bm
from tests import datasets

# Nothing here runs long enough in PyTensor's C backend to repay compiling for it.
pytensor.config.cxx = ""
# Recording where each node was made takes a third of the time of building a graph.
pytensor.config.traceback__limit = 0


@pytest.fixture(scope="session")
def sp500_posterior():
    return bm.Model().sample(datasets.sp500(), random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def dcc_posterior():
    returns = datasets.indices().iloc[-1000:]
    return bm.Model.named("dcc").sample(returns, random_seed=1, progressbar=False)
