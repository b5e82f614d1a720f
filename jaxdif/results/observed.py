"""The observed answers behind an item's curves, counted so coarsely that no person shows."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxdif.data.sample.cells import Cells, distinct_values

_RANGES = 24
"""Enough points to show a curve's shape, and few enough to hold many people each."""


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
