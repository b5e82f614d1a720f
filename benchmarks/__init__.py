"""Speed and accuracy studies. Run them from the root of the checkout: ``python -m benchmarks --help``."""
