"""A model: the composition of its parts."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mgarch.data.regressors import with_regressors
from bayes_mgarch.data.returns import Returns, clean
from bayes_mgarch.exceptions import ModelError, unknown
from bayes_mgarch.parts.base import ELAPSED, Correlation, Errors, Mean, Part, Variance
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.errors.student import SkewT
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.parts.prior import Prior, to_table
from bayes_mgarch.parts.variance.gjr import GJR

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

    from bayes_mgarch.results.estimate import Estimate
    from bayes_mgarch.results.posterior import Posterior

ROLES: dict[str, type[Part]] = {
    "variance": Variance,
    "correlation": Correlation,
    "errors": Errors,
    "mean": Mean,
}
Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An immutable description of a volatility model. It holds no data.

    Parameters
    ----------
    variance, correlation, errors, mean
        The parts. With several series and no `correlation`, it is ``DCC()``.
    priors
        A `Prior` by parameter name, in place of the default.
    fixed
        Values to pin parameters at: a number, an array in which NaN leaves an entry free, or a
        mapping from series name to value.
    start
        The first variance. ``"sample"`` takes the variance and the news before the first date to
        be their sample means; ``"variance"`` is the mean squared residual; a number is itself.
    scale
        The standard deviation that default priors assume, for all series or for each. By default
        it is that of the data.

    Examples
    --------
    >>> Model(variance=GJR(), correlation=DCC(), errors=SkewT(), fixed={"gamma": 0})
    Model(variance=GJR(), correlation=DCC(), errors=SkewT(), mean=Constant(), fixed={'gamma': 0.0})
    """

    variance: Variance = field(default_factory=GJR)
    correlation: Correlation | None = None
    errors: Errors = field(default_factory=SkewT)
    mean: Mean = field(default_factory=Constant)
    priors: Mapping[str, Prior] = None  # type: ignore[assignment]  # Made a mapping below.
    fixed: Mapping[str, Any] = None  # type: ignore[assignment]
    start: Any = "sample"
    scale: Any = None

    def __post_init__(self) -> None:
        for role, kind in ROLES.items():
            part = getattr(self, role)
            if not isinstance(part, kind) and not (role == "correlation" and part is None):
                hint = f" Call it: {part.__name__}()." if isinstance(part, type) else ""
                raise ModelError(
                    f"{role}= takes a {kind.__name__.lower()} part, not {part!r}.{hint}"
                )
        for role, part in self.variance.companions().items():
            if getattr(self, role) in (SkewT(), Constant()):
                object.__setattr__(self, role, part)
        parts = (self.variance, self.correlation or DCC(), self.errors, self.mean)
        for part in parts:
            part.check_parts(self.mean, self.correlation, self.errors)
        names = sorted(name for part in parts for name in part.names())
        priors, fixed = (_by_name(each, getattr(self, each), names) for each in ("priors", "fixed"))
        for name, prior in priors.items():
            if not isinstance(prior, Prior):
                raise ModelError(f"The prior of {name} must be a Prior, not {prior!r}.")
        fixed = {name: plain_numbers(name, value) for name, value in fixed.items()}
        object.__setattr__(self, "priors", MappingProxyType(priors))
        object.__setattr__(self, "fixed", MappingProxyType(fixed))
        if not isinstance(self.start, str):
            object.__setattr__(self, "start", _positive("start", self.start))
        elif self.start not in ("sample", "variance"):
            raise ModelError(unknown("start", self.start, ["sample", "variance", "a number"]))
        if self.scale is not None:
            object.__setattr__(self, "scale", _positive("scale", self.scale))

    @cached_property
    def _text(self) -> str:
        return json.dumps(describe(self), sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[type[Model], tuple[Any, ...]]:
        values = (getattr(self, each.name) for each in fields(self))
        return Model, tuple(dict(each) if isinstance(each, Mapping) else each for each in values)

    def __repr__(self) -> str:
        shown = [f"{role}={label(part)}" for role in ROLES if (part := getattr(self, role))]
        shown += [
            f"{key}={dict(each)}" for key in ("priors", "fixed") if (each := getattr(self, key))
        ]
        shown += [f"start={self.start!r}"] * (self.start != "sample")
        shown += [f"scale={self.scale!r}"] * (self.scale is not None)
        return f"Model({', '.join(shown)})"

    @property
    def regressors(self) -> list[str]:
        """The names of the observed series, besides the returns, that the parts read."""
        parts = filter(None, (self.mean, self.variance, self.correlation))
        return list(dict.fromkeys(x for part in parts for x in part.inputs() if x != ELAPSED))

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Model:
        """Read a model from a TOML file."""
        from bayes_mgarch.catalogue import read_model

        return read_model(path)

    @classmethod
    def named(cls, name: str) -> Model:
        """Give one of the ready-made models, such as ``"skewt-gjr"`` or ``"dcc"``."""
        from bayes_mgarch.catalogue import named_model

        return named_model(name)

    def sample(
        self,
        returns: Any,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        *,
        regressors: Any = None,
        target_accept: float | None = None,
        thin: int | None = None,
        cores: int | None = None,
    ) -> Posterior:
        """Sample the posterior with NUTS, and warn if the result is in doubt.

        Parameters
        ----------
        returns
            A Series, DataFrame or array, dates by series, in any units.
        draws, tune, chains
            Draws that are kept and warm-up draws, in each of the chains.
        random_seed
            The same seed gives the same draws on the same machine.
        progressbar
            Whether to show progress.
        regressors
            A DataFrame with the columns that the parts name. Each row is known before its date's
            return, so lag it yourself if need be.
        target_accept
            A higher value takes smaller steps, which removes divergences.
        thin
            Transitions for each draw that is kept. Like `tune`, its default suits the model. If
            none of these three is set and the chains mix slowly, they are run once more, longer.
            With negative spillovers they go on, up to 16, until they have mixed.
        cores
            Chains that run at once; by default as many as there are cores.
        """
        from bayes_mgarch.inference.nuts import Settings
        from bayes_mgarch.results.fitting import sample

        settings = Settings(draws, tune, chains, target_accept, cores, progressbar, thin)
        return sample(self, self._data(returns, regressors), settings, random_seed)

    def qml(
        self,
        returns: Any,
        method: str = "joint",
        *,
        regressors: Any = None,
        max_iterations: int = 2000,
    ) -> Estimate:
        """Maximise the model's likelihood, under positivity but not stationarity.

        Parameters
        ----------
        returns, regressors
            As for `sample`.
        method
            ``"joint"``, or Engle's ``"two-step"``: Gaussian QML of each series alone, and then of
            the correlation dynamics and the error distribution around the sample correlation.
            For a system of variances the first step is ``"equation-by-equation"``, another name
            for the same method. ``"by-parts"`` alternates between `TVGJR`'s two components.
        max_iterations
            Where the optimiser gives up, with a warning.
        """
        from bayes_mgarch.results.fitting import qml

        return qml(self, self._data(returns, regressors), method, max_iterations)

    def fix(self, returns: Any, params: Mapping[str, Any], *, regressors: Any = None) -> Estimate:
        """Apply the model at given parameter values. A number serves all series."""
        from bayes_mgarch.results.fitting import fix

        return fix(self, self._data(returns, regressors), params)

    def simulate(
        self,
        params: Mapping[str, Any],
        n_dates: int,
        n_series: int | None = None,
        random_seed: Seed = None,
        *,
        regressors: Any = None,
    ) -> pd.DataFrame:
        """Simulate returns, from ``start`` if that is a number, or else after a burn-in.

        By default there are as many series as the arrays in `params` imply.
        """
        from bayes_mgarch.graph.simulation import simulate

        return simulate(self, params, n_dates, n_series, random_seed, regressors)

    def to_pymc(
        self, returns: Any, recursion: str = "kernel", *, regressors: Any = None
    ) -> pm.Model:
        """Build the plain PyMC model; with ``recursion="scan"``, from `pytensor.scan` alone."""
        from bayes_mgarch.graph.pymc_model import to_pymc

        return to_pymc(self, self._data(returns, regressors), recursion)

    def prior_predictive_check(
        self, returns: Any, draws: int = 500, random_seed: Seed = None, *, regressors: Any = None
    ) -> pd.DataFrame:
        """Set statistics of the returns beside those of series simulated from the prior.

        The table is that of `Posterior.predictive_check`.
        """
        from bayes_mgarch.analysis.predictive import prior_check

        return prior_check(self, self._data(returns, regressors), draws, random_seed)

    def _data(self, returns: Any, regressors: Any) -> Returns:
        return with_regressors(
            clean(returns, insist=self.variance.positive), regressors, self.regressors
        )


def _by_name(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise ModelError(f"{what}= takes a mapping from parameter name, not {given!r}.")
    for name in given or {}:
        if name not in names:
            raise ModelError(unknown(f"parameter in {what}:", name, names))
    return dict(given or {})


def plain_numbers(name: str, value: Any) -> Any:
    """Give a value as a float, nested tuples of floats, or a dictionary of those by series."""
    if isinstance(value, Mapping):
        return {str(key): plain_numbers(name, each) for key, each in value.items()}
    if hasattr(value, "iloc") and value.ndim == 1 and value.index.inferred_type == "string":
        return plain_numbers(name, value.to_dict())
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numeric, not {value!r}.") from None
    if value is None or np.isinf(array).any():
        raise ModelError(f"{name} must be finite, not {value!r}.")
    return tuple(plain_numbers(name, each) for each in array) if array.ndim else float(array)


def _positive(name: str, value: Any) -> Any:
    numbers = plain_numbers(name, value)
    if isinstance(numbers, dict) or np.ndim(numbers) > 1 or not np.all(np.greater(numbers, 0)):
        raise ModelError(f"{name} must be a positive number, or a list with one for each series.")
    return numbers


def label(part: Part) -> str:
    """Write a part as the call that makes it, without the arguments that are defaults."""
    changed = [each.name for each in fields(part) if getattr(part, each.name) != each.default]
    values = {name: getattr(part, name) for name in changed}
    arguments = ", ".join(
        f"{k}={label(v) if isinstance(v, Part) else repr(v)}" for k, v in values.items()
    )
    return f"{type(part).__name__}({arguments})"


def describe(model: Model) -> dict[str, Any]:
    """Give a model as plain data, in the layout of a TOML model, with every default spelt out."""

    def table(part: Any) -> Any:
        if not isinstance(part, Part):
            return part
        options = {each.name: table(getattr(part, each.name)) for each in fields(part)}
        return {"kind": type(part).__name__, **options}

    return {
        **{role: table(part) for role in ROLES if (part := getattr(model, role))},
        "priors": {name: to_table(prior) for name, prior in model.priors.items()},
        "fixed": dict(model.fixed),
        "start": model.start,
        "scale": model.scale,
    }
