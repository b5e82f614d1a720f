"""The audit: a verdict on every item for every group. Start reading at `api`."""
