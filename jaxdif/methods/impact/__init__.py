"""The impact of DIF on test scores, and the remedies for it."""
