"""O-GARCH (Alexander and Chibumba, 1997) and GO-GARCH (van der Weide, 2002)."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy import optimize

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError, check_count
from bayes_mgarch.kernels.moments import mix
from bayes_mgarch.parts.arrays import NUMPY, Array, Context, Values, count, matmul, matvec, solve
from bayes_mgarch.parts.base import (
    Effort,
    Errors,
    Inputs,
    Limits,
    Sample,
    State,
    Summaries,
    Variance,
)
from bayes_mgarch.parts.covariance.whole import Covariance
from bayes_mgarch.parts.parameters import SERIES, Derived, Entry, Hypothesis, Layout, Parameter
from bayes_mgarch.parts.prior import AnyPrior, Prior
from bayes_mgarch.parts.protocols import (
    Calibrated,
    Components,
    Measured,
    Periodic,
    QmlHints,
    Ranged,
    Switching,
    acting_as,
)
from bayes_mgarch.parts.variance.gjr import GARCH

FACTOR = "factor"
COMPONENT = "component"
PLANE = "plane"


def _renamed(dims: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(FACTOR if dim == SERIES else dim for dim in dims)


@dataclass(frozen=True)
class Factors(Covariance, Components):
    """The base of the factor models e = Z f.

    The factors f are uncorrelated, and each follows the part `variance` at a scale of 1.
    """

    _: KW_ONLY
    variance: Variance = GARCH()  # noqa: RUF009 - Parts are immutable.

    def __post_init__(self) -> None:
        if not isinstance(self.variance, Variance) or not self.variance.separable:
            raise ModelError(
                f"Factors need a part for one series, such as GJR(), not {self.variance!r}."
            )
        reads_more = isinstance(self.variance, Switching | Measured | Periodic | Ranged)
        if reads_more or self.variance.long_window or self.variance.integrated:
            raise ModelError(f"{type(self.variance).__name__} cannot be the variance of factors.")

    @property
    def constrains_qml(self) -> bool:  # type: ignore[override]
        return self.variance.constrains_qml

    def _n_factors(self, n: int) -> int:
        return n

    def _mixing(self, p: Values, loadings: Array) -> Array:
        return loadings

    def _layout(self, layout: Layout) -> Layout:
        return Layout(tuple(range(1, self._n_factors(layout.n) + 1)))

    def _inner(self, p: Values) -> Values:
        """Give the values that the factors' variance part reads.

        The scale is 1. There is no skew, since a factor mixes several errors and is taken to be
        symmetric.
        """
        ones = p.xp.asarray(np.ones(self._n_factors(count(p))))
        return Values(p.xp, {**p, "scale": ones, "xi": ones, "skew": 0 * ones})

    def _wrapped(self, entries: list[Entry], layout: Layout) -> list[Entry]:
        def inside(item: Any) -> Any:
            if isinstance(item, tuple):
                return tuple(map(inside, item))
            return (lambda p: item(self._inner(p))) if callable(item) else item

        def wrap(entry: Entry) -> Entry:
            changes = {field.name: inside(getattr(entry, field.name)) for field in fields(entry)}
            changes["dims"] = _renamed(entry.dims)
            return replace(entry, **changes)

        # Scaling a factor's loadings is equivalent to scaling its omega, so the two count once.
        loadings = Derived(
            "loadings",
            (SERIES, COMPONENT),
            lambda p: p["sample loadings"],
            from_data=layout.n * (layout.n + 1) // 2,
            overlaps="omega",
        )
        return [*map(wrap, entries), loadings]

    def parameters(self, layout: Layout) -> list[Entry]:
        return self._wrapped(self.variance.parameters(self._layout(layout)), layout)

    def textbook(self, layout: Layout) -> list[Entry]:
        return self._wrapped(self.variance.textbook(self._layout(layout)), layout)

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        own = {FACTOR: self._layout(layout).series, COMPONENT: tuple(range(1, layout.n + 1))}
        return self.variance.coords(self._layout(layout)) | own

    def translate_pin(
        self, name: str, value: np.ndarray, layout: Layout
    ) -> dict[str, np.ndarray] | None:
        return self.variance.translate_pin(name, value, self._layout(layout))

    def translate_prior(
        self, name: str, prior: AnyPrior, layout: Layout
    ) -> dict[str, AnyPrior] | None:
        return self.variance.translate_prior(name, prior, self._layout(layout))

    def check_data(self, returns: Returns) -> None:
        super().check_data(returns)
        n = returns.frame.shape[1]
        if self._n_factors(n) > n:
            raise ModelError(f"{n} series have no more than {n} factors.")
        self.variance.check_data(returns)

    def inputs(self) -> tuple[str, ...]:
        return self.variance.inputs()

    def dated(self) -> dict[str, Any]:
        return acting_as(self.variance, Components).dated()

    def effort(self, layout: Layout) -> Effort:
        return self.variance.effort(self._layout(layout))

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return self.variance.hypotheses(self._layout(layout))

    def has_expectation(self, errors: Errors, p: Values | None = None) -> bool:
        return self.variance.has_expectation(errors, None if p is None else self._inner(p))

    def growth_bounds(self, p: Values, errors: Errors) -> tuple[np.ndarray, np.ndarray] | None:
        bounds = self.variance.growth_bounds(self._inner(p), errors)
        if bounds is None:
            return None
        lower, upper = (bound.max(axis=-1, keepdims=True) for bound in bounds)
        return lower, upper

    def largest_root(self, p: Values) -> np.ndarray | None:
        roots = self.variance.largest_root(self._inner(p))
        return None if roots is None else roots.max(axis=-1, keepdims=True)

    def limits(self, p: Values) -> Limits:
        return self.variance.limits(self._inner(p))

    def shock_moments(self, p: Values, errors: Errors) -> dict[str, Array]:
        return self.variance.shock_moments(self._inner(p), errors)

    def statistics(self, returns: np.ndarray) -> Context:
        spread = returns.std(axis=1)
        with np.errstate(all="ignore"):
            values, vectors = np.linalg.eigh(np.nan_to_num(np.atleast_2d(np.corrcoef(returns))))
        # Choose the sign of each component so that its largest entry is positive.
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
        loadings = spread[:, None] * vectors * signs * np.sqrt(np.abs(values))
        return {"sample loadings": loadings[:, ::-1]}  # The largest component comes first.

    def fixtures(self, layout: Layout) -> dict[str, Array]:
        return self.variance.fixtures(self._layout(layout))

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        z = self._mixing(p, p.get("loadings", p["sample loadings"]))
        n = count(p)
        inverse = solve(matmul(z, z.swapaxes(-1, -2)), z, n).swapaxes(-1, -2)
        own = {"mixing": z, "unmixing": inverse[..., : self._n_factors(n), :]}
        return self.variance.constants(self._inner(p), errors) | own

    def begin(self, p: Values) -> State:
        inner = self._inner(p)
        inner["first_variance"] = matvec(p["unmixing"] ** 2, p["first_variance"])
        return self.variance.begin(inner)

    def start(self, p: Values, observed: Array, sample: Sample) -> State:
        if not isinstance(sample.start, str):
            return super().start(p, observed, sample)
        factors = p.xp.mix(p["unmixing"], observed)
        return self.variance.start(
            self._inner(p), factors, replace(sample, n=self._n_factors(sample.n))
        )

    def _covariance(self, p: Values, h: Array) -> Array:
        k = self._n_factors(count(p))
        z = p["mixing"]
        moving = p["mixing"][..., :k]
        return matmul(z, z.swapaxes(-1, -2)) + matmul(
            moving * (h - 1)[..., None, :], moving.swapaxes(-1, -2)
        )

    def current(self, p: Values, state: State, x: Inputs) -> Array:
        return self._covariance(p, self.variance.current(self._inner(p), state, x))

    def step(self, p: Values, state: State, current: Array, observed: Array, x: Inputs) -> State:
        inner = self._inner(p)
        factors = matvec(p["unmixing"], observed)
        return self.variance.step(inner, state, self.variance.current(inner, state, x), factors, x)

    def expected_step(self, p: Values, state: State, current: Array, x: Inputs) -> State | None:
        inner = self._inner(p)
        return self.variance.expected_step(inner, state, self.variance.current(inner, state, x), x)

    def path(self, p: Values, state: State, observed: Array, sample: Sample) -> Array:
        k = self._n_factors(sample.n)
        rows, columns = np.tril_indices(sample.n)
        h = self.variance.path(
            self._inner(p), state, mix(p["unmixing"], observed), replace(sample, n=k)
        )
        weights = p["mixing"][rows] * p["mixing"][columns]
        moving = mix(weights[:, :k], h)
        return moving if k == sample.n else moving + weights[:, k:].sum(axis=1)[:, None]

    def typical_variance(self, p: Values) -> Array:
        return np.diagonal(
            self._covariance(p, self.variance.typical_variance(self._inner(p))), 0, -2, -1
        )

    def summaries(self, p: Values) -> Summaries:
        found = self.variance.summaries(self._inner(p))
        return {name: (_renamed(dims), values) for name, (dims, values) in found.items()}

    def equations(self) -> list[str]:
        return ["e = Z f, and H_t = Z diag(h_t) Z'; for each factor f:", *self.variance.equations()]


@dataclass(frozen=True)
class OGARCH(Factors):
    """Orthogonal GARCH applies a variance model to each principal component of the returns.

    The residuals are a linear map Z of uncorrelated factors f, whose variances are h::

        e_t = Z f_t,    H_t = Z diag(h_t) Z'

    Z is `loadings`. It holds the principal components of the sample correlation matrix, in the
    units of the returns, scaled so that each factor has sample variance 1. Pass this part as
    ``variance``, with no ``correlation``.

    Parameters
    ----------
    factors : int, optional
        The number of components whose variance changes over time. The others keep a variance of 1.
        By default all of them change.
    variance : variance part, default GARCH()
        The model of each factor's variance. It must be a part for one series. Keyword only.

    Notes
    -----
    Each factor has the default priors of `variance`, at a scale of 1. The loadings are a statistic
    of the data, so their uncertainty is left out.

    References
    ----------
    Alexander, C. O. and Chibumba, A. M. (1997). Multivariate orthogonal factor GARCH. Mimeo,
    University of Sussex.

    Examples
    --------
    >>> bm.OGARCH(factors=2, variance=bm.GJR())
    OGARCH(variance=GJR(p=1, q=1, regressors=(), effect='multiplicative'), factors=2)
    """

    factors: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factors is not None:
            check_count("factors", self.factors)
            object.__setattr__(self, "factors", int(self.factors))

    def _n_factors(self, n: int) -> int:
        return self.factors or n


@dataclass(frozen=True)
class GOGARCH(Factors, Calibrated, QmlHints):
    """Generalised orthogonal GARCH applies a variance model to rotated principal components.

    The residuals are a linear map Z of uncorrelated factors f, whose variances are h::

        e_t = Z f_t,    H_t = Z diag(h_t) Z',    Z = loadings U

    `loadings` holds the principal components, as in `OGARCH`. U is a product of rotations, one in
    the plane of each pair of components, whose angles are `rotation`. Pass this part as
    ``variance``, with no ``correlation``.

    Parameters
    ----------
    variance : variance part, default GARCH()
        The model of each factor's variance. It must be a part for one series. Keyword only.
    centre : sequence of float, optional
        The angles, in radians, on which the prior is centred. By default they are the QML
        estimates, which a fit stores here. Keyword only.

    Notes
    -----
    A quarter turn only relabels the factors. QML therefore reports the rotation that is nearest to
    the identity, and the default prior of each angle is uniform over a quarter turn around
    `centre`. Each factor has the default priors of `variance`, at a scale of 1.

    References
    ----------
    van der Weide, R. (2002). GO-GARCH: a multivariate generalized orthogonal GARCH model. Journal
    of Applied Econometrics 17, 549–564.

    Examples
    --------
    >>> bm.Model(variance=bm.GOGARCH())
    Model(variance=GOGARCH(), errors=SkewT(), mean=Constant())
    """

    _: KW_ONLY
    centre: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.centre is not None:
            object.__setattr__(self, "centre", tuple(np.atleast_1d(self.centre).tolist()))

    def coords(self, layout: Layout) -> dict[str, Sequence[Hashable]]:
        planes = [f"{i}, {j}" for i, j in combinations(range(1, layout.n + 1), 2)]
        return super().coords(layout) | {PLANE: planes}

    def parameters(self, layout: Layout) -> list[Entry]:
        centre = np.array(self.centre or 0.0)
        prior = Prior("Uniform", lower=centre - np.pi / 4, upper=centre + np.pi / 4)
        return [*super().parameters(layout), Parameter("rotation", (PLANE,), prior, centre)]

    def textbook(self, layout: Layout) -> list[Entry]:
        prior = Prior("Uniform", lower=-np.pi / 2, upper=np.pi / 2)
        angles = Parameter(
            "rotation", (PLANE,), prior, 0.0, lower=-np.pi / 2, upper=np.pi / 2, scattered=True
        )
        return [*super().textbook(layout), angles]

    @property
    def calibrates(self) -> bool:
        return self.centre is None

    def recalibrated(self, p: Values, z: np.ndarray) -> Self:
        return replace(self, centre=p["rotation"].round(2))

    def _mixing(self, p: Values, loadings: Array) -> Array:
        n = count(p)
        for k, (i, j) in enumerate(combinations(range(n), 2)):
            one = np.eye(n)[i]
            other = np.eye(n)[j]
            angle = p["rotation"][..., k, None, None]
            plane = np.diag(one + other)
            turn = np.outer(other, one) - np.outer(one, other)
            loadings = matmul(
                loadings, np.eye(n) + (p.xp.cos(angle) - 1) * plane + p.xp.sin(angle) * turn
            )
        return loadings

    def canonical(self, p: Values, layout: Layout) -> dict[str, np.ndarray]:
        rotation = self._mixing(Values(NUMPY, p), np.eye(layout.n))
        order = optimize.linear_sum_assignment(np.abs(rotation), maximize=True)[1]
        rotation = rotation[:, order] * np.sign(np.diag(rotation[:, order]))
        angles = []
        for i, j in combinations(range(layout.n), 2):
            angle = np.arctan2(rotation[j, i], rotation[i, i])
            angles.append(angle)
            undo = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            rotation[[i, j]] = undo @ rotation[[i, j]]
        names = [entry.name for entry in self.textbook(layout) if entry.dims[0] == FACTOR]
        return {name: p[name][order] for name in names} | {"rotation": np.array(angles)}
