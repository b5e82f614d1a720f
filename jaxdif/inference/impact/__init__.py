"""What DIF does to whole test scores, under a fitted model."""
