"""The base of the parts whose `current` is the whole covariance matrix H_t."""

from dataclasses import dataclass
from typing import ClassVar

from bayes_mgarch.data.returns import Returns
from bayes_mgarch.exceptions import ModelError
from bayes_mgarch.parts.base import Correlation, Errors, Mean, Variance


@dataclass(frozen=True)
class Covariance(Variance):
    """A variance part that gives the correlations too."""

    separable: ClassVar[bool] = False
    whole: ClassVar[bool] = True

    def check_parts(self, mean: Mean, correlation: Correlation | None, errors: Errors) -> None:
        if correlation is not None:
            raise ModelError(
                f"{type(self).__name__} models the whole covariance matrix, correlations included. "
                "Leave the correlation out."
            )

    def check_data(self, returns: Returns) -> None:
        if returns.frame.shape[1] < 2:
            raise ModelError(f"{type(self).__name__} needs at least two series, but there is one.")
