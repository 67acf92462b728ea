"""What is computed from fits: comparisons, tests and risk."""
