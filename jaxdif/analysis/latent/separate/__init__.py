"""Lord's and Raju's tests: calibrate each group alone, link, and compare the parameters."""
