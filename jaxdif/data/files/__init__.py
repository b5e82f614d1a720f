"""Data files as testing offices have them, read into one tidy form."""
