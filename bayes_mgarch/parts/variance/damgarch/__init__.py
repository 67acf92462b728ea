"""Dynamic asymmetric multivariate GARCH (Caporin and McAleer, 2009)."""

from bayes_mgarch.parts.variance.damgarch.part import DAMGARCH

__all__ = ["DAMGARCH"]
