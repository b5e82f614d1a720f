"""The DIF tests that match people on an observed score, and need only cell counts."""
