"""The observed answers that the plots of a latent result show."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.data.labels import MISSING
from jaxdif.data.sample.cells import Cells, distinct_values
from jaxdif.data.sample.sample import Sample
from jaxdif.results.observed import Observed

_OBSERVED_BINS = 128
"""The people's scores are cut this finely, before they are gathered into the plots' ranges."""
_ENTRIES_AT_ONCE = 1 << 22
"""The fine counts of a block of items take 32 MB."""


def observed_by_trait(
    sample: Sample, scores: Float[np.ndarray, " people"], kept: Bool[np.ndarray, " items"]
) -> Observed:
    """The answers to all items, ``kept`` in the model or not, by ranges of the people's scores."""
    blocks, parts = zip(
        *(
            (cells.item, Observed.of(cells))
            for cells in cells_by_matching_value(sample, scores, _OBSERVED_BINS)
        )
    )
    counts = np.zeros((len(kept), *parts[0].counts.shape[1:]))
    x = np.zeros(counts.shape[:-1])
    for block, part in zip(blocks, parts):
        counts[block] = part.counts
        x[block] = part.x
    ends = np.array([part.span for part in parts])
    return Observed(x, counts, np.array([ends.min(), ends.max()]))


def cells_by_matching_value(
    sample: Sample, scores: Float[np.ndarray, " people"], bins: int
) -> Iterator[Cells]:
    """The answers by score, in at most so many bins, for some of the answered items at a time."""
    grid, cell = distinct_values(scores, None, bins)
    _, groups, categories = sample.shape
    first_entry = (sample.groups.codes.astype(np.intp) * len(grid) + cell) * categories
    step = max(_ENTRIES_AT_ONCE // (groups * len(grid) * categories), 1)
    answered = np.flatnonzero(sample.answers)
    for block in np.split(answered, range(step, len(answered), step)):
        yield _cells(sample, block, first_entry, grid)


def _cells(
    sample: Sample,
    block: Int[np.ndarray, " block"],
    first_entry: Int[np.ndarray, " people"],
    grid: Float[np.ndarray, " cells"],
) -> Cells:
    """Some items' counts. A person's lowest answer counts in their ``first_entry`` of the table."""
    _, groups, categories = sample.shape
    weights = sample.design.weights
    counts = np.empty((len(block), 1, groups, len(grid), categories))
    for table, item in zip(counts, block):
        codes = sample.items[item].codes
        respondents = sample.respondents(item)
        given = codes != MISSING
        entries = (first_entry[respondents] + codes)[given]
        own_weights = None if weights is None else weights[respondents][given]
        table[...] = np.bincount(entries, own_weights, table.size).reshape(table.shape)
    return Cells(
        x=np.broadcast_to(grid, counts.shape[:-1]),
        counts=counts,
        squares=None,
        people=counts.sum(axis=(-2, -1)),
        item=block,
        points=sample.points[block],
    )
