"""The margins of a copula: one distribution, or several, with parameters for each series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bayes_mgarch.parts.arrays import Array, Context, Values
from bayes_mgarch.parts.base import Errors, Part
from bayes_mgarch.parts.grouped.groups import Grouped, groups_of
from bayes_mgarch.parts.parameters import EACH, Entry, Hypothesis, Layout


@dataclass(frozen=True)
class _Delegating(Errors):
    """Errors whose methods by series are answered by other errors, through `_ask`."""

    def _ask(self, method: Callable[..., Any], p: Values, *arguments: Any) -> list[Array]:
        """Call ``method(errors, p, *arguments)``, which gives a sequence of arrays by series."""
        raise NotImplementedError

    def log_pdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        return self._ask(lambda errors, *rest: [errors.log_pdf(*rest)], p, w)[0]

    def cdf(self, p: Values, w: np.ndarray) -> np.ndarray:
        return self._ask(lambda errors, *rest: [errors.cdf(*rest)], p, w)[0]

    def quantile(self, p: Values, level: np.ndarray) -> np.ndarray:
        return self._ask(lambda errors, *rest: [errors.quantile(*rest)], p, level)[0]

    def surprisal(self, p: Values, w: Array) -> Array:
        return self._ask(lambda errors, *rest: [errors.surprisal(*rest)], p, w)[0]

    def at_surprisal(self, p: Values, s: Array) -> Array:
        return self._ask(lambda errors, *rest: [errors.at_surprisal(*rest)], p, s)[0]

    def kappa(self, p: Values) -> Array:
        return self._ask(lambda errors, own: [errors.kappa(own)], p)[0]

    def below(self, p: Values, x: Array) -> Any:
        return self._ask(lambda errors, *rest: errors.below(*rest), p, x)

    def half_moments(self, p: Values, power: Array) -> Any:
        return self._ask(lambda errors, *rest: errors.half_moments(*rest), p, power)

    def has_exponential_moment(self, p: Values, slope: Array, power: Array) -> Array:
        found = self._ask(
            lambda errors, *rest: [errors.has_exponential_moment(*rest)], p, slope, power
        )
        return np.asarray(found[0], dtype=bool)

    def moment_limit(self, p: Values) -> Array:
        return self._ask(lambda errors, own: [errors.moment_limit(own)], p)[0]


@dataclass(frozen=True)
class Separate(_Delegating):
    """One distribution, in which each series has its own value of every parameter."""

    law: Errors

    @property
    def stated(self) -> Part:
        return self.law

    @property
    def heavy(self) -> bool:  # type: ignore[override]
        return self.law.heavy

    @cached_property
    def _by_series(self) -> dict[str, bool]:
        """Say of each parameter whether it has a series axis in `law` itself."""
        return {name: bool(dims) for name, dims in self.law.dims(Layout((0,))).items()}

    def parameters(self, layout: Layout) -> list[Entry]:
        return [replace(entry, dims=EACH) for entry in self.law.parameters(layout)]

    def _ask(self, method: Callable[..., Any], p: Values, *arguments: Any) -> list[Array]:
        # To `law`, the series are a leading axis, as draws are, and each is a panel of one.
        names = ["scale", *(name for name, has_axis in self._by_series.items() if has_axis)]
        alone = Values(p.xp, {**p, **{name: p[name][..., None] for name in names}})
        found = method(self.law, alone, *(x[..., None] if np.ndim(x) else x for x in arguments))
        return [x[..., 0] if np.ndim(x) else x for x in found]

    def _one_by_one(self, p: Values) -> list[Values]:
        columns = zip(*(p[name] for name in self._by_series), strict=True)
        return [Values(p.xp, zip(self._by_series, own, strict=True)) for own in columns]

    def is_rough(self, p: Values) -> bool:
        return any(map(self.law.is_rough, self._one_by_one(p)))

    def cusp(self, p: Values) -> str | None:
        return next(filter(None, map(self.law.cusp, self._one_by_one(p))), None)

    def statistics(self, returns: np.ndarray) -> Context:
        return self.law.statistics(returns)

    def hypotheses(self, layout: Layout) -> list[Hypothesis]:
        return self.law.hypotheses(layout)

    def equations(self) -> list[str]:
        return [line.replace("w_t ~", "each z_t ~") for line in self.law.equations()]


@dataclass(frozen=True)
class GroupedErrors(Grouped, _Delegating):
    """Margins whose distribution differs between the series."""

    @property
    def heavy(self) -> bool:  # type: ignore[override]
        return any(group.part.heavy for group in self.groups)

    def _ask(self, method: Callable[..., Any], p: Values, *arguments: Any) -> list[Array]:
        found = [
            method(group.part, self.view(p, group), *map(group.take, arguments))
            for group in self.groups
        ]
        return [self.joined(p.xp, values) for values in zip(*found, strict=True)]

    @cached_property
    def _merged_entries(self) -> list[Any]:
        return self.coefficients([x.part.parameters(x.layout) for x in self.groups])

    def constants(self, p: Values, errors: Errors) -> dict[str, Array]:
        # The variance reads the merged arrays before the table would compute them.
        merged = {x.name: x.formula(p) for x in self._merged_entries if x.name not in p}
        return merged | super().constants(p, errors)

    def is_rough(self, p: Values) -> bool:
        return any(group.part.is_rough(self.view(p, group)) for group in self.groups)

    def cusp(self, p: Values) -> str | None:
        return next(filter(None, (x.part.cusp(self.view(p, x)) for x in self.groups)), None)


def margins_of(laws: Sequence[Errors], layout: Layout, source: Part) -> Errors:
    """Give the margins in which each series has its own of these distributions."""
    groups = groups_of([Separate(law) for law in laws], layout, "margins")
    return groups[0].part if len(groups) == 1 else GroupedErrors(groups, layout, source)


@lru_cache(maxsize=256)
def on_series(errors: Errors, layout: Layout) -> Errors:
    """Give errors for some of their series alone."""
    if not isinstance(errors, GroupedErrors):
        return errors
    laws = {name: group.part.law for group in errors.groups for name in group.layout.series}
    return margins_of([laws[name] for name in layout.series], layout, errors.source)
