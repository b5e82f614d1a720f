"""The unknowns of a model in which any item may depart from its common curve in any group.

A *cell* is an item in a group. Its *departure* has one or two *terms*: a shift of all the item's
intercepts, and a change in its slope. All groups have cells, the reference too. The *directions*
say what one unit of each term adds to an item's coefficients.
"""

from typing import Generic, NamedTuple

from jaxtyping import Float, Shaped

from jaxdif.core.arrays import ArrayT


class Parameters(NamedTuple, Generic[ArrayT]):
    """A value for each unknown: its estimate, its score, its prior, or whether it is free."""

    common: Shaped[ArrayT, "items coefficients"]
    cells: Shaped[ArrayT, "groups items terms"]
    trait: Shaped[ArrayT, "groups trait"]


def group_items(
    point: Parameters[ArrayT], directions: Float[ArrayT, "items coefficients terms"]
) -> Float[ArrayT, "groups items coefficients"]:
    return point.common[None] + (directions[None] * point.cells[:, :, None]).sum(axis=-1)
