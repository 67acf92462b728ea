"""Conditional correlations."""
