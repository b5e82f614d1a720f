"""The score (Lagrange multiplier) tests of `irt_score`, on which the audit rests."""
