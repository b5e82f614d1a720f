"""Linking of separately calibrated scales, with linking errors."""
