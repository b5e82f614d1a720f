"""Types for the code that runs both in NumPy and traced in JAX.

Such a function takes ``xp = array.__array_namespace__()``, and calls only what both libraries have.
Such a container is generic: a ``Design[np.ndarray]`` is a ``Design[Array]`` once it is traced.
"""

from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float

AnyArray: TypeAlias = jax.Array | np.ndarray
"""An array of either library. A compiled program takes both."""

ArrayT = TypeVar("ArrayT", jax.Array, np.ndarray)
"""An array of either library, the same in all arguments and in the result."""

Scalar = Float[Array, ""]
Vector = Float[Array, " parameters"]
Matrix = Float[Array, "parameters parameters"]


class Derivatives(NamedTuple):
    """A loss at one point, with its first and second derivatives there."""

    value: Scalar
    gradient: Vector
    hessian: Matrix


def masked(values: ArrayT, mask: ArrayT) -> ArrayT:
    """Return the values, with zeros outside the mask."""
    return values.__array_namespace__().where(mask, values, 0)


def logistic_pair(logit: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Return the logistic function and its complement, both accurate in the tails."""
    xp = logit.__array_namespace__()
    positive = logit > 0
    odds = xp.exp(xp.where(positive, -logit, logit))  # at most 1, so it cannot overflow
    larger = 1 / (1 + odds)
    up = xp.where(positive, larger, odds * larger)
    down = xp.where(positive, odds * larger, larger)
    return up, down
