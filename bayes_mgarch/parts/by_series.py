"""A choice of part for each series, as the user states it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from bayes_mgarch.exceptions import ModelError, listed, unknown
from bayes_mgarch.parts.base import Correlation, Errors, Mean, Part, Variance
from bayes_mgarch.parts.parameters import SERIES, Entry, Layout
from bayes_mgarch.parts.protocols import Observation, Timed


def stands_apart(part: Part) -> bool:
    """Say whether a mean or a variance treats each series alone, and as returns."""
    tied = isinstance(part, Variance) and (part.whole or part.needs_correlation)
    separable = isinstance(part, Mean | Variance) and part.separable
    return separable and not tied and not isinstance(part, Observation)


def _all_by_series(part: Part) -> bool:
    return all(dims[:1] == (SERIES,) for dims in part.dims(Layout((0, 1))).values())


@dataclass(frozen=True)
class BySeries(Part):
    """Each series has its own mean, its own variance, or its own margin in a `Copula`.

    Parameters
    ----------
    parts : mapping
        A part by the name of its series. All must be means, or all variances, or all errors. Each
        must treat a series alone, which rules out `VAR`, `BEKK` and the like.
    default : part, optional
        The part of the other series. Without it, `parts` must name every series.

    Notes
    -----
    Each series keeps the default priors of its own part. Coefficients that share a name share one
    array, such as ``omega[BTC]`` and ``omega[ETH]``, although their meaning is that of each series'
    own equation. An entry is NaN where a series has no such coefficient. A prior or a fixed value
    applies to every series whose part has that name.

    References
    ----------
    Engle, R. F. (2002). Dynamic conditional correlation: a simple class of multivariate generalized
    autoregressive conditional heteroskedasticity models. Journal of Business & Economic Statistics
    20, 339–350.

    Examples
    --------
    >>> bm.BySeries({"BTC": bm.EGARCH()}, default=bm.GJR()).default == bm.GJR()
    True
    """

    parts: Mapping[Any, Any]
    default: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.parts, Mapping) or not (self.parts or self.default):
            raise ModelError(
                "BySeries takes a mapping from series name to part, such as {'BTC': EGARCH()}, "
                f"not {self.parts!r}."
            )
        object.__setattr__(self, "parts", {str(name): x for name, x in self.parts.items()})
        for part in self.members:
            if not isinstance(part, Mean | Variance | Errors):
                hint = f" Call it: {part.__name__}()." if isinstance(part, type) else ""
                raise ModelError(f"BySeries takes means, variances or errors, not {part!r}.{hint}")
            alone = stands_apart(part) and not isinstance(part, Timed)
            if not isinstance(part, Errors) and not (alone and _all_by_series(part)):
                raise ModelError(
                    f"{type(part).__name__} ties several series together, so it cannot be one "
                    "series' part in BySeries."
                )

    def __hash__(self) -> int:
        return hash(frozenset(self.parts))

    @property
    def members(self) -> list[Part]:
        """The parts, with the default first."""
        return [*([] if self.default is None else [self.default]), *self.parts.values()]

    def assigned(self, layout: Layout) -> list[Part]:
        """Give the part of each series, and refuse names that do not match the data's."""
        names = list(map(str, layout.series))
        for name in self.parts.keys() - set(names):
            raise ModelError(unknown("series in BySeries:", name, names))
        lacking = [name for name in names if name not in self.parts]
        if lacking and self.default is None:
            raise ModelError(f"BySeries has no part for {listed(lacking)}. Give it a default=.")
        return [self.parts.get(name, self.default) for name in names]

    def among(self, series: Sequence[Hashable]) -> Self:
        names = set(map(str, series))
        return replace(self, parts={k: own for k, own in self.parts.items() if k in names})

    def parameters(self, layout: Layout) -> list[Entry]:
        return [entry for part in self.members for entry in part.parameters(layout)]

    def textbook(self, layout: Layout) -> list[Entry]:
        return [entry for part in self.members for entry in part.textbook(layout)]

    def mixed(self, layout: Layout) -> list[list[Entry]]:
        return [form for part in self.members for form in part.mixed(layout)]

    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.members for name in part.inputs()))

    def check_parts(self, mean: Mean, correlation: Correlation | None, errors: Errors) -> None:
        for part in self.members:
            part.check_parts(mean, correlation, errors)

    def named_series(self) -> tuple[Hashable, ...]:
        return tuple(self.parts) if self.default is None else ()


def members(part: Any) -> list[Any]:
    """List the parts of a `BySeries`, or else the part itself."""
    return part.members if isinstance(part, BySeries) else [part]


def of_series(part: Any, name: Hashable) -> Any:
    """Give one series' part of a `BySeries`, or else the part itself."""
    return part.parts.get(str(name), part.default) if isinstance(part, BySeries) else part
