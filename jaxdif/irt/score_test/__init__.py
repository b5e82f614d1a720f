"""Score (Lagrange multiplier) tests of DIF: their fit, information and anchors."""
