"""A kernel for any recursion, made from its step.

A recursion that is not linear cannot be vectorised over dates. Its step is only a few hundred
scalar operations, so these are written out, with their adjoints, as one loop of LLVM code.
Compiling that loop takes a fraction of a second, where numba would take many seconds.
"""

from bayes_mgarch.kernels.stepwise.recursion import Body, recursion

__all__ = ["Body", "recursion"]
