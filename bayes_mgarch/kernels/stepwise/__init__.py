"""A kernel for any recursion, made from its step.

A step is only a few hundred scalar operations, so these are written out, with their adjoints, as
LLVM code (`step`). Compiling that takes a fraction of a second, where numba would take many.
`segments` runs a small step on several stretches of dates at once, and `loop` runs any step.
"""

from bayes_mgarch.kernels.stepwise.recursion import Body, recursion

__all__ = ["Body", "recursion"]
