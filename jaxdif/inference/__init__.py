"""From estimates to conclusions: covariances, tests, adjustments and effect sizes, in NumPy."""
