"""Fits, and the files that hold them."""
