"""What all results share: base classes, summaries, curves, reports and the saved format."""
