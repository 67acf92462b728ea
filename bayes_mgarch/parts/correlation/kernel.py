"""Semiparametric conditional correlation (Hafner, van Dijk and Franses, 2006)."""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.arrays import Array, Values, count, pack, packed_index
from bayes_mgarch.parts.base import ELAPSED, Inputs, Limits, Sample, State
from bayes_mgarch.parts.correlation import news
from bayes_mgarch.parts.correlation.ccc import CHANGES, LongRunCorrelation
from bayes_mgarch.parts.parameters import Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import Prior

#: The kernel is a sum over these nodes, so that the past can be kept as one matrix for each.
NODES = np.linspace(-1.25, 1.25, 11)
_BANDWIDTH = Parameter(
    "corr_bandwidth",
    (),
    Prior("LogNormal", mu=np.log(0.5).item(), sigma=0.6),
    (0.5, 0.25, 1.5),
    lower=0.1,
    closed=False,
    ceiling=20.0,
)
_WEIGHT = Parameter(
    "corr_weight",
    (),
    Prior("LogNormal", mu=np.log(50).item(), sigma=1.5),
    (50.0, 10.0, 300.0),
    lower=0.0,
    closed=False,
    size=50.0,
    ceiling=1e3,
)


@dataclass(frozen=True)
class KernelCorrelation(LongRunCorrelation):
    """The correlation is a kernel average of z z' over the earlier dates that were like this one.

    With s the variable that describes a date, and K a normal kernel of width `corr_bandwidth`::

        Q_t = corr_weight corr + Σ_{τ < t} K(s_t, s_τ) z_τ z_τ'

    So `corr` counts for `corr_weight` dates, and supplies the correlation where the past is thin.

    Parameters
    ----------
    by : str, default "market"
        The variable s. ``"market"`` is the mean of the last date's z. ``"time"`` is t / T. Any
        other name is that of a regressor, such as the VIX of the date before.
    target : {"auto", "estimate", "sample"}, default "auto"
        As for `DCC`. Keyword only.

    Notes
    -----
    The paper's average runs over the whole sample. That would let a date's correlation see its own
    return and later ones, so here it runs over the past alone. The model then has a likelihood, and
    the bandwidth is learned with the rest.

    s is put on (-1, 1): time linearly, and any other variable u, once standardised, as
    u / √(4 + u²). K(s, s') is the cosine of the angle between the vectors exp(-(s - g)² / h²) and
    exp(-(s' - g)² / h²), over 11 nodes g from -1.25 to 1.25. Within the nodes, and for a bandwidth
    h above their spacing, that is close to exp(-(s - s')² / 2h²).

    `corr_bandwidth` is LogNormal(ln 0.5, 0.6) above 0.1, `corr_weight` is LogNormal(ln 50, 1.5),
    and `corr` is LKJ(1).

    References
    ----------
    Hafner, C. M., van Dijk, D. and Franses, P. H. (2006). Semi-parametric modelling of correlation
    dynamics. Advances in Econometrics 20A, 59–103.

    Examples
    --------
    >>> bm.Model(correlation=bm.KernelCorrelation(by="vix")).regressors
    ['vix']
    """

    by: str = "market"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.by, str):
            raise ModelError(f'by must be "market", "time" or one regressor, not {self.by!r}.')

    @property
    def memory(self) -> None:  # type: ignore[override]
        return None

    def inputs(self) -> tuple[str, ...]:
        return {"market": (), "time": (ELAPSED,)}.get(self.by, (self.by,))

    def parameters(self, layout: Layout) -> list[Entry]:
        return [*super().parameters(layout), _BANDWIDTH, _WEIGHT]

    def begin(self, p: Values) -> State:
        nothing = 0 * pack(p["corr"], count(p))
        return nothing[..., None, :] * np.ones((len(NODES), 1)), nothing[..., :1]

    def _nearness(self, p: Values, state: State, x: Inputs) -> Array:
        """Give this date's vector over the nodes, of length 1."""
        if self.by == "time":
            s = 2 * x[ELAPSED] - 1 + state[1] * 0
        else:
            u = state[1]
            if self.by != "market":
                u = u * 0 + (x[self.by] - p.context.mean_of(self.by)) / p.context.scale_of(self.by)
            s = u / p.xp.sqrt(4 + u * u)
        near = p.xp.exp(-(((s - NODES) / p["corr_bandwidth"][..., None]) ** 2))
        return near / p.xp.sqrt((near * near).sum(axis=-1))[..., None]

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        past = (self._nearness(p, state, x)[..., None] * state[0]).sum(axis=-2)
        return p["corr"] + past[..., packed_index(count(p))] / p["corr_weight"][..., None, None]

    def _after(self, p: Values, state: State, products: Array, mean: Array, x: Inputs) -> State:
        """Add a date's packed z z' to the nodes, and keep the mean of its z."""
        return state[0] + self._nearness(p, state, x)[..., None] * products[..., None, :], mean

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        n = count(p)
        own = news.of_date(p, observed, x)
        return self._after(
            p, state, pack(own.products(), n), own.mean.sum(axis=-1)[..., None] / n, x
        )

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        n = sample.n
        size = n * (n + 1) // 2
        names = self.inputs()

        def body(constants: dict, before: State, date: Array) -> tuple[Array, State]:
            inner = Values(p.xp, constants)
            x = {name: date[size + 1 + i] for i, name in enumerate(names)}
            after = self._after(inner, before, date[:size], date[size : size + 1], x)
            return pack(self.current(inner, before, x), n), after

        own = news.of_path(p, observed, sample.gaps)
        rows = [own.mean.sum(axis=0) / n, *(sample.inputs[name] for name in names)]
        data = p.xp.concatenate([news.packed_products(own, n, sample.gaps), p.xp.stack(rows)])
        return p.xp.recursion(body, p, state, data)

    def limits(self, p: Values) -> Limits:
        return super().limits(p) | dict.fromkeys(("corr_bandwidth", "corr_weight"), (0.0, np.inf))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return [CHANGES]

    def equations(self) -> list[str]:
        names = {"market": "the mean of the last z", "time": "t / T"}
        return [
            "Q_t = corr_weight corr + Σ K(s_t, s_τ) z_τ z_τ', over all earlier dates τ",
            f"K has the width corr_bandwidth, and s is {names.get(self.by, self.by)}",
        ]
