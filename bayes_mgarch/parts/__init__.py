"""The parts of a model: means, variances, correlations and error distributions."""
