"""Quasi-maximum likelihood, jointly or in two steps, with its standard errors."""
