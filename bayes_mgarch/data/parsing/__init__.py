"""Recognise dates, header words and price-like series, in files and in memory alike.

Both `data.files` and `data.returns` use this package, and it imports neither of them.
"""
