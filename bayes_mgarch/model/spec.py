"""The specification of a model: its parts and options, with their validation and their forms."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from bayes_mgarch.console import printable
from bayes_mgarch.data import bars, measures
from bayes_mgarch.data.periods import SlowSeries, with_lags
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.data.returns import Returns, dated
from bayes_mgarch.exceptions import DataError, ModelError, ModelWarning, listed, unknown, warn
from bayes_mgarch.parts.base import ELAPSED, Correlation, Errors, Mean, Part, Variance
from bayes_mgarch.parts.by_series import BySeries, members, of_series, stands_apart
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.errors.student import SkewT
from bayes_mgarch.parts.mean.constant import Constant
from bayes_mgarch.parts.mean.synchronized import Synchronized
from bayes_mgarch.parts.prior import AnyPrior, to_table
from bayes_mgarch.parts.protocols import Measured, Observation, Periodic, Switching, acting_as
from bayes_mgarch.parts.sample import RANGE
from bayes_mgarch.parts.variance.gjr import GJR

ROLES: dict[str, type[Part]] = {
    "variance": Variance,
    "correlation": Correlation,
    "errors": Errors,
    "mean": Mean,
}
# These are compared by identity, to tell a default from an equal part that the user gave.
_DEFAULT_ERRORS = SkewT()
_DEFAULT_MEAN = Constant()


@dataclass(frozen=True, eq=False, repr=False)
class ModelSpec:
    """The fields of `Model`, which documents them and adds the methods that fit it."""

    variance: Variance | BySeries = GJR()  # noqa: RUF009 - Parts are immutable.
    correlation: Correlation | None = None
    errors: Errors = _DEFAULT_ERRORS
    mean: Mean | BySeries = _DEFAULT_MEAN
    priors: Mapping[str, AnyPrior] = None  # type: ignore[assignment]  # Made a mapping below.
    fixed: Mapping[str, Any] = None  # type: ignore[assignment]
    start: str | float | Sequence[float] | np.ndarray = "sample"
    scale: float | Sequence[float] | np.ndarray | None = None

    def __post_init__(self) -> None:
        self._check_roles()
        self._take_companions()
        given = (x for x in (self.priors, self.fixed) if isinstance(x, Mapping))
        if not names_mean(self) and any(Synchronized.optional & x.keys() for x in given):
            object.__setattr__(self, "mean", Synchronized())
        self._check_premium()
        parts = (self.variance, self.correlation or DCC(), self.errors, self.mean)
        for part in parts:
            for mean in members(self.mean):
                part.check_parts(mean, self.correlation, self.errors)
        names = sorted(name for part in parts for name in part.names())
        priors = _by_name("priors", self.priors, names)
        fixed = _by_name("fixed", self.fixed, names)
        for name, prior in priors.items():
            if not isinstance(prior, AnyPrior):
                raise ModelError(f"The prior of {name} must be a Prior or Pooled(), not {prior!r}.")
        fixed = {name: plain_numbers(name, value) for name, value in fixed.items()}
        object.__setattr__(self, "priors", MappingProxyType(priors))
        object.__setattr__(self, "fixed", MappingProxyType(fixed))
        if not isinstance(self.start, str):
            object.__setattr__(self, "start", _positive("start", self.start))
        elif self.start not in ("sample", "variance"):
            raise ModelError(unknown("start", self.start, ["sample", "variance", "a number"]))
        if self.scale is not None:
            object.__setattr__(self, "scale", _positive("scale", self.scale))

    def _check_roles(self) -> None:
        if isinstance(self.errors, BySeries):
            raise ModelError(
                "Errors by series need a copula: errors=Copula(margins=BySeries(...))."
            )
        for role, kind in ROLES.items():
            for part in members(getattr(self, role)):
                if not isinstance(part, kind) and not (role == "correlation" and part is None):
                    hint = f" Call it: {part.__name__}()." if isinstance(part, type) else ""
                    raise ModelError(
                        f"{role}= takes a {kind.__name__.lower()} part, not {part!r}.{hint}"
                    )
        apart = all(map(stands_apart, members(self.variance)))
        if not apart and (isinstance(self.errors, Copula) or isinstance(self.mean, BySeries)):
            what = "a Copula" if isinstance(self.errors, Copula) else "a mean by series"
            raise ModelError(
                f"{label(self.variance)} ties the series' variances together, so it cannot take "
                f"{what}. Use a variance such as GJR or EGARCH."
            )

    def _check_premium(self) -> None:
        """Refuse a premium on a variance that cannot share one loop with the mean."""
        named = (x.parts for x in (self.mean, self.variance) if isinstance(x, BySeries))
        for name in {None, *(series for parts in named for series in parts)}:
            mean, variance = (of_series(part, name) for part in (self.mean, self.variance))
            if mean is None or variance is None or not mean.reads_variance:
                continue
            if (
                not stands_apart(variance)
                or variance.long_window
                or isinstance(variance, Switching)
            ):
                raise ModelError(
                    f"{label(variance)} cannot take a premium in the mean. Use a variance such as "
                    "GJR, EGARCH or ComponentGARCH."
                )

    def _take_companions(self) -> None:
        """Replace the default errors and mean where the variance needs others."""
        defaults = {"errors": _DEFAULT_ERRORS, "mean": _DEFAULT_MEAN}
        for role, part in acting_as(self.variance, Observation).companions().items():
            given = getattr(self, role)
            if given != defaults[role]:
                continue  # The variance refuses it in `check_parts`, unless it is the companion.
            if given is not defaults[role]:
                warn(
                    f"{type(self.variance).__name__} cannot take {role}={label(given)}, so the "
                    f"model uses {label(part)}. Its positive series have log-normal errors, and "
                    f"the recursion gives their mean. Leave {role}= out.",
                    ModelWarning,
                )
            object.__setattr__(self, role, part)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ModelSpec) and as_text(self) == as_text(other)

    def __hash__(self) -> int:
        return hash(as_text(self))

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        given: dict[str, Any] = {
            name: dict(x) if isinstance(x, Mapping) else x for name, x in values.items()
        }
        if not names_errors(self):
            del given["errors"]
        if not names_mean(self):
            del given["mean"]
        return partial(type(self), **given), ()

    @printable
    def __repr__(self) -> str:
        shown = [f"{role}={label(part)}" for role in ROLES if (part := getattr(self, role))]
        if self.priors:
            shown.append(f"priors={dict(self.priors)}")
        if self.fixed:
            shown.append(f"fixed={dict(self.fixed)}")
        if self.start != "sample":
            shown.append(f"start={self.start!r}")
        if self.scale is not None:
            shown.append(f"scale={self.scale!r}")
        return f"Model({', '.join(shown)})"

    @property
    def regressors(self) -> list[str]:
        """The names of the observed series, besides the returns, that the parts read."""
        parts = filter(None, (self.mean, self.variance, self.correlation))
        names = dict.fromkeys(name for part in parts for name in part.inputs())
        return [name for name in names if name not in (ELAPSED, RANGE)]


def names_errors(spec: ModelSpec) -> bool:
    """Say whether the errors were chosen by the user or by a file, and are not the default."""
    return spec.errors is not _DEFAULT_ERRORS


def names_mean(spec: ModelSpec) -> bool:
    """Say the same of the mean. The default is synchronised where several dated series need it."""
    return spec.mean is not _DEFAULT_MEAN


def slow_series(spec: ModelSpec) -> list[SlowSeries]:
    """Give the weekly or monthly series whose lags are among a model's `regressors`."""
    parts = (part for part in members(spec.variance) if isinstance(part, Periodic))
    return list(dict.fromkeys(part.slow_series for part in parts))


def measures_of(spec: ModelSpec) -> dict[str, str | None]:
    """Give the realized variances among the `regressors`, each with its series if that is named."""
    named = spec.variance.parts if isinstance(spec.variance, BySeries) else {}
    parts = [*((None, part) for part in members(spec.variance)), *named.items()]
    return {x.measure_name: series for series, x in parts if isinstance(x, Measured)}


def reads_ranges(spec: ModelSpec) -> bool:
    """Say whether some series' variance takes its news from ranges, where the data have them."""
    return RANGE in spec.variance.inputs()


def wants_bars(spec: ModelSpec) -> bool:
    """Say whether a model has a use for ranges: as news, or as its realized measure."""
    return reads_ranges(spec) or bool(measures_of(spec).keys() & {measures.UNNAMED, bars.RANGE})


def prepared(spec: ModelSpec, returns: Any, regressors: Any = None) -> Returns:
    """Clean a user's returns for this model, and attach the regressors that it reads."""
    if wants_bars(spec):
        bars.refuse_prices(returns)
    is_one = reads_ranges(spec) and bars.are_bars_of_one(returns)
    returns = bars.of_one(returns, returns.columns.name or "returns") if is_one else returns
    data = measures.separated(returns, measures_of(spec), isinstance(spec.variance, Observation))
    ranges = data.ranges if reads_ranges(spec) else None
    data = replace(data, ranges=ranges, labelled=data.labelled and not is_one)
    regressors = dated(regressors)
    index = data.frame.index
    names = spec.regressors
    taken = data.regressors
    if isinstance(returns, Returns) and taken is not None:
        own = names if regressors is None else measures_of(spec)
        taken = taken[[name for name in taken if name in own]]
    elif taken is None and regressors is None and measures_of(spec):
        raise DataError(
            f"The model reads {listed(measures_of(spec))}, and the data hold {listed(data.frame)}. "
            "Pass the returns and the realized variance as two columns, and name it in measure=. "
            "Bars give the measure of one series only."
        )

    def align(given: Any, wanted: Sequence[str]) -> Any:
        slow = [series for series in slow_series(spec) if series.columns[0] in wanted]
        return with_lags(given, wanted, slow, index, lambda x, y: aligned(x, y, index))

    data = replace(data, regressors=measures.joined(regressors, taken, names, align))
    is_settled = isinstance(returns, Returns) or isinstance(spec.variance, Observation)
    return data if is_settled else data.traded()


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
        return {str(key): plain_numbers(name, item) for key, item in value.items()}
    if hasattr(value, "iloc") and value.ndim == 1 and value.index.inferred_type == "string":
        return plain_numbers(name, value.to_dict())
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numeric, not {value!r}.") from None
    if value is None or np.isinf(array).any():
        raise ModelError(f"{name} must be finite, not {value!r}.")
    return tuple(plain_numbers(name, item) for item in array) if array.ndim else float(array)


def _positive(name: str, value: Any) -> Any:
    numbers = plain_numbers(name, value)
    if isinstance(numbers, dict) or np.ndim(numbers) > 1 or not np.all(np.greater(numbers, 0)):
        raise ModelError(f"{name} must be a positive number, or a list with one for each series.")
    return numbers


def label(part: Part) -> str:
    """Write a part as the call that makes it, without the arguments that are defaults."""
    part = part.stated
    changed = [field.name for field in fields(part) if getattr(part, field.name) != field.default]
    values = {name: _written(getattr(part, name)) for name in changed}
    if isinstance(part, BySeries):
        default = f", default={values['default']}" if "default" in values else ""
        return f"BySeries({values['parts']}{default})"
    return f"{type(part).__name__}({', '.join(f'{k}={v}' for k, v in values.items())})"


def _written(option: Any) -> str:
    if isinstance(option, dict):
        return f"{{{', '.join(f'{key!r}: {_written(value)}' for key, value in option.items())}}}"
    return label(option) if isinstance(option, Part) else repr(option)


def key_in_files(option: str) -> str:
    """Give an option's key in a file, where ``kind`` is taken by the name of the part."""
    return "family" if option == "kind" else option


def describe(model: ModelSpec) -> dict[str, Any]:
    """Give a model as plain data, in the layout of a TOML model, with every default spelt out."""

    def table(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: table(value) for key, value in part.items()}
        if not isinstance(part, Part):
            return part
        options = {
            key_in_files(field.name): table(getattr(part, field.name)) for field in fields(part)
        }
        return {"kind": type(part).__name__, **options}

    return {
        **{role: table(part) for role in ROLES if (part := getattr(model, role))},
        "priors": {name: to_table(prior) for name, prior in model.priors.items()},
        "fixed": dict(model.fixed),
        "start": model.start,
        "scale": model.scale,
    }


def as_text(model: ModelSpec) -> str:
    """Give a canonical text of a model. Two models are equal if their texts are."""
    # A PyMC variable in a prior is told apart by its identity.
    return json.dumps(describe(model), sort_keys=True, default=id)
