"""Fits in two stages: each margin alone, and then the correlation given the margins.

docs/many-series.md describes the method.
"""
