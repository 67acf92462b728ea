"""What is computed from the state of one fit: evidence, checks, responses and portfolios."""
