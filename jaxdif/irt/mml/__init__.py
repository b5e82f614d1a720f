"""Marginal maximum likelihood to full precision, by accelerated EM and Newton's method."""
