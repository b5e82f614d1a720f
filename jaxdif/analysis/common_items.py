"""Which groups share enough items to be put on one scale."""

import numpy as np
from jaxtyping import Bool


def linked_to_first(has_item: Bool[np.ndarray, "groups items"]) -> Bool[np.ndarray, " groups"]:
    """The groups that a chain of common items ties to the first."""
    tied = np.arange(len(has_item)) == 0
    for _ in has_item:  # no chain is longer than there are groups
        reached = has_item[tied].any(axis=0)
        tied |= (has_item & reached).any(axis=1)
    return tied
