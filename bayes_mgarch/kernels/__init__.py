"""Numba loops, their PyTensor Ops, and the tape that runs graphs of them.

The kernels do not depend on any model. Time is the last axis of every array, so that inner
loops run over contiguous dates and are vectorised.
"""
