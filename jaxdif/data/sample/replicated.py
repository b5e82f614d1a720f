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
"""Counts under replicate weights, of which the last category is the missing answer."""

_KEPT_ENTRIES = 1 << 23
"""This many counts take 64 MB. More, as of a continuous matching variable, are counted on
demand."""
_BLOCK_ENTRIES = 1 << 22
"""The number of counts that are worked on at once."""


@dataclasses.dataclass(frozen=True)
class Recounting:
    """A recount of the people, in the cells that the full sample put them in.

    Attributes
    ----------
    cells
        The number of cells of a booklet and group.
    places
        A function from an item to each person's place in its flat table of booklets by groups by
        cells. Whoever has no matching value is in a spare place after the last.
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
        """Return each item's `ReplicateSource`, for `Cells.replicates`."""
        groups = np.arange(self.sample.shape.groups)
        counters = (functools.partial(self._count_item, item) for item in range(len(self.alike)))
        sources = (ReplicateSource(c, self.replicates, groups, standardised) for c in counters)
        return np.fromiter(sources, object)

    def _count_item(
        self, item: int, span: slice
    ) -> Float[np.ndarray, "span booklets groups cells _"]:
        if self._kept is not None:
            return self._kept[item, span]
        return self._count([item], span)[0]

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

    def _count(self, items: list[int], span: slice) -> Counts:
        """Count items whose people are in the same places, under a span of the replicates."""
        booklets, groups, categories = self.sample.shape
        counts = counting.count_each(
            [self.sample.items[item] for item in items],
            self.places(items[0]),
            booklets * groups * self.cells + 1,
            categories,
            self.replicates.weights[:, span],
        )
        return counts[:, :, :-1].reshape(*counts.shape[:2], booklets, groups, self.cells, -1)


def tables(cells: Cells) -> Iterator[tuple[Int[np.ndarray, " tables"], Cells]]:
    """Yield each row's table under each replicate weight, with the replicates running fastest.

    They come a block at a time, each with the rows that its tables are of.
    """
    assert cells.replicates is not None
    pieces = [(rows, span) for rows in range(len(cells)) for span in _slices(cells)]
    at_once = max(_BLOCK_ENTRIES // (cells.counts[0].size * cells.factors.shape[1]), 1)
    for first in range(0, len(pieces), at_once):
        rows, x, counts = [], [], []
        for row, span in pieces[first : first + at_once]:
            source = cells.replicates[row]
            everyone = source.count(span)
            rows += [row] * len(everyone)
            counts.append(_of_row(everyone, source, cells.counts[row]))
            x.append(_matching_values(everyone, source, cells.x[row]))
        block = Cells(
            x=np.concatenate(x),
            counts=np.concatenate(counts),
            squares=None,
            people=cells.people[rows],
            item=cells.item[rows],
            points=cells.points[rows],
        )
        yield np.array(rows), block


def changes_in_sums(
    cells: Cells, contributions: Float[np.ndarray, "rows booklets groups cells categories terms"]
) -> Float[np.ndarray, "rows replicates booklets groups terms"]:
    """Return each replicate's change to sums of the answers' contributions, such as gradients."""
    assert cells.replicates is not None
    # An entry that nobody is in may have no finite value, or have been emptied by `Cells.only`.
    contributions = np.where(cells.counts[..., None] > 0, contributions, 0)
    rows, booklets, groups, *_, terms = contributions.shape
    sums = np.empty((rows, cells.factors.shape[1], booklets, groups, terms))
    for row, source in enumerate(cells.replicates):
        with_missing = np.pad(contributions[row], [(0, 0)] * 3 + [(0, 1), (0, 0)])
        by_entry = with_missing.reshape(booklets, groups, -1, terms)
        for span in _slices(cells):
            counts = source.count(span).take(source.groups, axis=2)
            by_stratum = np.moveaxis(counts.reshape(len(counts), booklets, groups, -1), 0, 2)
            sums[row, span] = np.moveaxis(by_stratum @ by_entry, 2, 0)
    return sums - np.einsum("ibgck,ibgckt->ibgt", cells.counts, contributions)[:, None]


def _slices(cells: Cells) -> list[slice]:
    """Split the replicates into spans for which a row's tables fit in a block."""
    assert cells.replicates is not None
    count = len(cells.replicates[0].replicates.factors)
    size = max(_BLOCK_ENTRIES // cells.counts[0].size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def _of_row(everyone: np.ndarray, source: ReplicateSource, full: np.ndarray) -> np.ndarray:
    """Return the counts of the row's groups. What `Cells.only` has emptied stays empty."""
    entries = np.arange(everyone[0].size).reshape(everyone.shape[1:])[:, source.groups, :, :-1]
    return everyone.reshape(len(everyone), -1).take(entries, axis=1) * (full > 0)


def _matching_values(everyone: np.ndarray, source: ReplicateSource, x: np.ndarray) -> np.ndarray:
    """Return each replicate's matching values. A z-score is standardised anew by its weights."""
    if not source.standardised:
        return np.broadcast_to(x, (len(everyone), *x.shape))
    people = (everyone @ np.ones(everyone.shape[-1])).sum(axis=2)
    center, scale = moments(x[:, 0], people)
    return (x - center[..., None]) / scale[..., None]
