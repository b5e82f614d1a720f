"""Fitting from the host: batches of jobs, starts, searches and retries."""
