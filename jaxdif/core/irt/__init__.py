"""Item response theory by marginal maximum likelihood, and the DIF statistics built on it."""
