"""The regression tests: a full and a null model for every item, and the test between them."""
