"""Smooth-transition conditional correlation (Silvennoinen and Teräsvirta, 2005 and 2009)."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts import lags
from bayes_mgarch.parts.arrays import Array, Values, pack
from bayes_mgarch.parts.base import (
    ELAPSED,
    Correlation,
    Effort,
    Inputs,
    Limits,
    Sample,
    State,
    Summaries,
)
from bayes_mgarch.parts.correlation import matrix
from bayes_mgarch.parts.correlation.ccc import CHANGES
from bayes_mgarch.parts.parameters import Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import AnyPrior, Prior
from bayes_mgarch.parts.protocols import Components

DRIVER = "driver"


@dataclass(frozen=True)
class STCC(Correlation, Components):
    """Smooth-transition correlation moves between constant matrices as a driver changes.

    The driver s_t is the rescaled time t / T or a regressor::

        R_t = (1 - G_t) corr_1 + G_t corr_2
        G_t = logistic(corr_speed (s_t - corr_location))

    With two transitions (DSTCC), the first moves from `corr_1` to `corr_2` and from `corr_3` to
    `corr_4`. The second moves from the first of these pairs to the other.

    Parameters
    ----------
    transition : str or pair of str, default "time"
        The driver: ``"time"``, which gives the TVCC model, or the name of a regressor. Two drivers
        give two transitions.

    Notes
    -----
    With d the standard deviation of the driver, the default priors are:

    - Each correlation matrix is LKJ(1).
    - `corr_speed` is LogNormal(ln(6 / d), 1).
    - `corr_location` is truncated to the range of the driver. In time it is practically uniform.
      For a regressor with mean m, it is Normal(m, d).

    References
    ----------
    Silvennoinen, A. and Teräsvirta, T. (2005). Multivariate autoregressive conditional
    heteroskedasticity with smooth transitions in conditional correlations. SSE/EFI Working Paper
    Series in Economics and Finance 577.

    Silvennoinen, A. and Teräsvirta, T. (2009). Modeling multivariate autoregressive conditional
    heteroskedasticity with the double smooth transition conditional correlation GARCH model.
    Journal of Financial Econometrics 7, 373–411.

    Examples
    --------
    >>> bm.STCC(transition=("time", "vix"))
    STCC(transition=('time', 'vix'))
    """

    transition: Any = "time"

    takes_gaps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        names = lags.names_of(self.transition)
        if len(names) not in (1, 2):
            raise ModelError(f"STCC takes one transition or two, not {len(names)}.")
        object.__setattr__(self, "transition", names if len(names) == 2 else names[0])

    @property
    def memory(self) -> int:
        return 0

    @property
    def _drivers(self) -> tuple[str, ...]:
        return lags.names_of(self.transition)

    @property
    def _regimes(self) -> list[str]:
        return [f"corr_{k + 1}" for k in range(2 ** len(self._drivers))]

    def inputs(self) -> tuple[str, ...]:
        return tuple(ELAPSED if name == "time" else name for name in self._drivers)

    def parameters(self, layout: Layout) -> list[Entry]:
        def known(p: Values, statistic: Callable[[str], Array], of_time: Any) -> Array:
            own = (
                p.xp.asarray(np.array(of_time)) if x == "time" else statistic(x)
                for x in self._drivers
            )
            return p.xp.stack(list(own))

        def speed(p: Values) -> Array:
            return 6 / known(p, p.context.scale_of, 12**-0.5)

        rate = Parameter(
            "corr_speed",
            (DRIVER,),
            lambda p: Prior("LogNormal", mu=p.xp.log(speed(p)), sigma=1.0),
            speed,
            lower=0.0,
            closed=False,
            size=speed,
            ceiling=15.0,
        )
        location = Parameter(
            "corr_location",
            (DRIVER,),
            lambda p: Prior(
                "Normal",
                mu=known(p, p.context.mean_of, 0.5),
                sigma=known(p, p.context.scale_of, 100.0),
            ),
            lambda p: known(p, p.context.mean_of, 0.5),
            lower=lambda p: known(p, p.context.range_of, [0.0, 1.0])[:, 0],
            upper=lambda p: known(p, p.context.range_of, [0.0, 1.0])[:, 1],
            scattered=True,
            leans=False,
        )
        return [
            *(x for name in self._regimes for x in matrix.entries(name, layout)),
            rate,
            location,
        ]

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        return matrix.pairs(layout) | {DRIVER: self._drivers}

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        return matrix.translate_pin(name, value) if name in self._regimes else None

    def translate_prior(
        self, name: str, prior: AnyPrior, layout: Layout
    ) -> dict[str, AnyPrior] | None:
        return matrix.translate_prior(name, prior, layout) if name in self._regimes else None

    def long_run(self, p: Values) -> Array:
        return sum(p[name] for name in self._regimes) / len(self._regimes)

    def limits(self, p: Values) -> Limits:
        ranges = [(0.0, 1.0) if x == "time" else p.context.range_of(x) for x in self._drivers]
        lowest, highest = np.transpose(ranges)
        return {"corr_location": (lowest, highest), **dict.fromkeys(self._regimes, (-1.0, 1.0))}

    def dated(self) -> dict[str, Any]:
        return {"corr_location": np.array(self._drivers) == "time"}

    def effort(self, layout: Layout) -> Effort:
        return Effort(tune=600, target_accept=0.95)

    def _weights(self, p: Values, x: Inputs) -> list[Array]:
        speed = p["corr_speed"]
        location = p["corr_location"]
        pairs = enumerate(self.inputs())
        return [p.xp.sigmoid(speed[..., k] * (x[name] - location[..., k])) for k, name in pairs]

    @staticmethod
    def _blend(regimes: list[Array], weights: list[Array]) -> Array:
        for weight in weights:
            regimes = [
                a + weight * (b - a) for a, b in zip(regimes[::2], regimes[1::2], strict=True)
            ]
        return regimes[0]

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        weights = [weight[..., None, None] for weight in self._weights(p, x)]
        return self._blend([p[name] for name in self._regimes], weights)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        regimes = [pack(p[name], sample.n)[:, None] for name in self._regimes]
        return self._blend(regimes, self._weights(p, sample.inputs))

    def components(self, p: Values, state: State, x: Inputs) -> Summaries:
        return {"corr_transition": ((DRIVER,), np.stack(self._weights(p, x), axis=-1))}

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [CHANGES]

    def equations(self) -> list[str]:
        first = "(1 - G_1) corr_1 + G_1 corr_2"
        both = f"(1 - G_2) ({first}) + G_2 ((1 - G_1) corr_3 + G_1 corr_4)"
        names = ["t / T" if name == "time" else f"{name}_t" for name in self._drivers]
        weights = [
            f"G_{k} = logistic(corr_speed ({x} - corr_location))" for k, x in enumerate(names, 1)
        ]
        return [f"R_t = {first if len(names) == 1 else both}", *weights]
