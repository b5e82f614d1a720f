"""`fit`: logistic item curves whose covariates are given by formulas."""
