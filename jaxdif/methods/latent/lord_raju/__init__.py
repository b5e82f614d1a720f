"""Lord's and Raju's tests, on groups that are calibrated apart and then linked."""
