"""An item that runs against the rest in one group only, as when a translation is miskeyed."""

import numpy as np

from jaxdif.aliases import Label
from jaxdif.data.checks.glimpse import Subsample
from jaxdif.data.checks.scale import ItemRestCorrelations
from jaxdif.errors import listing

_LEAST_GROUP = 50
_CLEAR = 4.0
"""In standard errors. Every item in every group gets the chance of a false alarm."""


def reversed_in_groups(glimpse: Subsample, found: ItemRestCorrelations) -> dict[Label, list[Label]]:
    """The items that clearly run against the rest in a group, and clearly with it in another."""
    codes, names = glimpse.groups
    sizes = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    large = np.flatnonzero(sizes >= _LEAST_GROUP)
    if len(large) < 2:
        return {}
    member = (codes == large[:, None]).astype(np.float32)
    people = sizes[large]
    standard = found.standard
    total = found.direction.astype(np.float32) @ standard
    centred = member * (total - (member @ total / people).astype(np.float32)[:, None])

    # Within a group, an item's sum of products with the total, less its own part in that.
    squares = standard**2 @ member.T - (standard @ member.T) ** 2 / people
    with_rest = standard @ centred.T - found.direction[:, None] * squares
    total_variance = np.einsum("gp,gp->g", centred, centred) / people
    z = with_rest / np.sqrt(np.maximum(squares * total_variance, 1))
    is_reversed = (z < -_CLEAR) & (z > _CLEAR).any(axis=1, keepdims=True)

    by_group: dict[Label, list[Label]] = {}
    for item, group in zip(*np.nonzero(is_reversed)):
        by_group.setdefault(names[large[group]], []).append(glimpse.names[item])
    return by_group


def reversed_in_group_warning(group: Label, items: list[Label]) -> str:
    return (
        f"These items run against the rest in group {group!r}, but not in all groups: "
        f"{listing(items, 40)}. They may be scored the other way round there. Correct the data, or "
        "leave them out with exclude (--exclude)."
    )
