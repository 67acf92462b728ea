"""The steps from a file's bytes to columns of numbers, which `data.reader` puts together.

`sources` gives rows of text, `layout` finds the table among them, `axis` its dates, `columns` its
series, `selection` those that are wanted, and `units` says whether they are prices.
"""
