"""A model of several series, cut down to some of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.model.spec import ModelSpec
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.parts.arrays import Values
from bayes_mgarch.parts.axes import Axes
from bayes_mgarch.parts.by_series import of_series
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.mean.constant import Zero
from bayes_mgarch.parts.parameters import EACH, Layout, base_name
from bayes_mgarch.parts.prior import AnyPrior, Given, Prior, Unpooled
from bayes_mgarch.parts.ranges import STATISTICS


def fixed_within(whole: Axes, fixed: Mapping[str, Any], inner: Axes) -> dict[str, np.ndarray]:
    """Give the fixed values that concern `inner`, which has some of the series."""
    found = {}
    for name in (name for name in fixed if name in inner.dims and name in whole.dims):
        value = whole.pick(name, whole.spread(name, whole.dims[name], fixed[name]), inner)
        if not np.isnan(value).all():
            found[name] = value
    return found


def priors_within(whole: Axes, priors: Mapping[str, AnyPrior], inner: Axes) -> dict[str, AnyPrior]:
    """Give the priors that concern `inner`, with the arguments of its own series."""

    def own(name: str, argument: Any) -> Any:
        if not np.ndim(argument):
            return argument
        shape = whole.shape(whole.dims[name])
        try:
            if isinstance(argument, pt.TensorVariable):
                places = whole.pick(name, np.arange(math.prod(shape)).reshape(shape), inner)
                return pt.broadcast_to(argument, shape).ravel()[places]
            return whole.pick(name, np.broadcast_to(argument, shape), inner)
        except ValueError:
            raise ModelError(
                f"The arguments of {name}'s prior must be numbers or have shape {shape}."
            ) from None

    def narrowed(name: str, prior: AnyPrior) -> AnyPrior:
        if isinstance(prior, Prior):
            return Prior(
                prior.distribution, **{k: own(name, x) for k, x in prior.arguments.items()}
            )
        if isinstance(prior, Given):
            return Given(own(name, prior.value))
        return Unpooled() if inner.n == 1 else prior

    return {
        name: narrowed(name, prior)
        for name, prior in priors.items()
        if name in inner.dims and name in whole.dims
    }


def parts_on(structure: Structure, index: Sequence[int]) -> Structure:
    """Give the model's parts on some of the series, without priors or fixed values."""
    model = structure.model
    terms = tuple(tuple(marks[i] for i in index) for marks in structure.layout.terms)
    series = tuple(structure.layout.series[i] for i in index)
    layout = Layout(series, terms=terms if any(map(any, terms)) else ())

    def narrowed(part: Any) -> Any:
        return of_series(part, layout.series[0]) if layout.n == 1 else part.among(layout.series)

    def entries(value: Any) -> Any:
        return tuple(value[i] for i in index) if isinstance(value, tuple) else value

    errors = model.errors
    if isinstance(errors, Copula):
        margins = narrowed(errors.margins)
        errors = margins if layout.n == 1 else replace(errors, margins=margins)
    start = entries(model.start)
    own = replace(
        model,
        variance=narrowed(model.variance),
        correlation=narrowed(model.correlation) if layout.n > 1 and model.correlation else None,
        errors=errors,
        mean=narrowed(model.mean) if structure.mean.separable else Zero(),
        priors={},
        fixed={},
        start=start[0] if isinstance(start, tuple) and layout.n == 1 else start,
        scale=entries(model.scale),
    )
    return Structure(own, layout)


def on_series(structure: Structure, index: Sequence[int]) -> ModelSpec:
    """Give a separable model for some of its series, with their priors and fixed values."""
    inner = parts_on(structure, index)
    fixed = fixed_within(structure, structure.model.fixed, inner)
    priors = priors_within(structure, structure.model.priors, inner)
    model = structure.model
    # A term that is off on these dates may be on when the narrower model meets others.
    for name in structure.mean.optional - inner.dims.keys() if inner.n > 1 else ():
        if name in model.fixed:
            fixed[name] = structure.spread(name, EACH, model.fixed[name])[list(index)]
        if name in model.priors:
            priors[name] = model.priors[name]
    return replace(inner.model, fixed=fixed, priors=priors)


class Margin:
    """The one-series model of series `i`. A mean that ties the series together is left out."""

    def __init__(self, whole: Structure, i: int) -> None:
        self._whole = whole
        self._i = i
        self.structure = parts_on(whole, [i])

    def values(self, p: Values) -> Values:
        """Give the series' own values, with their constants, from the coefficients of all."""
        whole = self._whole
        inner = self.structure
        own = {
            name: x for name, x in p.items() if base_name(name) == name and name not in whole.dims
        }
        for name in p.keys() & {"scale", *STATISTICS}:
            own[name] = p[name][self._i : self._i + 1]
        for name in inner.dims.keys() & p.keys():
            own[name] = whole.pick(name, p[name], inner)
        return inner.with_constants(Values(p.xp, own))


def has_expectation(structure: Structure, p: Values, of_volatility: bool = False) -> np.ndarray:
    """Mark the series whose variance, or its root, has a finite mean in every NumPy draw."""

    def ask(own: Structure, values: Values) -> bool:
        part = own.variance
        return (part.has_mean_volatility if of_volatility else part.has_expectation)(
            own.laws, values
        )

    if not structure.marginwise:
        return np.full(structure.n, ask(structure, p))
    margins = (Margin(structure, i) for i in range(structure.n))
    return np.array([ask(x.structure, x.values(p)) for x in margins])
