"""Random bits as a function of a key and a counter, so that they can be drawn in any order.

This is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), and gives the same
bits as JAX's own. On a CPU, JAX runs the rounds as a loop over whole arrays. Written out, they fuse
into one pass, which compiles and runs several times as fast.
"""

import numpy as np
from jax import numpy as jnp
from jaxtyping import Array, UInt32

BITS = 32

# The cipher's constants. After each set of four rounds, words of the key are added.
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_SETS_OF_ROUNDS = 5
_PARITY = np.uint32(0x1BD11BDA)


def threefry_words(
    key: UInt32[Array, " 2"], first: UInt32[Array, "..."], second: UInt32[Array, "..."]
) -> UInt32[Array, "2 ..."]:
    """Two independent random words for each counter, which is a ``first`` and a ``second`` word."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    first = first + schedule[0]
    second = second + schedule[1]
    for done in range(1, _SETS_OF_ROUNDS + 1):
        for rotation in _ROTATIONS[(done - 1) % 2]:
            first = first + second
            rotated = (second << rotation) | (second >> (BITS - rotation))
            second = first ^ rotated
        first = first + schedule[done % 3]
        second = second + schedule[(done + 1) % 3] + done
    return jnp.stack([first, second])
