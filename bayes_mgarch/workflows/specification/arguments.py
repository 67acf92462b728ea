"""Checks of the arguments that the tests share."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bayes_mgarch.api.fit import Fit
from bayes_mgarch.data.returns import Returns, clean, treat_gaps
from bayes_mgarch.exceptions import DataError, ModelError, check_probability


def as_data(returns: Any, missing: str = "raise") -> Returns:
    """Clean returns, with a pointer for the caller who passed a fit."""
    if isinstance(returns, Fit):
        raise DataError("This takes returns, not a fit. Pass fit.returns or fit.residuals().")
    if isinstance(returns, Returns):
        return returns
    data = clean(returns, missing).traded()
    return replace(data, frame=treat_gaps(data.frame, missing, 'as_returns(data, missing="drop")'))


def check_fit(fit: Any) -> None:
    """Refuse anything but a fit."""
    if not isinstance(fit, Fit):
        raise ModelError(
            f"This takes a fit, such as model.qml(returns), not a {type(fit).__name__}."
        )


def check_level(level: Any) -> None:
    """Refuse a significance level that is not a probability."""
    if not isinstance(level, Real):
        raise ModelError(f"level must be a number between 0 and 1, not {level!r}.")
    check_probability("level", float(level))


def check_flag(what: str, value: Any) -> None:
    """Refuse anything but True and False."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{what} must be True or False, not {value!r}.")
