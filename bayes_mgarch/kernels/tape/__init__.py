"""Run a PyTensor graph, with its gradient, without compiling it.

Compiling a model's graph with numba takes ten times longer than sampling from it, and every
prior, fixed value or hypothesis makes a new graph. Yet nearly all the arithmetic is inside a few
kernels. So the graph is flattened to a list of instructions, the tape: scalar operations for the
parameters, and calls to kernels for anything with a time axis. One interpreter, compiled once per
machine, runs the list forwards for values and backwards for the gradient.

`lowering` walks the graph, `builder` writes the instructions in the format of `layout`, and
`program` runs them with the interpreter in `machine`. `rules` and `loops` define the operations.
`callback` and `bouncing` connect a program to the two samplers.
"""

from bayes_mgarch.kernels.tape.lowering import evaluate, lower
from bayes_mgarch.kernels.tape.program import Program

__all__ = ["Program", "evaluate", "lower"]
