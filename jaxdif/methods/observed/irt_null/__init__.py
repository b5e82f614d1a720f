"""``null="irt"``: p-values from draws of an IRT model without DIF."""
