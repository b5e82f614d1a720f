"""What the methods share: options, purification, `by`, and the course of an analysis."""
