"""`irt_score`: from a sample to the fit, its effects, and the result."""
