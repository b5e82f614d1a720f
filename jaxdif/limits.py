"""Sizes past which input is refused at once.

They lie well above real use, and catch a mistaken column.
"""

ITEMS = 10_000
CATEGORIES = 64
GROUPS = 200
ANALYSES = 10_000
"""In one call with ``by``."""
BOOKLETS = 200
PARAMETERS = 2_000
"""In one item's regression."""
LATENT_PARAMETERS = 6_000
REPLICATES = 1_000_000
TABLE_ENTRIES = 1_000_000_000
SEED = 2**63 - 1
