"""Tests that match people on a score, and see the data only as cell counts."""
