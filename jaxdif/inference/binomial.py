"""Many draws from each of a few binomial distributions, several times as fast as NumPy's.

A draw is the quantile at a random word. The word's first bits pick a bucket, and in most buckets
all words have the same quantile, which is looked up (Chen and Asau, 1974). Only the others need a
search. Each tail's chance is right to the 2⁻³² that a word resolves.

This serves the draws of ``null="irt"``. `jaxdif.core.random_draws` does the same job under JAX.
"""

import math

import numpy as np
from jaxtyping import Float, Int, UInt16

_WORD_BITS = 32
_BUCKET_BITS = 10
_OTHER_BITS = _WORD_BITS - _BUCKET_BITS
_TAIL_SDS = 6.5
_TAIL_COUNTS = 12
"""Further from the mean than so many SDs and so many counts more, a tail has less than one word."""
_MOST_WIDTH = 1 << _BUCKET_BITS
"""With more possible counts than buckets, the tables would not pay."""
_LEAST_DRAWS = 64
"""Nor would they for fewer draws."""


def binomial_draws(
    generator: np.random.Generator,
    trials: Int[np.ndarray, " cells"],
    chance: Float[np.ndarray, " cells"],
    size: int,
) -> Float[np.ndarray, "cells size"]:
    """The successes, in independent draws."""
    # The tables are of the rarer outcome, whose odds are finite.
    rarer = np.minimum(chance, 1 - chance)
    mean = trials * rarer
    reach = _TAIL_SDS * np.sqrt(mean * (1 - rarer)) + _TAIL_COUNTS
    lowest = np.floor(np.maximum(mean - reach, 0))
    width = int((np.minimum(mean + reach, trials) - lowest).max()) + 2
    if width > _MOST_WIDTH or size < _LEAST_DRAWS:
        return generator.binomial(trials[:, None], chance[:, None], (len(mean), size)).astype(float)

    counts = lowest[:, None] + np.arange(width)
    successes = np.where((chance == rarer)[:, None], counts, trials[:, None] - counts)
    return _quantiles(generator, successes, _cumulative(trials, rarer, counts), size)


def _cumulative(
    trials: Int[np.ndarray, " cells"],
    chance: Float[np.ndarray, " cells"],
    counts: Float[np.ndarray, "cells width"],
) -> Float[np.ndarray, "cells width"]:
    """The distribution function, from P(k) / P(k - 1) = (n - k + 1) / k · p / (1 - p)."""
    odds = chance / (1 - chance)
    rises = np.ones(counts.shape)
    rises[:, 1:] = (trials[:, None] - counts[:, :-1]) / counts[:, 1:] * odds[:, None]
    sums = rises.cumprod(axis=1).cumsum(axis=1)
    return sums / sums[:, -1:]


def _quantiles(
    generator: np.random.Generator,
    values: Float[np.ndarray, "cells width"],
    cumulative: Float[np.ndarray, "cells width"],
    size: int,
) -> Float[np.ndarray, "cells size"]:
    # The cells' words are laid end to end, so that one table and one search serve all.
    cell = np.arange(len(values))[:, None]
    ends = (np.rint(cumulative * 2.0**_WORD_BITS).astype(np.int64) + (cell << _WORD_BITS)).ravel()
    end_buckets = ends >> _OTHER_BITS
    of_bucket = values.repeat(np.diff(end_buckets, prepend=0))
    of_bucket[end_buckets[end_buckets < len(of_bucket)]] = np.nan  # where one value's words end

    in_cell = _buckets(generator, len(values) * size).reshape(-1, size)
    buckets = (in_cell + (cell << _BUCKET_BITS)).ravel()
    drawn = of_bucket.take(buckets)
    unsure = np.flatnonzero(np.isnan(drawn))
    words = (buckets[unsure] << _OTHER_BITS) + generator.integers(
        1 << _OTHER_BITS, size=len(unsure)
    )
    drawn[unsure] = values.take(np.searchsorted(ends, words, side="right"))
    return drawn.reshape(-1, size)


def _buckets(generator: np.random.Generator, count: int) -> UInt16[np.ndarray, " count"]:
    """Four from each 64 raw bits, which is four times as fast as `Generator.integers`."""
    bits = generator.bit_generator.random_raw(math.ceil(count / 4)).view(np.uint16)
    return bits[:count] >> (16 - _BUCKET_BITS)
