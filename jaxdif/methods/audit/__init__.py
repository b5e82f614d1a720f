"""The audit: a verdict on every item for every group. The way in is `api`."""
