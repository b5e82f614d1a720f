"""The observed answers behind an item's curves, counted so coarsely that no person shows."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.data.labels import MISSING
from jaxdif.data.sample.cells import Cells, distinct_values
from jaxdif.data.sample.sample import Sample

_RANGES = 24
"""The number of ranges: enough to show a curve's shape, and few enough to hold many people."""
_OBSERVED_BINS = 128
"""The number of bins of the trait estimates, which are then merged into the ranges."""
_ENTRIES_AT_ONCE = 1 << 22
"""The fine counts of a block of items take 32 MB."""


@dataclasses.dataclass(frozen=True)
class Observed:
    """Response counts in a few ranges of the matching value.

    ``x`` is the mean matching value in each range, and ``span`` the lowest and highest of all.
    """

    x: Float[np.ndarray, "items groups ranges"]
    counts: Float[np.ndarray, "items groups ranges categories"]
    span: Float[np.ndarray, " 2"]

    @classmethod
    def of(cls, cells: Cells) -> "Observed":
        items, _, groups, _, categories = cells.counts.shape
        counts = np.zeros((items, groups, _RANGES, categories))
        x_sums = np.zeros((items, groups, _RANGES))
        ends = []
        for item in np.flatnonzero(cells.people.any(axis=(1, 2))):
            people = cells.counts[item].sum(axis=-1)
            occupied = np.nonzero(people)
            _, group, _ = occupied
            values = cells.x[item][occupied]
            _, in_range = distinct_values(values, people[occupied], _RANGES)
            np.add.at(counts[item], (group, in_range), cells.counts[item][occupied])
            np.add.at(x_sums[item], (group, in_range), people[occupied] * values)
            ends += [values.min(), values.max()]
        means = x_sums / np.maximum(counts.sum(axis=-1), 1e-300)
        return cls(means, counts, np.array([min(ends), max(ends)]))


def observed_by_trait(
    sample: Sample, scores: Float[np.ndarray, " people"], kept: Bool[np.ndarray, " items"]
) -> Observed:
    """Count the responses to all items, ``kept`` in the model or not, by range of the trait."""
    _, groups, categories = sample.shape
    counts = np.zeros((len(kept), groups, _RANGES, categories))
    x = np.zeros(counts.shape[:-1])
    ends = []
    for cells in cells_by_matching_value(sample, scores, _OBSERVED_BINS):
        block = Observed.of(cells)
        counts[cells.item] = block.counts
        x[cells.item] = block.x
        ends.append(block.span)
    return Observed(x, counts, np.array([np.min(ends), np.max(ends)]))


def cells_by_matching_value(
    sample: Sample, scores: Float[np.ndarray, " people"], bins: int
) -> Iterator[Cells]:
    """Yield the response counts in at most ``bins`` bins of the scores, by block of items."""
    values, cell = distinct_values(scores, None, bins)
    _, groups, categories = sample.shape
    first_entry = (sample.groups.codes.astype(np.intp) * len(values) + cell) * categories
    step = max(_ENTRIES_AT_ONCE // (groups * len(values) * categories), 1)
    answered = np.flatnonzero(sample.answers)
    for block in np.split(answered, range(step, len(answered), step)):
        yield _cells(sample, block, first_entry, values)


def _cells(
    sample: Sample,
    block: Int[np.ndarray, " block"],
    first_entry: Int[np.ndarray, " people"],
    bin_values: Float[np.ndarray, " cells"],
) -> Cells:
    """Count a block's responses. ``first_entry`` is each person's flat index of category 0."""
    _, groups, categories = sample.shape
    weights = sample.design.weights
    counts = np.empty((len(block), 1, groups, len(bin_values), categories))
    for table, item in zip(counts, block):
        codes = sample.items[item].codes
        respondents = sample.respondents(item)
        given = codes != MISSING
        entries = (first_entry[respondents] + codes)[given]
        item_weights = None if weights is None else weights[respondents][given]
        table[...] = np.bincount(entries, item_weights, table.size).reshape(table.shape)
    return Cells(
        x=np.broadcast_to(bin_values, counts.shape[:-1]),
        counts=counts,
        squares=None,
        people=counts.sum(axis=(-2, -1)),
        item=block,
        points=sample.points[block],
    )
