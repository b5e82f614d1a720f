"""Times and memory, as ratios within one run."""
