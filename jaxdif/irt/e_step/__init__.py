"""The E step: each person's posterior, and the log-likelihood's derivatives."""
