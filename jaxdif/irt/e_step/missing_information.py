"""The missing information: what is lost because the trait is not observed.

By Louis's (1982) identity, it is the posterior covariance of each person's complete-data gradient,
summed over the people. That gradient is smooth in the trait, so its covariance is a sum of outer
products, one for each of the posterior's own orthogonal polynomials, and a few degrees suffice.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxdif.core.arrays import Scalar
from jaxdif.irt.e_step.blocks import ByNode, PersonBlock, PersonGradients

PRECISION = jnp.float32
"""The precision within a block. It is twice as fast, and gives standard errors to five digits."""
_MOST_DEGREES = 40
_LEAST_NORM = 1e-4
"""The norm below which a polynomial is dropped, as when a posterior sits on a few nodes."""


class Directions(NamedTuple):
    """Changes in the items' coefficients, and in the log weights of the nodes, a column each."""

    items: Float[Array, "items coefficients directions"]
    nodes: Float[Array, "nodes directions"]


class InformationSums(NamedTuple):
    """The parts of an information matrix M that are kept, given some `Directions` V.

    Attributes
    ----------
    items
        M between all pairs of items, or only within each item.
    cross
        The items' rows of M V.
    square
        V' M V.
    """

    items: Float[Array, "*items coefficients coefficients"]
    cross: Float[Array, "items coefficients directions"]
    square: Float[Array, "directions directions"]

    @classmethod
    def zeros(cls, directions: Directions, all_pairs: bool) -> "InformationSums":
        items, size, count = directions.items.shape
        pairs = (items, items) if all_pairs else (items,)
        dtype = directions.items.dtype
        return cls(
            jnp.zeros((*pairs, size, size), dtype),
            jnp.zeros_like(directions.items),
            jnp.zeros((count, count), dtype),
        )

    @property
    def has_all_pairs(self) -> bool:
        return self.items.ndim == 4


class _Polynomials(NamedTuple):
    """Each person's last two orthonormal polynomials, times the root of their posterior."""

    current: ByNode
    previous: ByNode
    norm: Float[Array, "people 1"]

    def following(self, nodes: Array) -> "_Polynomials":
        """Return the polynomials of the next degree, by the three-term recurrence."""
        raised = nodes[None] * self.current
        centre = (raised * self.current).sum(axis=1, keepdims=True)
        raised -= centre * self.current + self.norm * self.previous
        norm = jnp.sqrt((raised**2).sum(axis=1, keepdims=True))
        return _Polynomials(raised * jnp.where(norm > _LEAST_NORM, 1 / norm, 0), self.current, norm)


class _Series(NamedTuple):
    """The sum so far, by slot. ``last`` and ``next`` are what those degrees add to its trace."""

    sums: InformationSums
    polynomials: _Polynomials
    degree: Int[Array, ""]
    trace: Scalar
    last: Scalar
    next: Scalar


def add_missing_information(
    total: InformationSums,
    block: PersonBlock,
    posterior: ByNode,
    gradient_map: Callable[[ByNode], PersonGradients],
    directions: Directions,
    nodes: Array,
    tolerance: Scalar,
) -> InformationSums:
    """Add one block to the total. The degrees left out are the share ``tolerance`` or less."""
    posterior, weights, nodes, directions, tolerance = jax.tree.map(
        lambda array: array.astype(PRECISION),
        (posterior, block.weights, nodes, directions, tolerance),
    )
    root = jnp.sqrt(posterior)
    weighted_root = root * jnp.sqrt(weights)[:, None]
    tolerance = jnp.maximum(tolerance, jnp.finfo(PRECISION).eps)
    slot_directions = block.in_slots(directions.items)

    def products(weights: ByNode) -> tuple[InformationSums, Scalar]:
        gradients = gradient_map(weights)
        in_shape = weights @ directions.nodes
        in_directions = directional_gradients(gradients, slot_directions) + in_shape
        by_slot = outer_products(gradients, in_directions, block, total.has_all_pairs)
        return by_slot, jnp.sum(gradients**2) + jnp.sum(in_shape**2)

    def add_degree(series: _Series) -> _Series:
        polynomials = series.polynomials.following(nodes)
        terms, size = products(weighted_root * polynomials.current)
        # The terms fall about geometrically.
        shrinking = jnp.where(size < series.last, size / series.last, 1)
        sums = jax.tree.map(jnp.add, series.sums, terms)
        degree = series.degree + 1
        return _Series(sums, polynomials, degree, series.trace + size, size, size * shrinking)

    def is_unsettled(series: _Series) -> Array:
        may_continue = (tolerance < 1) & (series.degree < _MOST_DEGREES)
        return may_continue & (series.next > tolerance * series.trace)

    zero = jnp.zeros((), root.dtype)
    shapes, _ = jax.eval_shape(products, root)
    first = _Series(
        sums=jax.tree.map(jnp.zeros_like, shapes),
        polynomials=_Polynomials(root, jnp.zeros_like(root), jnp.zeros_like(root[:, :1])),
        degree=jnp.int32(0),
        trace=zero,
        last=zero,
        next=zero + 1,
    )
    sums = jax.lax.while_loop(is_unsettled, add_degree, first).sums
    return add_to_items(total, block, jax.tree.map(lambda a: a.astype(total.square.dtype), sums))


def directional_gradients(
    gradients: PersonGradients, directions: Float[Array, "*people slots coefficients directions"]
) -> Float[Array, "people directions"]:
    """Return each person's gradient in these directions, which are given for the block's slots."""
    flat = gradients.reshape(len(gradients), -1)
    columns = directions.reshape(*directions.shape[:-3], -1, directions.shape[-1])
    return jnp.einsum("ps,psd->pd", flat, columns) if columns.ndim == 3 else flat @ columns


def outer_products(
    gradients: PersonGradients,
    along: Float[Array, "people directions"],
    block: PersonBlock,
    all_pairs: bool,
) -> InformationSums:
    """Return the gradients' outer products by slot, summed over people who share their items."""
    person = "p" if block.is_listed else ""
    if all_pairs:
        among_slots = jnp.einsum(f"pjk,pil->{person}jkil", gradients, gradients)
    else:
        among_slots = gradients[..., None] * gradients[..., None, :]
        among_slots = among_slots if block.is_listed else among_slots.sum(axis=0)
    if block.is_listed:
        cross = gradients[..., None] * along[:, None, None]
    else:
        cross = jnp.einsum("pjk,pd->jkd", gradients, along)
    return InformationSums(among_slots, cross, along.T @ along)


def add_to_items(
    total: InformationSums, block: PersonBlock, by_slot: InformationSums
) -> InformationSums:
    if not total.has_all_pairs:
        items = block.add_to_items(total.items, by_slot.items)
    elif block.items is None:
        items = total.items + by_slot.items.swapaxes(-3, -2)
    else:
        pairs = total.items.at[block.items[..., :, None], block.items[..., None, :]]
        items = pairs.add(by_slot.items.swapaxes(-3, -2), mode="promise_in_bounds")
    cross = block.add_to_items(total.cross, by_slot.cross)
    return InformationSums(items, cross, total.square + by_slot.square)
