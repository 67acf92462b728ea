"""Stationary forms of a power recursion that sample `alpha`, `beta` or `gamma` directly.

What the named parameter leaves below a persistence of 1 is the room. The other coefficients take a
share of it, which is sampled.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayes_mgarch.parts.arrays import Array, Values
from bayes_mgarch.parts.parameters import EACH, Derived, Entry, Parameter, resolve
from bayes_mgarch.parts.prior import Prior

#: The contribution of the news to the persistence, as a function of the values, alpha and gamma.
Load = Callable[[Values, Array, Array], Array]

_SHARE: dict[str, Any] = {"lower": 0.0, "upper": 1.0, "auxiliary": True}
_NEWS_ROOM = Parameter(
    "news_room", EACH, Prior("Beta", alpha=1.5, beta=1), (0.7, 0.85, 0.4, 0.5), **_SHARE
)
_VARIANCE_ROOM = Parameter(
    "variance_room", EACH, Prior("Beta", alpha=4, beta=1), (0.97, 0.995, 0.6, 0.999), **_SHARE
)


def _persistence(formula: Callable[[Values], Array]) -> Derived:
    return Derived("persistence", EACH, formula, auxiliary=True)


def around_beta(usual: list[Entry], beta: Parameter) -> list[Entry]:
    """Sample `beta` below 1, and the share of 1 - beta that the news take."""
    swapped: dict[str, list[Entry]] = {
        "persistence": [replace(beta, upper=1.0), _NEWS_ROOM],
        "news_share": [
            _persistence(lambda p: p["beta"] + (1 - p["beta"]) * p["news_room"]),
            Derived("news_share", EACH, lambda p: 1 - p["beta"] / p["persistence"], hidden=True),
        ],
        "beta": [],
    }
    return [new for entry in usual for new in swapped.get(entry.name, [entry])]


def around_alpha(alpha: Parameter, gamma: Parameter | None, load: Load) -> list[Entry]:
    """Sample `alpha` and `gamma` with a load below 1, and the share of the rest that is `beta`."""

    def news(p: Values) -> Array:
        return load(p, p["alpha"], 0.0 if gamma is None else p["gamma"])

    entries: list[Entry] = [replace(alpha, lower=0.0, upper=1.0)]
    if gamma is not None:
        entries.append(
            gamma if callable(gamma.upper) else replace(gamma, upper=lambda p: 1 - p["alpha"])
        )
    return [
        *entries,
        _VARIANCE_ROOM,
        Derived("beta", EACH, lambda p: (1 - news(p)) * p["variance_room"]),
        _persistence(lambda p: news(p) + p["beta"]),
    ]


def around_gamma(
    alpha: Parameter, gamma: Parameter, shares: tuple[Parameter, Parameter], load: Load
) -> list[Entry]:
    """Sample `gamma`, and divide what its least `alpha` leaves as the usual form divides 1.

    `shares` are the usual form's persistence and news share. At a `gamma` of 0 the two forms agree.
    """

    def base(p: Values) -> Array:
        return load(p, resolve(alpha.lower, p), p["gamma"])

    def taken(p: Values) -> Array:
        return (1 - base(p)) * p["room"]

    def formula(p: Values) -> Array:
        return resolve(alpha.lower, p) + taken(p) * p["news_share"] / load(p, 1.0, 0.0)

    return [
        replace(gamma, lower=-1.0, upper=1.0),
        replace(shares[0], name="room"),
        shares[1],
        Derived("alpha", EACH, formula),
        Derived("beta", EACH, lambda p: taken(p) * (1 - p["news_share"])),
        _persistence(lambda p: base(p) + taken(p)),
    ]
