"""Mend the cross-product of the scores where it is a poor estimate of the information.

In NumPy or JAX. It has two faults. With few people for each unknown, the other unknowns seem to
explain part of any score by chance. And if an answer is rare, a group that never gave it seems to
have next to no variance. Both would flag fair items, and make Newton's steps overshoot.
"""

from typing import Generic, NamedTuple

from jaxtyping import Float

from jaxdif.core.arrays import ArrayT, masked
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.score.products import OPGSums
from jaxdif.core.irt.score.statistics import DIF_PRECISION

_CHANCE_SHORTFALL = 0.3
"""By so much the cross-product often falls short. Mending that as well would slow the steps."""
_LEAST_RATIO = 0.6
"""Where surprising answers make the cross-product far larger, it is the safer of the two."""


class ItemInformation(NamedTuple, Generic[ArrayT]):
    """The information within each item: the cross-product, Louis's, and what the fit adds to it."""

    product: Float[ArrayT, "groups items coefficients coefficients"]
    louis: Float[ArrayT, "groups items coefficients coefficients"]
    added: Float[ArrayT, "groups items coefficients coefficients"]


def item_information(
    found: OPGSums[ArrayT], leverage: Float[ArrayT, "groups items"]
) -> ItemInformation[ArrayT]:
    """``leverage`` is the share of a score's variance that the other unknowns explain by chance."""
    xp = leverage.__array_namespace__()
    product = found.sums.among_items
    if product.ndim == 5:
        product = xp.einsum("gjjkl->gjkl", product)
    values, vectors = xp.linalg.eigh(found.shortfall - _CHANCE_SHORTFALL * product)
    gross_shortfall = (vectors * xp.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(2, 3)
    added = gross_shortfall + leverage[..., None, None] * product
    return ItemInformation(product, product + found.shortfall, added)


class Rescaling(NamedTuple, Generic[ArrayT]):
    """From the information that the fit used on each departure, to the best estimate of it.

    Attributes
    ----------
    ratio
        Of the best to the used, for each of an item's unknowns. It is 1 but for departures.
    centring
        Takes the groups' weighted mean from each cell's departure.
    """

    ratio: Float[ArrayT, "items unknowns"]
    centring: Float[ArrayT, "items unknowns unknowns"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def matrix(self, power: float) -> Float[ArrayT, "items unknowns unknowns"]:  # type: ignore[misc]
        """Multiplies each departure from the weighted mean by its ratio to this power."""
        xp = self.ratio.__array_namespace__()
        identity = xp.eye(self.ratio.shape[1], dtype=self.ratio.dtype)[None]
        return identity + (self.ratio**power - 1)[..., None] * self.centring


def louis_rescaling(
    family: ItemFamily,
    within: ItemInformation[ArrayT],
    leverage: Float[ArrayT, "groups items"],
    directions: Float[ArrayT, "items coefficients terms"],
) -> Rescaling[ArrayT]:
    """The best estimate is Louis's, plus what the sweep will take away by chance."""
    xp = leverage.__array_namespace__()
    groups, items = leverage.shape
    _, size, terms = directions.shape
    used = within.product + within.added
    best = within.louis + leverage[..., None, None] * within.product

    def of_cells(information: ArrayT) -> ArrayT:
        prior = DIF_PRECISION * xp.eye(terms, dtype=used.dtype)[None, None]
        return directions.swapaxes(1, 2)[None] @ information @ directions[None] + prior

    def of_effects(information: ArrayT) -> ArrayT:
        return xp.einsum("gjkk->jk", information) + DIF_PRECISION

    # A cell's terms share one ratio, the mean over its directions.
    cell_information = of_cells(used)
    by_cell = xp.einsum("gjmm->jg", xp.linalg.solve(cell_information, of_cells(best))) / terms
    is_effect = xp.arange(size) >= family.effects.start
    by_effect = xp.where(is_effect[None], of_effects(best) / of_effects(used), 1)
    ratio = xp.concat([by_effect, xp.repeat(by_cell, terms, axis=1)], axis=1)

    weight = xp.repeat(cell_information[..., 0, 0].T, terms, axis=1)
    share = terms * weight / weight.sum(axis=1, keepdims=True)
    share = xp.concat([xp.zeros((items, size), used.dtype), share], axis=1)
    term = xp.concat([xp.full(size, -1), xp.tile(xp.arange(terms), groups)])
    is_same_term = (term[:, None] == term[None]) & (term[None] >= 0)
    identity = xp.eye(len(term), dtype=used.dtype)
    centring = identity[None] - masked(share[:, None], is_same_term[None])
    return Rescaling(xp.maximum(ratio, _LEAST_RATIO), centring)
