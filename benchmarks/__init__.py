"""Speed and accuracy studies. From the checkout's root, run ``python -m benchmarks --help``."""
