"""Methods that rest on an IRT model."""
