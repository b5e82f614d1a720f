"""Matching on the estimated trait."""
