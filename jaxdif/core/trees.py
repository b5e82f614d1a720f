"""Operations on all the arrays of a container at once."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

Tree = TypeVar("Tree")
"""A pytree: an array, or tuples, lists, dicts and Equinox modules of arrays."""


def select(mask: Bool[Array, "*batch"], yes: Tree, no: Tree) -> Tree:
    """``jnp.where`` for containers whose arrays all begin with the axes of the ``mask``."""

    def choose(yes: Array, no: Array) -> Array:
        if mask.ndim == 0:
            return jnp.where(mask, yes, no)
        trailing = (1,) * (yes.ndim - mask.ndim)
        return jnp.where(mask.reshape(mask.shape + trailing), yes, no)

    return jax.tree.map(choose, yes, no)


def batch_length(tree: object) -> int:
    """The length of the leading axis, which all the arrays share."""
    return jax.tree.leaves(tree)[0].shape[0]


def stacked_zeros(length: int, shapes: Tree) -> Tree:
    """Zeros of these shapes, each with a new leading axis."""
    return jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), shapes)
