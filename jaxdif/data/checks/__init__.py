"""Checks for signs that the data are not what the user takes them for. Each gives warnings."""
