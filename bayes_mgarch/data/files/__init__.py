"""The steps from a file's bytes to columns of numbers, which `data.reader` puts together.

`sources` turns the bytes into rows of text, and `layout` finds the table among those rows. `axis`
finds the table's dates, and `columns` finds its series. `selection` picks the series that are
wanted, `joining` puts those of several files together, and `units` says whether they are prices.
"""
