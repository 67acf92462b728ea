"""Descriptive statistics, tests of a fit, and the sequences of tests that choose a model."""

from bayes_mgarch.analysis.specification.descriptive import describe
from bayes_mgarch.analysis.specification.residuals import check
from bayes_mgarch.analysis.specification.selection import Selection
from bayes_mgarch.analysis.specification.spillovers import select_tvecc, spillover_tests
from bayes_mgarch.analysis.specification.tvgjr import select_tvgjr, tvgjr_tests

__all__ = [
    "Selection",
    "check",
    "describe",
    "select_tvecc",
    "select_tvgjr",
    "spillover_tests",
    "tvgjr_tests",
]
