"""The conditional variance of each series."""
