"""The steps from a file's bytes to columns of numbers, which `data.reader` puts together.

`sources` turns the bytes into rows of text, and `layout` finds the table among those rows. `axis`
finds the table's dates, and `columns` finds its series, with the help of `roles`. `selection` picks
the series that are wanted, `units` says whether they are prices, `splits` adjusts them, and
`joining` puts them together.
"""
