"""Drivers that fit many regressions in batches, and their covariances."""
