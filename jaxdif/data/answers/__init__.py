"""Data with one row an answer, which stay so: time and memory go by the answers."""
