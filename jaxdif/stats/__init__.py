"""Tests, sampling designs, adjustments and effect classes, which any method may use."""
