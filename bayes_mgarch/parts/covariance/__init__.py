"""Models of the whole covariance matrix. They are given as `variance`, with no `correlation`."""
