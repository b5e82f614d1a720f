"""Types for the functions that run both in NumPy on the host and traced in JAX.

Such a function takes ``xp = array.__array_namespace__()``, and calls only what both libraries have.
"""

from typing import TypeAlias, TypeVar

import jax
import numpy as np

AnyArray: TypeAlias = jax.Array | np.ndarray
"""An array of either library. A compiled program takes both."""

ArrayT = TypeVar("ArrayT", jax.Array, np.ndarray)
"""An array of either library, the same in all arguments and in the result."""
