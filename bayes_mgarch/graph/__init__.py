"""A model applied to series: its table of parameters, likelihood, PyMC model and simulation."""
