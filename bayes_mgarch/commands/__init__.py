"""The commands. Each has `configure(parser)` and `run(arguments)`, and its docstring is its help.

They import PyMC only inside `run`, so that ``--help`` and ``data`` start at once.
"""
