"""Kernels that are written out as LLVM code, with consecutive dates in the lanes of a vector.

numba leaves it to LLVM to vectorise a loop, which fails for a recurrence and for the short nested
loops of a small factorisation, and it takes about a second for each kernel. A kernel here is a
Python function that runs once and writes its instructions, which compile in a few hundredths of a
second. `values` has the arithmetic, `code` the loops and arrays, and `kernel` compiles the result.
"""
