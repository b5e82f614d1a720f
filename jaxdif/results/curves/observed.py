"""The observed answers behind an item's curves, counted so coarsely that no person shows."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.data.labels import MISSING
from jaxdif.data.sample.cells import Cells, distinct_values
from jaxdif.data.sample.sample import Sample

_RANGES = 24
"""Enough points to show a curve's shape, and few enough to hold many people each."""
_OBSERVED_BINS = 128
"""The people's scores are cut this finely, before they are gathered into the plots' ranges."""
_ENTRIES_AT_ONCE = 1 << 22
"""The fine counts of a block of items take 32 MB."""


@dataclasses.dataclass(frozen=True)
class Observed:
    """Answers counted in a few ranges of the matching value.

    Attributes
    ----------
    x, counts
        The mean matching value in each range, and the answers there.
    span
        The lowest and the highest matching value of all.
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
            _, place = distinct_values(values, people[occupied], _RANGES)
            np.add.at(counts[item], (group, place), cells.counts[item][occupied])
            np.add.at(x_sums[item], (group, place), people[occupied] * values)
            ends += [values.min(), values.max()]
        means = x_sums / np.maximum(counts.sum(axis=-1), 1e-300)
        return cls(means, counts, np.array([min(ends), max(ends)]))


def observed_by_trait(
    sample: Sample, scores: Float[np.ndarray, " people"], kept: Bool[np.ndarray, " items"]
) -> Observed:
    """The answers to all items, ``kept`` in the model or not, by ranges of the people's scores."""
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
