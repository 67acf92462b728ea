"""Forecasts: the simulated futures of a fit, and their moments and risk."""
