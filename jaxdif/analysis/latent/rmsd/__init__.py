"""Each item's fit to its common curve in each group, and partial invariance."""
