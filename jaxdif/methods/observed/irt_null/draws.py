"""Draw tables from a null and test them, and refuse draws that would be past the limits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, UInt16

from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.sample import Sample
from jaxdif.methods.observed.base import CellCountTest, NullDraws
from jaxdif.methods.observed.irt_null.probabilities import ByCell
from jaxdif.runtime.progress import progress
from jaxdif.stats.regression.bootstrap import check_draws, check_refits
from jaxdif.stats.significance import ReplicatedStatistics
from jaxdif.stats.tables import ratio

_WORD_BITS = 32
_BUCKET_BITS = 10
_OTHER_BITS = _WORD_BITS - _BUCKET_BITS
_TAIL_SDS = 6.5
_TAIL_COUNTS = 12
"""Beyond `_TAIL_SDS` SDs and this many more counts from the mean, a tail's chance is under 2⁻³²."""
_MOST_WIDTH = 1 << _BUCKET_BITS
"""The lookup tables do not pay for more possible counts than buckets."""
_LEAST_DRAWS = 64
"""The lookup tables do not pay for fewer draws."""
_BATCH_ENTRIES = 1 << 20
"""The number of cells that are drawn and tested at once."""
_OneRow = Float[np.ndarray, "groups cells"]


def check_null_draws(sample: Sample, n_boot: int, *, refitted: bool) -> None:
    """Refuse too many draws. ``refitted`` says that each takes a fit, and not just a formula."""
    items = len(sample.names)
    check_draws(items, _matching_values(sample), n_boot)
    if refitted:
        check_refits(items, n_boot)


def _matching_values(sample: Sample) -> int:
    """Estimate the number of matching values in all groups, before the people are tabulated."""
    if sample.match is not None:
        return max(len(pd.unique(sample.match)), 1)
    sum_scores = len(sample.names) + 1
    return int(np.minimum(sample.sizes, sum_scores).sum())


def null_statistics(
    test: CellCountTest, cells: Cells, chance: ByCell, seeds: Sequence[Sequence[int]], count: int
) -> tuple[Cells, ReplicatedStatistics]:
    """Return the centred cells, and each row's statistic in them and in ``count`` centred draws."""
    people = cells.counts.sum(axis=-1)
    bias = _expected_excess(people, chance)
    centred = cells.with_right(_centred(cells.counts[..., 1], bias, people))
    typical = cells.with_right(_centred(people * chance, bias, people))

    # All batches share one buffer. With a new array for each, a quarter of the time went to paging.
    _, _, groups, scores = people.shape
    buffer = np.empty((groups, scores, max(_BATCH_ENTRIES // (groups * scores), 2)))
    values = np.empty((len(cells), 1 + count))
    with progress("Null draws", values.size) as advance:
        for row, seed in enumerate(seeds):
            typical_row = typical.take(slice(row, row + 1))
            generator = np.random.default_rng(seed)
            right = cells.counts[row, 0, ..., 1]
            done = 0
            for tables in _batches(generator, right, people[row, 0], chance[row, 0], count, buffer):
                _centred(tables, bias[row, 0, ..., None], people[row, 0, ..., None], out=tables)
                size = tables.shape[-1]
                values[row, done : done + size] = _statistics(test, typical_row, tables)
                done += size
                advance(size)
    return centred, values


def _batches(
    generator: np.random.Generator,
    right: _OneRow,
    people: _OneRow,
    chance: _OneRow,
    count: int,
    buffer: NullDraws,
) -> Iterator[NullDraws]:
    """Yield the data's right answers and then the draws', so that all take the same route."""
    occupied = people > 0
    trials = people[occupied].astype(np.int64)
    for first in range(0, 1 + count, buffer.shape[-1]):
        size = min(buffer.shape[-1], 1 + count - first)
        tables = buffer.ravel()[: people.size * size].reshape(*people.shape, size)
        tables[occupied] = binomial_draws(generator, trials, chance[occupied], size)
        tables[~occupied] = 0
        if first == 0:
            tables[..., 0] = right
        yield tables


def _expected_excess(people: ByCell, chance: ByCell) -> ByCell:
    """Return the right answers that the null expects of a group, beyond its stratum's mean."""
    expected = (people * chance).sum(axis=2, keepdims=True)
    pooled = ratio(expected, people.sum(axis=2, keepdims=True))
    return people * (chance - pooled)


def _centred(
    right: np.ndarray, bias: np.ndarray, people: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """Return the right answers, less the gap between the groups that the null expects.

    The data and the draws are treated alike, so the test stays valid. Without this, DIF that runs
    against the expected gap would shrink the statistic, and go unseen.
    """
    shifted = np.subtract(right, bias, out=out)
    np.maximum(shifted, 0, out=shifted)
    return np.minimum(shifted, people, out=shifted)


def _statistics(
    test: CellCountTest, typical: Cells, right: NullDraws
) -> Float[np.ndarray, " tables"]:
    """Return the statistic of each table, or 0 for one in which everyone answers alike."""
    total = right.sum(axis=(0, 1))
    varies = (total > 0) & (total < typical.people.sum())
    if varies.all():
        return test.statistics(typical, right)
    values = np.zeros(len(total))
    if varies.any():
        values[varies] = test.statistics(typical, right[..., varies])
    return values


def binomial_draws(
    generator: np.random.Generator,
    trials: Int[np.ndarray, " cells"],
    chance: Float[np.ndarray, " cells"],
    size: int,
) -> Float[np.ndarray, "cells size"]:
    """Draw many times from each of a few binomial distributions, several times as fast as NumPy.

    A draw is the quantile at a random word. The word's first bits pick a bucket, and in most
    buckets all words have the same quantile, which is looked up (Chen and Asau, 1974). Only the
    others need a search. Each tail's chance is right to the 2⁻³² that a word resolves.
    `jaxdif.core.random_draws` does the same job under JAX.
    """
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
    """Return the distribution function, from P(k) / P(k - 1) = (n - k + 1) / k · p / (1 - p)."""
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
    bucket_values = values.repeat(np.diff(end_buckets, prepend=0))
    bucket_values[end_buckets[end_buckets < len(bucket_values)]] = (
        np.nan
    )  # where one value's words end

    in_cell = _buckets(generator, len(values) * size).reshape(-1, size)
    buckets = (in_cell + (cell << _BUCKET_BITS)).ravel()
    drawn = bucket_values.take(buckets)
    unsure = np.flatnonzero(np.isnan(drawn))
    other_bits = generator.integers(1 << _OTHER_BITS, size=len(unsure))
    words = (buckets[unsure] << _OTHER_BITS) + other_bits
    drawn[unsure] = values.take(np.searchsorted(ends, words, side="right"))
    return drawn.reshape(-1, size)


def _buckets(generator: np.random.Generator, count: int) -> UInt16[np.ndarray, " count"]:
    """Draw four buckets from each 64 raw bits, four times as fast as `Generator.integers`."""
    bits = generator.bit_generator.random_raw(math.ceil(count / 4)).view(np.uint16)
    return bits[:count] >> (16 - _BUCKET_BITS)
