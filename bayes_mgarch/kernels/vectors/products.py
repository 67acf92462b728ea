"""A sum of logarithms as the logarithm of a product, which is far cheaper."""

import math

from bayes_mgarch.kernels.vectors.code import Code
from bayes_mgarch.kernels.vectors.values import Value, log, where

_MANTISSA = 2**52 - 1
_BIAS = 1023


class LogProduct:
    """A product in each lane, whose exponent is moved to a sum after each factor."""

    def __init__(self, code: Code, width: int) -> None:
        self._product = code.cell(1.0, width)
        self._exponents = code.cell(0, width)
        self._odd = code.cell(0, width)  # This turns negative if a product is not a normal number.

    def multiply(self, x: Value) -> None:
        """Take another factor."""
        bits = (self._product.value * x).reinterpreted()
        exponent = bits >> 52
        self._exponents.value += exponent - _BIAS
        self._odd.value |= (exponent - 1) | (2 * _BIAS - exponent)
        self._product.value = (bits & _MANTISSA | _BIAS << 52).reinterpreted()

    def logs(self) -> Value:
        """Give each lane's logarithm, or NaN if a factor was negative, or very small or large."""
        logs = log(self._product.value) + self._exponents.value.converted() * math.log(2.0)
        return where(self._odd.value >= 0, logs, math.nan)
