"""Descriptive statistics, tests of a fitted equation, and the choice of a model by tests."""

from bayes_mgarch.workflows.specification.descriptive import describe
from bayes_mgarch.workflows.specification.selection import Selection
from bayes_mgarch.workflows.specification.spillovers import select_tvecc, spillover_tests
from bayes_mgarch.workflows.specification.tvgjr import select_tvgjr, tvgjr_tests

__all__ = [
    "Selection",
    "describe",
    "select_tvecc",
    "select_tvgjr",
    "spillover_tests",
    "tvgjr_tests",
]
