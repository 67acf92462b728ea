"""Error distributions, all with mean 0 and variance 1."""
