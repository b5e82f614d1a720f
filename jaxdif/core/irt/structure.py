"""How one vector of parameters gives all groups' coefficients, and what is known of it a priori."""

from typing import Generic, NamedTuple

from jaxtyping import Bool, Float, Int

from jaxdif.core.arrays import ArrayT
from jaxdif.core.irt.curves import ItemFamily


class Structure(NamedTuple, Generic[ArrayT]):
    """Free, shared and fixed coefficients as data.

    Coefficient f is ``offset[f] + sum(scale[:, f] * parameters[place[:, f]])``, over every group's
    items and then every group's trait. ``valid`` and ``curve`` are those of an `ItemSet`.
    """

    place: Int[ArrayT, "terms coefficients"]
    scale: Float[ArrayT, "terms coefficients"]
    offset: Float[ArrayT, " coefficients"]
    valid: Bool[ArrayT, "items categories"]
    curve: Int[ArrayT, " items"]


def split_coefficients(
    family: ItemFamily, item_count: int, flat: Float[ArrayT, "*batch coefficients"]
) -> tuple[Float[ArrayT, "*batch groups items coefficients"], Float[ArrayT, "*batch groups trait"]]:
    """A value for each of a structure's coefficients, as those of the items and of the traits."""
    *batch, length = flat.shape
    groups = length // (item_count * family.size + family.trait_size)
    first_of_traits = length - groups * family.trait_size
    items = flat[..., :first_of_traits].reshape(*batch, groups, item_count, family.size)
    return items, flat[..., first_of_traits:].reshape(*batch, groups, family.trait_size)


def irt_coefficients(
    family: ItemFamily, structure: Structure[ArrayT], parameters: Float[ArrayT, " parameters"]
) -> tuple[Float[ArrayT, "groups items coefficients"], Float[ArrayT, "groups trait"]]:
    """Every group's items and trait, in NumPy or JAX."""
    flat = structure.offset + (structure.scale * parameters[structure.place]).sum(axis=0)
    return split_coefficients(family, len(structure.valid), flat)


class Penalty(NamedTuple, Generic[ArrayT]):
    """Bounds, a normal prior, and a linear cost, which on a non-negative parameter is a lasso."""

    lower: Float[ArrayT, " parameters"]
    upper: Float[ArrayT, " parameters"]
    mean: Float[ArrayT, " parameters"]
    precision: Float[ArrayT, " parameters"]
    cost: Float[ArrayT, " parameters"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def value(self, parameters: ArrayT) -> ArrayT:  # type: ignore[misc]
        prior = 0.5 * self.precision * (parameters - self.mean) ** 2
        return (prior + self.cost * parameters).sum(axis=-1)

    def gradient(self, parameters: ArrayT) -> ArrayT:  # type: ignore[misc]
        return self.precision * (parameters - self.mean) + self.cost
