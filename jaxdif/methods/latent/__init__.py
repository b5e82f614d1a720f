"""The methods that fit an IRT model: calibration, and the latent tests of DIF."""
