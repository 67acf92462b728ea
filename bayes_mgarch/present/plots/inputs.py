"""What plots take from a fit, and how they refuse anything else."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from bayes_mgarch.exceptions import ModelError, check_choice
from bayes_mgarch.fit.paths import narrowed
from bayes_mgarch.fit.state import FitState, state_of
from bayes_mgarch.present.fits import Fit, require_state
from bayes_mgarch.present.plots.style import BAND

#: More draws would move a band by less than the width of its line.
_DRAWS = 500


def require(value: Any, kind: type, source: str) -> None:
    """Refuse to plot anything but a `kind`, and say where one comes from."""
    if not isinstance(value, kind):
        raise ModelError(
            f"This plot takes the result of {source}, and was given {type(value).__name__}."
        )


def require_fit(fit: Any, least: int = 1) -> list[Hashable]:
    """Refuse anything but a fit to at least so many series, and name them."""
    require_state(fit, FitState, "sample(), qml() or fix()")
    if state_of(fit).structure.n < least:
        raise ModelError(f"This plot needs at least {least} series, and the fit has one.")
    return list(state_of(fit).data.frame.columns)


def chosen(wanted: Any, names: Iterable[Hashable], what: str = "series") -> list[Hashable]:
    """Give the names that were asked for, singly or in a list. None stands for all of them."""
    names = list(names)
    if wanted is None:
        return names
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    found = list(wanted) if several else [wanted]
    if not found:
        raise ModelError(f"Name at least one {what} to plot.")
    for name in found:
        check_choice(what, name, names)
    return found


def thinned(fit: Fit) -> Fit:
    """Give a fit with evenly spaced draws. It serves for paths alone, as its chains are joined."""
    return type(fit)(state_of(fit).thinned(_DRAWS))


def among(fit: Fit, names: list[Hashable]) -> Fit:
    """Give a fit from which the paths of these series come quickly."""
    state = state_of(fit)
    return type(fit)(narrowed(state.thinned(_DRAWS), names))


def with_band(fit: Fit, compute: Callable[[Fit, float | None], Any]) -> list[Any]:
    """Give a quantity's mean and then, unless the fit has one draw, the edges of its band."""
    few = thinned(fit)
    edges = BAND if state_of(few).n_draws > 1 else ()
    return [compute(few, quantile) for quantile in (None, *edges)]
