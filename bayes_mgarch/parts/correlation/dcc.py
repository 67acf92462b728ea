"""Dynamic conditional correlation (Engle, 2002)."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.kernels.recurrence import outer_recurrence
from bayes_mgarch.parts.arrays import Array, Values, outer, pack
from bayes_mgarch.parts.base import Inputs, Sample, State, Summaries
from bayes_mgarch.parts.correlation.ccc import LongRunCorrelation
from bayes_mgarch.parts.parameters import Derived, Entry, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

DCC_A = Parameter(
    "dcc_a",
    (),
    Prior("Beta", alpha=1.5, beta=25),
    (0.02, 0.005, 0.04),
    lower=0.0,
    upper=lambda p: 1 - p.get("dcc_b", 0.0),
)
DCC_MEMORY = Parameter(
    "dcc_memory",
    (),
    Prior("LogitNormal", mu=3.0, sigma=1.25),
    (0.97, 0.995, 0.6),
    lower=0.0,
    upper=1.0,
    auxiliary=True,
)
DCC_B = Parameter(
    "dcc_b",
    (),
    Prior("Uniform", lower=0, upper=1),
    (0.95, 0.99, 0.6),
    lower=0.0,
    upper=lambda p: 1 - p["dcc_a"],
)


@dataclass(frozen=True)
class DCC(LongRunCorrelation):
    """Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z z' + dcc_b Q; R_t is Q_t with a unit diagonal.

    ``dcc_a`` has a Beta(1.5, 25) prior and ``dcc_memory`` = dcc_b / (1 - dcc_a) a
    LogitNormal(3, 1.25) prior, so that dcc_a + dcc_b < 1 in every draw. That prior vanishes at 1,
    where `corr` would no longer be the long-run correlation but only the first date's.

    Parameters
    ----------
    target
        As for `CCC`.
    """

    def parameters(self, layout: Layout) -> list[Entry]:
        b = Derived("dcc_b", (), lambda p: (1 - p["dcc_a"]) * p["dcc_memory"])
        return [*super().parameters(layout), DCC_A, DCC_MEMORY, b]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [*super().parameters(layout), DCC_A, DCC_B]

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        if name == "dcc_b" and value == 0:
            return {"dcc_memory": value}
        return super().translate_pin(name, value, layout)

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        a, b = p["dcc_a"][..., None, None], p["dcc_b"][..., None, None]
        return ((1 - a - b) * p["corr"] + a * outer(observed) + b * current,)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        a, b, n = p["dcc_a"], p["dcc_b"], sample.n
        ones = np.ones(n * (n + 1) // 2)
        constant = (1 - a - b) * pack(p["corr"], n)
        return outer_recurrence(
            observed[None], constant, a * ones[None], b * ones, pack(state[0], n)
        )

    def summaries(self, p: Values) -> Summaries:
        return {"dcc_persistence": ((), p["dcc_a"] + p["dcc_b"])}

    def equations(self) -> list[str]:
        return [
            "Q_t = (1 - dcc_a - dcc_b) corr + dcc_a z z' + dcc_b Q",
            "R_t = diag(Q_t)^(-1/2) Q_t diag(Q_t)^(-1/2)",
        ]
