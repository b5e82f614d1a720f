"""The items' counts under each of a survey's replicate weights."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxdif.data.sample import counting
from jaxdif.data.sample.cells import Cells, ReplicateSource
from jaxdif.data.sample.sample import Sample
from jaxdif.stats.design import Replicates
from jaxdif.stats.tables import moments

Counts = Float[np.ndarray, "items replicates booklets groups cells categories+1"]
"""The last category is the missing answer."""

_KEPT_ENTRIES = 1 << 23
"""So many counts take 64 MB. More, as of a continuous matching variable, are counted on demand."""
_BLOCK_ENTRIES = 1 << 22
"""The counts that are worked on at once."""


@dataclasses.dataclass(frozen=True)
class Recounting:
    """Counts people again in the cells that the full sample put them in.

    Attributes
    ----------
    cells
        The number of cells of a booklet and group.
    places
        From an item to each person's place in its flattened booklets by groups by cells. Whoever
        has no matching value is in a spare place after the last.
    alike
        The items on which everyone has the same place.
    """

    sample: Sample
    cells: int
    places: Callable[[int], Int[np.ndarray, " people"]]
    alike: Bool[np.ndarray, " items"]

    @property
    def replicates(self) -> Replicates:
        assert self.sample.design.replicates is not None
        return self.sample.design.replicates

    def sources(self, *, standardised: bool) -> Shaped[np.ndarray, " items"]:
        """What `Cells.replicates` holds."""
        groups = np.arange(self.sample.shape.groups)
        found = (
            ReplicateSource(
                functools.partial(self._of, item), self.replicates, groups, standardised
            )
            for item in range(len(self.alike))
        )
        return np.fromiter(found, object)

    def _of(self, item: int, some: slice) -> Float[np.ndarray, "some booklets groups cells _"]:
        if self._kept is not None:
            return self._kept[item, some]
        return self._count([item], some)[0]

    @functools.cached_property
    def _kept(self) -> Counts | None:
        booklets, groups, categories = self.sample.shape
        shape = (len(self.alike), len(self.replicates.factors), booklets, groups, self.cells)
        if math.prod(shape) * (categories + 1) > _KEPT_ENTRIES:
            return None
        together = np.flatnonzero(self.alike).tolist()
        apart = [[item] for item in np.flatnonzero(~self.alike).tolist()]
        counts = np.empty((*shape, categories + 1))
        for items in filter(None, [together, *apart]):
            counts[items] = self._count(items, slice(None))
        return counts

    def _count(self, items: list[int], some: slice) -> Counts:
        """Of items whose people are in the same places."""
        booklets, groups, categories = self.sample.shape
        counts = counting.count_each(
            [self.sample.items[item] for item in items],
            self.places(items[0]),
            booklets * groups * self.cells + 1,
            categories,
            self.replicates.weights[:, some],
        )
        return counts[:, :, :-1].reshape(*counts.shape[:2], booklets, groups, self.cells, -1)


def tables(cells: Cells) -> Iterator[tuple[Int[np.ndarray, " tables"], Cells]]:
    """Each row's table under each replicate weight, with the replicates running fastest.

    They come a block at a time, each with the rows that its tables are of.
    """
    assert cells.replicates is not None
    pieces = [(row, some) for row in range(len(cells)) for some in _slices(cells)]
    at_once = max(_BLOCK_ENTRIES // (cells.counts[0].size * cells.factors.shape[1]), 1)
    for first in range(0, len(pieces), at_once):
        row, x, counts = [], [], []
        for own, some in pieces[first : first + at_once]:
            source = cells.replicates[own]
            everyone = source.count(some)
            row += [own] * len(everyone)
            counts.append(_of_row(everyone, source, cells.counts[own]))
            x.append(_matching_values(everyone, source, cells.x[own]))
        block = Cells(
            x=np.concatenate(x),
            counts=np.concatenate(counts),
            squares=None,
            people=cells.people[row],
            item=cells.item[row],
            points=cells.points[row],
        )
        yield np.array(row), block


def changes_in_sums(
    cells: Cells, scores: Float[np.ndarray, "rows booklets groups cells categories terms"]
) -> Float[np.ndarray, "rows replicates booklets groups terms"]:
    """By how much each replicate changes the sums of the answers' scores."""
    assert cells.replicates is not None
    # An entry that nobody is in may have no finite score, or have been emptied by `Cells.only`.
    scores = np.where(cells.counts[..., None] > 0, scores, 0)
    rows, booklets, groups, *_, terms = scores.shape
    sums = np.empty((rows, cells.factors.shape[1], booklets, groups, terms))
    for row, source in enumerate(cells.replicates):
        with_missing = np.pad(scores[row], [(0, 0)] * 3 + [(0, 1), (0, 0)])
        by_entry = with_missing.reshape(booklets, groups, -1, terms)
        for some in _slices(cells):
            counts = source.count(some).take(source.groups, axis=2)
            by_stratum = np.moveaxis(counts.reshape(len(counts), booklets, groups, -1), 0, 2)
            sums[row, some] = np.moveaxis(by_stratum @ by_entry, 2, 0)
    return sums - np.einsum("ibgck,ibgckt->ibgt", cells.counts, scores)[:, None]


def _slices(cells: Cells) -> list[slice]:
    """The replicates, in runs of which a row's tables fit in a block."""
    assert cells.replicates is not None
    count = len(cells.replicates[0].replicates.factors)
    size = max(_BLOCK_ENTRIES // cells.counts[0].size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _of_row(everyone: np.ndarray, source: ReplicateSource, full: np.ndarray) -> np.ndarray:
    """The answers of the row's groups. What `Cells.only` has emptied stays empty."""
    entries = np.arange(everyone[0].size).reshape(everyone.shape[1:])[:, source.groups, :, :-1]
    return everyone.reshape(len(everyone), -1).take(entries, axis=1) * (full > 0)


def _matching_values(everyone: np.ndarray, source: ReplicateSource, x: np.ndarray) -> np.ndarray:
    """A z-score is standardised anew, as in an analysis with only that replicate's weights."""
    if not source.standardised:
        return np.broadcast_to(x, (len(everyone), *x.shape))
    people = (everyone @ np.ones(everyone.shape[-1])).sum(axis=2)
    center, scale = moments(x[:, 0], people)
    return (x - center[..., None]) / scale[..., None]
