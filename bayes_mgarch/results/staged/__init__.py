"""Fits that are made in two stages: each margin alone, and then the correlation."""
