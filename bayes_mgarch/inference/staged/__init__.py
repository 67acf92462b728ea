"""The second stage of a fit in stages: the correlation, given the margins.

docs/many-series.md describes the method.
"""
