"""Binomial draws by inversion, for many draws from each of a few distributions.

A distribution's two tails are tabulated once, outward from its mode. A draw is then one random word
and a binary search. Nothing is rejected, so all draws take the same steps, and nothing is
approximated: each tail's chance is right to its rounding, and to the 2⁻³² that a word resolves.

This serves the wild bootstrap. `jaxdif.methods.observed.irt_null.draws` does the same job in NumPy.
"""

import math

import numpy as np
from jax import lax
from jax import numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

_BITS = 32

# The cipher's constants. After each set of four rounds, words of the key are added.
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_SETS_OF_ROUNDS = 5
_PARITY = np.uint32(0x1BD11BDA)

_ROOTS_TO_THE_END = math.sqrt((_BITS + 1) * math.log(2) / 2)
"""By Hoeffding's bound, exp(-2 t² / n), a tail past t = this many √n rounds to no word at all."""


def threefry_words(
    key: UInt32[Array, " 2"], first: UInt32[Array, "..."], second: UInt32[Array, "..."]
) -> UInt32[Array, "2 ..."]:
    """Return two independent random words for each counter, which is (``first``, ``second``).

    This is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), and gives the same
    bits as JAX's own. On a CPU, JAX runs the rounds as a loop over whole arrays. Written out, they
    fuse into one pass, which compiles and runs several times as fast.
    """
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    first = first + schedule[0]
    second = second + schedule[1]
    for done in range(1, _SETS_OF_ROUNDS + 1):
        for rotation in _ROTATIONS[(done - 1) % 2]:
            first = first + second
            rotated = (second << rotation) | (second >> (_BITS - rotation))
            second = first ^ rotated
        first = first + schedule[done % 3]
        second = second + schedule[(done + 1) % 3] + done
    return jnp.stack([first, second])


def table_length(most_trials: int) -> int:
    """Return the number of entries in the table of one tail: a power of two, for the search."""
    farthest = math.ceil(_ROOTS_TO_THE_END * math.sqrt(most_trials))
    return 1 << farthest.bit_length()


def _tails(
    trials: Float[Array, " cells"],
    chance: Float[Array, " cells"],
    mode: Float[Array, " cells"],
    length: int,
) -> UInt32[Array, "length 2 cells"]:
    """Count the words that fall more than 0, 1, ... below the mode, and those as far above it."""
    # A step down is one more failure, so one formula serves both sides.
    at_mode = jnp.stack([trials - mode, mode])
    n = trials[None, :]
    odds = jnp.stack([(1 - chance) / chance, chance / (1 - chance)])

    def outward(weight: Array, distance: Array) -> tuple[Array, Array]:
        # P(k + 1) / P(k) = (n - k) / (k + 1) · p / (1 - p)
        count = at_mode + distance
        ratio = jnp.where(count < n, (n - count) / (count + 1) * odds, 0)
        return weight * ratio, weight * ratio

    def inward(tail: Array, weight: Array) -> tuple[Array, Array]:
        return tail + weight, tail + weight

    # The mode has the weight 1. Summing from the far end keeps the small tails precise.
    distances = jnp.arange(length, dtype=chance.dtype)
    _, weights = lax.scan(outward, jnp.ones_like(odds), distances)
    sides, tails = lax.scan(inward, jnp.zeros_like(odds), weights, reverse=True)
    words_a_weight = 2.0**_BITS / (1 + sides[0] + sides[1])
    return jnp.round(tails * words_a_weight[None, None, :]).astype(jnp.uint32)


def invert(
    words: UInt32[Array, "cells draws"],
    trials: Float[Array, " cells"],
    chance: Float[Array, " cells"],
    most_trials: int,
) -> Float[Array, "cells draws"]:
    """Turn uniform words into binomial draws: the quantiles at (word + ½) / 2³².

    ``most_trials`` is static, and no cell may have more.
    """
    length = table_length(most_trials)
    mode = jnp.minimum(jnp.floor((trials + 1) * chance), trials)
    tails = _tails(trials, chance, mode, length)

    # The lowest words fall below the mode. The others are counted from the top.
    is_below = words < tails[0, 0, :, None]
    from_end = jnp.where(is_below, words, ~words)

    # The tables lie end to end, and each draw begins at the first entry of its own.
    entries = tails.T.ravel()
    below_begins = 2 * length * jnp.arange(len(trials), dtype=jnp.int32)[:, None]
    begins = jnp.where(is_below, below_begins, below_begins + length)

    def halve(place: Int[Array, "cells draws"], stride: Int[Array, ""]) -> tuple[Array, None]:
        entry = entries.at[place + stride - 1]
        tail = entry.get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(from_end < tail, place + stride, place), None

    strides = jnp.array([length >> step for step in range(1, length.bit_length())], jnp.int32)
    place, _ = lax.scan(halve, begins, strides)
    distance = (place - begins).astype(mode.dtype)
    return mode[:, None] + jnp.where(is_below, -distance, distance)
