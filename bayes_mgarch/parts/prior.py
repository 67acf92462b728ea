"""Priors: PyMC distributions that are given by name and truncated to a parameter's domain."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType

from bayes_mgarch.adapters.compiler import interval_bounds
from bayes_mgarch.exceptions import ModelError, unknown
from bayes_mgarch.kernels.tape import evaluate

_IMPROPER = ("Flat", "HalfFlat")
_SCALAR = {
    name: kind
    for name, kind in vars(pm.distributions).items()
    if name in pm.distributions.continuous.__all__ and name not in ("Interpolated", "PolyaGamma")
}


class Prior:
    """A prior is given by the name and the arguments of a continuous PyMC distribution.

    It is stated in the units of the returns. It is truncated to the domain of its parameter, and
    normalised there.

    Parameters
    ----------
    distribution : str
        PyMC's name for the distribution, such as ``"Normal"`` or ``"Beta"``. The prior of a
        correlation matrix is ``Prior("LKJCorr", eta=...)``.
    **arguments : float or array_like
        The arguments of the distribution, under PyMC's names. An array holds one value for each
        series. For `Model.add_to`, an argument may be a PyMC variable.

    Attributes
    ----------
    distribution : str
        PyMC's name for the distribution.
    arguments : dict
        The arguments of the distribution, by name.
    proper : bool
        Whether the density integrates to 1.

    Raises
    ------
    ModelError
        If the distribution or an argument is unknown, or an argument is not numeric.

    Examples
    --------
    >>> bm.Prior("Beta", alpha=20, beta=1.5)
    Prior('Beta', alpha=20, beta=1.5)
    >>> bm.Prior("HalfFlat").proper
    False
    """

    __slots__ = ("_arguments", "_distribution")

    def __init__(self, distribution: str, **arguments: Any) -> None:
        if distribution == "LKJCorr":
            allowed = ["eta"]
        elif distribution in _SCALAR:
            signature = inspect.signature(_SCALAR[distribution].dist).parameters.values()
            allowed = [
                parameter.name
                for parameter in signature
                if parameter.name not in ("args", "kwargs")
            ]
        else:
            raise ModelError(unknown("distribution", distribution, [*_SCALAR, "LKJCorr"]))
        for name in arguments:
            if name not in allowed:
                raise ModelError(unknown(f"argument of {distribution}", name, allowed))
        self._distribution = distribution
        self._arguments = {name: _number(name, value) for name, value in arguments.items()}

    @property
    def distribution(self) -> str:
        """PyMC's name for the distribution.

        Returns
        -------
        str
            A name such as ``"Normal"``.
        """
        return self._distribution

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments of the distribution.

        Returns
        -------
        dict
            A copy of the arguments, by name.
        """
        return dict(self._arguments)

    @property
    def proper(self) -> bool:
        """Whether the density integrates to 1.

        Returns
        -------
        bool
            False for ``"Flat"`` and ``"HalfFlat"``, and True for every other distribution.
        """
        return self.distribution not in _IMPROPER

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value}" for name, value in _plain(self.arguments).items())
        return f"Prior({self.distribution!r}{arguments})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prior) or self.distribution != other.distribution:
            return False
        return _plain(self.arguments) == _plain(other.arguments)

    def __hash__(self) -> int:
        return hash(self.distribution)


@dataclass(frozen=True)
class Pooled:
    """The series share a prior, whose centre and spread are learned from all of them.

    The centre has the parameter's default prior. Each series lies a normal step away from it, on
    the logit scale if the parameter has two bounds, and on the log scale if it has one. A series
    with a short history so borrows from the others.

    Parameters
    ----------
    spread : float, default 1.0
        The scale of the half-normal prior on the standard deviation of those steps.

    Raises
    ------
    ModelError
        If `spread` is not a positive number.

    Examples
    --------
    >>> bm.Model(priors={"persistence": bm.Pooled()}).priors["persistence"]
    Pooled(spread=1.0)
    """

    spread: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.spread, Real) or not 0 < self.spread < np.inf:
            raise ModelError(f"Pooled's spread must be a positive number, not {self.spread!r}.")
        object.__setattr__(self, "spread", float(self.spread))


@dataclass(frozen=True)
class Unpooled:
    """What is left of `Pooled` for one series: the parameter is sampled with its default prior."""


@dataclass(frozen=True, eq=False)
class Given:
    """The parameter is not sampled, but is this expression in a user's PyMC model."""

    value: Any


AnyPrior = Prior | Pooled | Unpooled | Given


def _number(name: str, value: Any) -> Any:
    if value is None or isinstance(value, Variable | int | float):
        return value
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The prior's argument {name} must be numeric, not {value!r}.") from None


def _plain(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value if isinstance(value, Variable) else np.asarray(value).tolist()
        for name, value in arguments.items()
    }


def is_symbolic(prior: AnyPrior) -> bool:
    """Whether a prior depends on PyMC variables."""
    arguments = prior.arguments.values() if isinstance(prior, Prior) else ()
    return isinstance(prior, Given) or any(isinstance(x, Variable) for x in arguments)


def require_numeric(priors: Mapping[str, AnyPrior]) -> None:
    """Refuse priors that depend on PyMC variables, which only a user's own graph can sample."""
    for name in (name for name, prior in priors.items() if is_symbolic(prior)):
        raise ModelError(
            f"The prior of {name} depends on PyMC variables. Call model.add_to(returns) inside "
            "their PyMC model, and sample that with bayes_mgarch.sample."
        )


def to_table(prior: AnyPrior) -> dict[str, Any]:
    """Give a prior as plain data, as in a TOML model."""
    if isinstance(prior, Pooled):
        return {"distribution": "Pooled", "spread": prior.spread}
    if isinstance(prior, Unpooled):
        return {"distribution": "Unpooled"}
    if isinstance(prior, Given):
        return {"distribution": "Given", "value": prior.value}
    return {"distribution": prior.distribution, **_plain(prior.arguments)}


def random_variable(
    name: str, prior: Prior, bounds: tuple[Any, Any], select: Callable[[Any], Any], **options: Any
) -> Variable:
    """Add a variable with this prior, truncated to `bounds`, to the current PyMC model.

    `select` picks the sampled entries out of an argument or a bound.
    """
    if prior.distribution not in _SCALAR:
        raise ModelError(f"{prior.distribution} is a prior for a correlation matrix, not {name}.")
    kind = _SCALAR[prior.distribution]
    arguments = {key: select(value) for key, value in prior.arguments.items()}
    lower, upper = map(select, bounds)
    try:
        base = kind.dist(**arguments)
        low, high = _support(kind.dist(**arguments))
        own = {}
        if prior.distribution == "LogitNormal":  # PyMC gives it no transform to read.
            low, high, own = 0.0, 1.0, {"default_transform": transforms.logodds}
        if _within(low, lower, np.greater_equal) and _within(high, upper, np.less_equal):
            return kind(name, **arguments, **own, **options)
        lower = _tighter(low, lower, "maximum")
        upper = _tighter(high, upper, "minimum")
        if _within(lower, upper, np.greater_equal):
            raise ValueError("it has no mass inside the parameter's domain")
        lower, upper = (None if _infinite(bound) else bound for bound in (lower, upper))
        if not prior.proper:
            interval = transforms.Interval(bounds_fn=lambda *_: (lower, upper))
            if lower is not None and upper is not None:
                return pm.Uniform(name, lower, upper, **options)
            return pm.Flat(name, default_transform=interval, **options)
        if prior.distribution == "Uniform":
            return pm.Uniform(name, lower, upper, **options)
        if prior.distribution == "TruncatedNormal":
            return kind(name, **{**arguments, "lower": lower, "upper": upper}, **options)
        # Fail here, where the prior can be named, if truncation fails.
        pm.logcdf(base, np.full([1] * base.ndim, 0.5))
        return pm.Truncated(name, base, lower=lower, upper=upper, **options)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ModelError(f"{prior.distribution} cannot be the prior of {name}: {error}") from error


def draw(prior: Prior, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw from the untruncated prior, without compiling anything."""
    # PyMC takes the reciprocal of a rate, which NumPy would round to 0 for a whole number.
    arguments = {key: float(x) if isinstance(x, int) else x for key, x in prior.arguments.items()}
    variable = _SCALAR[prior.distribution].dist(**arguments, shape=shape)
    sources = [node for node in graph_inputs([variable]) if isinstance(node.type, RandomType)]
    return evaluate([variable], dict(zip(sources, rng.spawn(len(sources)), strict=True)))[0]


def log_density(name: str, prior: Prior, value: Any, select: Callable[[Any], Any]) -> Any:
    """Give the untruncated prior's log density at the entries that `select` picks, as a graph."""
    try:
        arguments = {key: select(x) for key, x in prior.arguments.items()}
        return pm.logp(_SCALAR[prior.distribution].dist(**arguments), value)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{prior.distribution} cannot be the prior of {name}: {error}") from error


def _support(base: Variable) -> tuple[Any, Any]:
    """Read a distribution's support from the transform that PyMC gives it."""
    scratch = pm.Model(model=None)
    transform = scratch.rvs_to_transforms[scratch.register_rv(base, "base")]
    if isinstance(transform, LogTransform):
        return 0.0, np.inf
    if isinstance(transform, LogOddsTransform):
        return 0.0, 1.0
    if isinstance(transform, IntervalTransform):
        lower, upper = interval_bounds(transform, base)
        return _constant(lower, -np.inf), _constant(upper, np.inf)
    return -np.inf, np.inf


def _constant(bound: Any, absent: float) -> Any:
    try:
        return absent if bound is None else evaluate([pt.as_tensor(bound)], {})[0]
    except KeyError:  # It depends on the data or on other parameters.
        return bound


def _infinite(bound: Any) -> bool:
    return not isinstance(bound, Variable) and bool(np.isinf(bound).all())


def _within(edge: Any, bound: Any, compare: np.ufunc) -> bool:
    symbolic = isinstance(edge, Variable) or isinstance(bound, Variable)
    return not symbolic and bool(compare(edge, bound).all())


def _tighter(edge: Any, bound: Any, function: str) -> Any:
    symbolic = isinstance(edge, Variable) or isinstance(bound, Variable)
    return getattr(pt if symbolic else np, function)(edge, bound)


def from_table(table: Mapping[str, Any]) -> AnyPrior:
    """Read a prior from plain data."""
    if not isinstance(table, Mapping) or not isinstance(table.get("distribution"), str):
        raise ModelError(f'A prior is a table such as {{distribution = "Normal"}}, not {table!r}.')
    if table["distribution"] == "Unpooled":
        return Unpooled()
    if table["distribution"] == "Pooled":
        for name in table.keys() - {"distribution", "spread"}:
            raise ModelError(unknown("argument of Pooled", name, ["spread"]))
        return Pooled(table.get("spread", Pooled.spread))
    return Prior(**table)
