"""From a latent fit to its impact on scores, and to corrected scores."""
