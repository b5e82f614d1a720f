"""A logarithm that a CPU can vectorise.

In double precision, XLA calls the C library for one number at a time. That keeps a whole loop over
the cells from using the vector registers.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MANTISSA_BITS = 52
_ROOT_OF_A_HALF = 0x3FE6A09E667F3BCD
"""The bits of √½. Above it by less than one step of the exponent lie the numbers up to √2."""
_LAST_POWER = 19
"""With |s| < 0.172, the terms past s¹⁹ add less than 3e-17 of the sum."""


@jax.custom_jvp
def log(x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Return log(x) for a normal positive number, to within three units of the last place.

    With x = m 2ᵏ and s = (m - 1) / (m + 1), it is k log 2 + 2 (s + s³/3 + s⁵/5 + ...).
    NaN and infinity give NaN.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _ROOT_OF_A_HALF) >> _MANTISSA_BITS
    m = jax.lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), x.dtype)
    s = (m - 1) / (m + 1)

    square = s * s
    series = jnp.zeros_like(s)
    for power in range(_LAST_POWER, 0, -2):  # Horner's rule
        series = series * square + 2 / power

    # Most processors can convert only 32-bit integers in a vector.
    whole_part = k.astype(jnp.int32).astype(x.dtype) * math.log(2)
    nan_unless_finite = x - x
    return whole_part + s * series + nan_unless_finite


@log.defjvp
def _derivative(point: tuple[Array], move: tuple[Array]) -> tuple[Array, Array]:
    return log(point[0]), move[0] / point[0]
