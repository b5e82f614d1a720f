"""Score tests of DIF in a latent model: its unknowns, their information, and the tests."""
