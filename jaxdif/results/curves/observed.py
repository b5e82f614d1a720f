"""The observed answers behind an item's curves, counted so coarsely that no person shows."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.data.sample.cells import Cells, distinct_values
from jaxdif.data.sample.sample import Sample, cells_by_matching_value

_RANGES = 24
"""The number of ranges: enough to show a curve's shape, and few enough to hold many people."""
_OBSERVED_BINS = 128
"""The number of bins of the trait estimates, which are then merged into the ranges."""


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
