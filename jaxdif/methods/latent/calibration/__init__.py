"""IRT calibration, also with items whose parameters are known."""
