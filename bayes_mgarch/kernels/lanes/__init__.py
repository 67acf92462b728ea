"""Run a graph at many points at once, with a point in each lane of a vector.

A date has to wait for the one before it, but different points do not wait for each other. `tracing`
turns the graph into the scalar operations of one date, `sweeps` sorts those into loops over the
dates and compiles them, and `program` runs the loops and all that lies between them. There is no
gradient.
"""

from bayes_mgarch.kernels.lanes.program import LaneProgram, Template

__all__ = ["LaneProgram", "Template"]
