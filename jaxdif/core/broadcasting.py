"""Run a function of single arrays on arrays with any leading axes, as NumPy's own functions do."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

Result = TypeVar("Result")


def batched(function: Callable[..., Result], *arguments: tuple[Array, int]) -> Result:
    """``function`` under ``vmap``, over the broadcast of its arguments' leading axes.

    Each argument is an array with its rank: the number of last axes that the function itself takes.
    """
    batch = jnp.broadcast_shapes(*(array.shape[: array.ndim - rank] for array, rank in arguments))
    arrays = [
        jnp.broadcast_to(array, batch + array.shape[array.ndim - rank :])
        for array, rank in arguments
    ]
    for _ in batch:
        function = jax.vmap(function)
    return function(*arrays)
