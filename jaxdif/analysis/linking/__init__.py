"""Linking, from the tables that users give to its result."""
