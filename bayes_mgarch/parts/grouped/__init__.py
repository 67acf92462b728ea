"""A `BySeries` that is bound to its series: groups of series, each with one part.

Each group samples its own parameters, under names such as ``omega@variance1``. The coefficients of
all groups are then merged by name, and only the merged arrays are reported.
"""
