"""Match people on a test score or on a given variable, and tabulate them."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core import padding
from jaxdif.data import counting
from jaxdif.data.cells import Cells, by_cluster, check_size, distinct_values
from jaxdif.data.sample import Sample
from jaxdif.inference.tables import moments

_COMMON_GRID = 256
"""With more distinct matching values than this, strata may each have their own cells."""


def _points(sample: Sample) -> Float[np.ndarray, "items categories"]:
    points = np.full((len(sample.items), sample.shape[2]), np.nan)
    for row, item in zip(points, sample.items):
        row[: len(item.points)] = item.points
    return points


@dataclasses.dataclass(frozen=True)
class Matching:
    """One way of matching a sample: on the ``scored`` items, or if ``score`` is None on its own variable.

    With ``common_grid``, a cell has the same matching value in every group. A variable with more than
    ``bins`` distinct values is cut into that many ranges of about equally many people.
    """

    sample: Sample
    score: str | None
    scored: Bool[np.ndarray, " items"]
    include_tested: bool = True
    common_grid: bool = True
    bins: int | None = None

    @property
    def own_part(self) -> np.ndarray:
        """Whether each item's own answer is added to (1) or taken from (-1) the scored items' total."""
        if self.score in ("rest", "whole rest"):
            return -self.scored.astype(int)
        return (~self.scored & self.include_tested).astype(int)

    def _unscaled(
        self, total: np.ndarray, answered: np.ndarray, own: np.ndarray, item: np.ndarray
    ) -> np.ndarray:
        """The prorated score, or its logit, for items with these points of their own. NaN if there is none."""
        part = self.own_part[item]
        total, answered = total + part * np.nan_to_num(own), answered + part * ~np.isnan(own)
        length = self.scored.sum() + part
        score = (total * length / np.where(answered > 0, answered, np.nan)).round(9)
        if self.score != "logit":
            return np.rint(score) if self.score == "whole rest" else score
        points = _points(self.sample)
        low, high = (
            ends[self.scored].sum() + part * ends[item]
            for ends in (
                np.nan_to_num(np.fmin.reduce(points, 1)),
                np.nan_to_num(np.fmax.reduce(points, 1)),
            )
        )
        # The logit of a zero or perfect score is infinite, so those move in by half a point.
        return np.log(np.maximum(score - low, 0.5) / np.maximum(high - score, 0.5))

    @functools.cached_property
    def _tabulated(self) -> tuple[Cells, np.ndarray, np.ndarray, np.ndarray]:
        """The cells, the centre and scale that turn each item's and booklet's score into x, and the scores."""
        (booklets, groups, categories), items = self.sample.shape, len(self.sample.items)
        item, points = np.arange(items), _points(self.sample)
        counted = self.sample.tally(self.scored)
        own = np.c_[points, np.full(items, np.nan)][:, None]
        score = self._unscaled(
            counted.total[:, None], counted.answered[:, None], own, item[:, None, None]
        )
        used = np.nonzero((counted.tables[0] > 0) & ~np.isnan(score))
        grid, cell = distinct_values(score[used], counted.tables[0][used], self.bins)
        grid = grid if len(grid) else np.zeros(1)
        # Purification shortens the score. The whole test's bucket keeps every round on one program.
        longest = np.nansum(np.fmax.reduce(points, 1) - np.fmin.reduce(points, 1)) + 1
        size = padding.bucket(max(len(grid), int(min(longest, 1024))))
        shape = (items, booklets * groups, size, categories + 1)
        check_size(*shape)
        flat = np.ravel_multi_index((used[0], counted.stratum[used[1]], cell, used[2]), shape)
        tables = np.stack(
            [np.bincount(flat, table[used], np.prod(shape)) for table in counted.tables]
        )
        tables = tables.reshape(-1, items, booklets, groups, size, categories + 1)

        x = grid = grid[np.minimum(np.arange(size), len(grid) - 1)]
        center, scale = np.zeros((items, booklets, 1)), np.ones((items, booklets, 1))
        if self.score in ("zscore", "rest"):
            center, scale = moments(x, np.einsum("ibgck->ibc", tables[len(tables) // 2]))
        x = np.broadcast_to(((x - center) / scale)[:, :, None], tables.shape[1:-1])
        return (
            _cells(x, np.ascontiguousarray(tables[..., :-1]), points),
            center[..., 0],
            scale[..., 0],
            grid,
        )

    @functools.cached_property
    def cells(self) -> Cells:
        cells = (
            self._tabulated[0] if self.score else _given(self.sample, self.common_grid, self.bins)
        )
        if self.sample.design.clusters is None:
            return cells
        clusters = np.fromiter(
            (self._by_cluster(cells, item) for item in range(len(cells))), object
        )
        return dataclasses.replace(cells, clusters=clusters)

    @property
    def scores(self) -> Float[np.ndarray, " cells"]:
        """The score of each cell, before it is standardised."""
        return self._tabulated[3]

    def _by_cluster(self, cells: Cells, item: int) -> Any:
        sample, (size, categories) = self.sample, cells.counts.shape[-2:]
        assert sample.design.clusters is not None
        values, codes, strata = self.values(item), sample.items[item].codes, sample.strata
        if self.bins and not self.score:
            grid, place = distinct_values(values, None, self.bins)
            values = grid[place]
        cell = np.zeros(len(sample), int)
        for stratum, x in enumerate(cells.x[item].reshape(-1, size)):
            x = np.unique(x)
            cell[strata == stratum] = stratum * size + np.searchsorted(
                (x[1:] + x[:-1]) / 2, values[strata == stratum]
            )
        entries = np.where((codes < 0) | np.isnan(values), -1, cell * categories + codes)
        return by_cluster(
            sample.design.clusters, entries, sample.design.weights, cells.counts[item].size
        )

    @functools.cached_property
    def _totals(self) -> tuple[np.ndarray, np.ndarray | int]:
        return counting.totals(
            [item for item, s in zip(self.sample.items, self.scored) if s], len(self.sample)
        )

    def values(self, item: int) -> np.ndarray:
        """Every person's matching value for one item."""
        if self.sample.match is not None:
            return self.sample.match
        total, answered = self._totals
        own = np.append(self.sample.items[item].points, np.nan)[self.sample.items[item].codes]
        booklet = self.sample.booklets.codes if self.sample.booklets else 0
        _, center, scale, _ = self._tabulated
        score = self._unscaled(total, np.asarray(answered), own, np.asarray(item))
        return (score - center[item, booklet]) / scale[item, booklet]


def _cells(x: np.ndarray, tables: np.ndarray, points: np.ndarray) -> Cells:
    counts, squares = (tables[0], None) if len(tables) == 1 else tables[1:]
    return Cells(x, counts, squares, np.einsum("ibgck->ibg", tables[0]), np.arange(len(x)), points)


def _given(sample: Sample, common_grid: bool, bins: int | None) -> Cells:
    """Cells of the sample's own matching variable. A continuous one has about one person a cell."""
    assert sample.match is not None
    (booklets, groups, categories), items = sample.shape, len(sample.items)
    strata = booklets * groups
    grid, value = distinct_values(sample.match, None, bins)
    if common_grid or len(grid) <= _COMMON_GRID:
        cell, size = value, padding.bucket(len(grid))
        check_size(items, strata, size, categories)
        x = np.broadcast_to(grid[np.minimum(np.arange(size), len(grid) - 1)], (strata, size))
    else:
        keys, key = counting.occupied(
            sample.strata.astype(np.int64) * len(grid) + value, strata * len(grid)
        )
        place = np.arange(len(keys)) - np.searchsorted(keys, keys // len(grid) * len(grid))
        cell, size = place[key], padding.bucket(int(place.max()) + 1)
        check_size(items, strata, size, categories)
        x = np.full((strata, size), grid[-1])
        x[keys // len(grid), place] = grid[keys % len(grid)]
    key = sample.strata.astype(np.int64) * size + cell
    powers = counting.powers(sample.design.weights)
    tables = np.empty((len(powers), items, strata * size, categories))
    step = max((1 << 20) // (strata * size), 1)
    for table, weights in zip(tables, powers):
        for first in range(0, items, step):
            some = slice(first, first + step)
            table[some] = counting.count(
                sample.items[some], key, strata * size, categories, weights
            )[..., :-1]
    shape = (items, booklets, groups, size)
    x = np.broadcast_to(x.reshape(shape[1:]), shape)
    return _cells(x, tables.reshape(-1, *shape, categories), _points(sample))
