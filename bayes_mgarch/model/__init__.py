"""A model: its description, its table of parameters, its likelihood and its simulation."""
