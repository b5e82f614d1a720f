"""Sizes past which input is refused at once. They lie well above real use, and catch a mistaken column."""

ITEMS = 10_000
CATEGORIES = 64
GROUPS = 200
BOOKLETS = 200
REPLICATES = 1_000_000
TABLE_ENTRIES = 1_000_000_000
