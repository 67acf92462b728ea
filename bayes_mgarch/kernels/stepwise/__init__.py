"""A kernel for any recursion, made from its step.

A recursion that is not linear cannot be vectorised over dates, and has no use for arrays: its step
is a few hundred scalar operations. These are written out, with their adjoints, as one loop of LLVM
code. That takes a fraction of a second, where numba would take many.
"""

from bayes_mgarch.kernels.stepwise.recursion import Body, recursion

__all__ = ["Body", "recursion"]
