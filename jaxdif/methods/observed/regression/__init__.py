"""The logistic, ordinal and nominal regression tests."""
