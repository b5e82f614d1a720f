"""Simulated responses with known truth, and Monte Carlo studies on them."""
