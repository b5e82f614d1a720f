"""Fit latent models from the host: passes over the people, and steps between them."""
