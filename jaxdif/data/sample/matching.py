"""Match people on a test score or on a given variable, and tabulate them."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from jaxdif.core import padding
from jaxdif.data.frames import check_table_size
from jaxdif.data.labels import MISSING
from jaxdif.data.sample import counting
from jaxdif.data.sample.cells import Cells, by_cluster, distinct_values, padded
from jaxdif.data.sample.completion import Completion
from jaxdif.data.sample.replicated import Recounting
from jaxdif.data.sample.sample import Sample
from jaxdif.stats.tables import moments, point_ranges

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_COMMON_GRID = 256
"""With more distinct matching values than this, strata may each have their own cells."""
_ENTRIES_AT_ONCE = 1 << 20
"""One call counts at most this many items times keys, which bounds its temporary tables."""

_STANDARDISED = ("zscore", "rest")
_MOST_RESERVED_CELLS = 1024
"""No more cells than this are set aside for scores that may not occur."""
_SAME_SCORE = 1e-8
"""A person's score may fall short of their cell's by this much, through rounding."""
_HALF_POINT = 0.5
"""The logit of a zero or perfect score is infinite, so those move in by this much."""


class _MatchingGrid(NamedTuple):
    """The matching value of each cell, and each person's position in that table, flattened."""

    x: Float[np.ndarray, "strata cells"]
    places: Int[np.ndarray, " people"]


class _ScoreTable(NamedTuple):
    """A sample tabulated by a test score.

    Attributes
    ----------
    cells
        The counts. Their matching value is x = (score - center) / scale.
    center, scale
        The score's mean and SD, or 0 and 1 if it is not standardised.
    scores
        The score of each cell.
    sizes
        The number of people who have a score, whatever they omitted.
    lowest
        The lowest score in each occupied cell. It is the cell's own, unless that is a range.
    """

    cells: Cells
    center: Float[np.ndarray, "items booklets"]
    scale: Float[np.ndarray, "items booklets"]
    scores: Float[np.ndarray, " cells"]
    sizes: Float[np.ndarray, "booklets groups"]
    lowest: Float[np.ndarray, " occupied"]


@dataclasses.dataclass(frozen=True)
class Matching:
    """One way of matching a sample.

    Attributes
    ----------
    score
        One of `frames.SCORES`, or ``"whole rest"`` for the rest score rounded to whole points and
        not standardised. With None, people are matched on the sample's ``match``.
    scored
        The items that form the score.
    include_tested
        True if an item that is not among those is added to the score on which it is tested.
    common_grid
        True if a cell must have the same matching value in every booklet and group.
    bins
        More distinct values than this are cut into this many ranges of about equally many people.
    """

    sample: Sample
    score: str | None
    scored: Bool[np.ndarray, " items"]
    include_tested: bool = True
    common_grid: bool = True
    bins: int | None = None

    @functools.cached_property
    def studied_item_sign(self) -> Int[np.ndarray, " items"]:
        """Each item's change to the total that it is tested on: added (1), removed (-1) or 0."""
        if self.score in ("rest", "whole rest"):
            return -self.scored.astype(int)
        return (~self.scored & self.include_tested).astype(int)

    @functools.cached_property
    def cells(self) -> Cells:
        """Every item's counts by booklet, group, matching value and answer."""
        if self.score is None:
            cells = _grid_cells(self.sample, self._variable_grid)
        else:
            cells = self._score_table.cells
        if self.sample.design.replicates is not None:
            alike = (self.studied_item_sign == 0) | (self.score is None)
            recounting = Recounting(self.sample, cells.x.shape[-1], self.places, alike)
            sources = recounting.sources(standardised=self.score in _STANDARDISED)
            return dataclasses.replace(cells, replicates=sources)
        if self.sample.design.clusters is None:
            return cells
        matrices = (self._by_cluster(cells, item) for item in range(len(cells)))
        return dataclasses.replace(cells, clusters=np.fromiter(matrices, object))

    @property
    def scores(self) -> Float[np.ndarray, " cells"]:
        """The score of each cell, before it is standardised."""
        return self._score_table.scores

    @property
    def sizes(self) -> Float[np.ndarray, "booklets groups"]:
        """The number of people who have a score."""
        return self._score_table.sizes

    def values(self, item: int) -> Float[np.ndarray, " people"]:
        """Return every person's matching value for one item."""
        if self.sample.match is not None:
            return self.sample.match
        booklet = 0 if self.sample.booklets is None else self.sample.booklets.codes
        table = self._score_table
        return (self._scores_on(item) - table.center[item, booklet]) / table.scale[item, booklet]

    def _scores_on(self, item: int) -> Float[np.ndarray, " people"]:
        """Return every person's `_raw_score` for one item."""
        totals = self._completion.totals(item)
        answers = self.sample.items[item]
        item_points = np.append(answers.points, np.nan)[answers.codes]
        return self._raw_score(
            totals.total, np.asarray(totals.answered), item_points, np.asarray(item)
        )

    @functools.cached_property
    def _variable_grid(self) -> _MatchingGrid:
        return _matching_grid(self.sample, self.common_grid, self.bins)

    @functools.cached_property
    def _completion(self) -> Completion:
        return self.sample.completion(self.scored, self.studied_item_sign)

    def _raw_score(
        self,
        total: Real[np.ndarray, "*#batch"],
        answered: Real[np.ndarray, "*#batch"],
        item_points: Float[np.ndarray, "*#batch"],
        item: Int[np.ndarray, "*#batch"],
    ) -> Float[np.ndarray, "*batch"]:
        """Return the unstandardised score on which ``item`` is tested, or NaN without answers.

        ``total`` and ``answered`` are over the scored items, and ``item_points`` are those on the
        item itself, or NaN. Omissions are completed by then. A booklet's score is stretched to the
        whole test's length: points * items in the score / items answered.
        """
        studied_item_sign = self.studied_item_sign[item]
        is_missing = np.isnan(item_points)
        total = total + studied_item_sign * np.where(is_missing, 0, item_points)
        answered = answered + np.where(is_missing, 0, studied_item_sign)
        length = self.scored.sum() + studied_item_sign
        score = counting.rounded(total * length / np.where(answered > 0, answered, np.nan))
        if self.score == "whole rest":
            return np.rint(score)
        if self.score == "logit":
            return self._logit(score, item)
        return score

    def _logit(
        self, score: Float[np.ndarray, "*batch"], item: Int[np.ndarray, "*#batch"]
    ) -> Float[np.ndarray, "*batch"]:
        """Return log((score - lowest possible) / (highest possible - score))."""
        studied_item_sign = self.studied_item_sign[item]
        fewest_points, most_points = point_ranges(self.sample.points)
        lowest = fewest_points[self.scored].sum() + studied_item_sign * fewest_points[item]
        highest = most_points[self.scored].sum() + studied_item_sign * most_points[item]
        above_lowest = np.maximum(score - lowest, _HALF_POINT)
        below_highest = np.maximum(highest - score, _HALF_POINT)
        return np.log(above_lowest / below_highest)

    @functools.cached_property
    def _score_table(self) -> _ScoreTable:
        points = self.sample.points
        scores, lowest, tables = self._count_by_score(points)
        _, items, booklets, groups, cells, _ = tables.shape
        if self.score in _STANDARDISED:
            weighted = tables[0] if len(tables) == 1 else tables[1]
            # The moments are over all who have a score, even if they omitted the item.
            center, scale = moments(scores, np.einsum("ibgck->ibc", weighted))
        else:
            center = np.zeros((items, booklets, 1))
            scale = np.ones((items, booklets, 1))
        x = (scores - center) / scale
        x = np.broadcast_to(x[:, :, None], (items, booklets, groups, cells))
        without_omitted = np.ascontiguousarray(tables[..., :-1])
        sizes = np.einsum("ibgck->ibg", tables[0]).max(axis=0)
        counted = Cells.of(x, without_omitted, points)
        return _ScoreTable(counted, center[..., 0], scale[..., 0], scores, sizes, lowest)

    def _count_by_score(
        self, points: Float[np.ndarray, "items categories"]
    ) -> tuple[
        Float[np.ndarray, " cells"],
        Float[np.ndarray, " occupied"],
        Float[np.ndarray, "powers items booklets groups cells categories+1"],
    ]:
        """Return the cells' scores, their lowest scores, and the counts (missing answer last).

        A tally's key and an answer settle the score on which that item is tested. So one pass
        over the people serves all items, even though each has a score of its own.
        """
        booklets, groups, categories = self.sample.shape
        items = len(points)
        tally = self.sample.tally(self.scored, self.studied_item_sign)
        people = tally.people
        item_points = np.column_stack([points, np.full(items, np.nan)])
        score = self._raw_score(  # by item, key and answer, as the tally is
            tally.total[:, None],
            tally.answered[:, None],
            item_points[:, None],
            np.arange(items)[:, None, None],
        )
        used = np.nonzero((people > 0) & ~np.isnan(score))
        grid, cell = distinct_values(score[used], people[used], self.bins)
        if not len(grid):
            grid = np.zeros(1)
        lowest = grid
        if self.bins is not None:
            lowest = np.full(len(grid), np.inf)
            np.minimum.at(lowest, cell, score[used])

        # Purification shortens the score. Room for the whole test's keeps every round on one
        # compiled program.
        fewest_points, most_points = point_ranges(points)
        whole_test = int(min((most_points - fewest_points).sum() + 1, _MOST_RESERVED_CELLS))
        cells = padding.bucket(max(len(grid), whole_test))
        shape = (items, booklets * groups, cells, categories + 1)
        check_table_size(*shape)

        item, key, answer = used
        entry = np.ravel_multi_index((item, tally.stratum[key], cell, answer), shape)
        flat = np.stack(
            [np.bincount(entry, table[used], math.prod(shape)) for table in tally.tables]
        )
        tables = flat.reshape(-1, items, booklets, groups, cells, categories + 1)
        return padded(grid, cells), lowest, tables

    def places(self, item: int) -> Int[np.ndarray, " people"]:
        """Return each person's cell in an item's flat table, or its size if they are in none."""
        if self.score is None:
            return self._variable_grid.places
        table = self._score_table
        score = self._scores_on(item)
        cell = np.searchsorted(table.lowest, score + _SAME_SCORE) - 1
        places = self.sample.strata.astype(np.int64) * len(table.scores) + cell
        return np.where(np.isnan(score), table.cells.x[item].size, places)

    def _by_cluster(self, cells: Cells, item: int) -> "csr_array":
        """Return each cluster's weight in each entry of one item's counts."""
        design = self.sample.design
        assert design.clusters is not None
        places = self.places(item)
        codes = self.sample.items[item].codes
        uncounted = (codes == MISSING) | (places == cells.x[item].size)
        entries = np.where(uncounted, MISSING, places * cells.counts.shape[-1] + codes)
        return by_cluster(design.clusters, entries, design.weights, cells.counts[item].size)


# The cells of a given matching variable. A continuous one has a cell for each person.


def _matching_grid(sample: Sample, common_grid: bool, bins: int | None) -> _MatchingGrid:
    """Make the cells of the sample's ``match``. The arguments are those of `Matching`."""
    assert sample.match is not None
    booklets, groups, categories = sample.shape
    strata = booklets * groups
    values, cell = distinct_values(sample.match, None, bins)
    if common_grid or len(values) <= _COMMON_GRID:
        size = padding.bucket(len(values))
        check_table_size(len(sample.items), strata, size, categories)
        x = np.broadcast_to(padded(values, size), (strata, size))
    else:
        x, cell = _grid_of_each_stratum(sample, values, cell)
    return _MatchingGrid(x, sample.strata.astype(np.int64) * x.shape[1] + cell)


def _grid_cells(sample: Sample, grid: _MatchingGrid) -> Cells:
    booklets, groups, categories = sample.shape
    tables = _count_answers(sample, grid.places, grid.x.size)
    shape = (len(sample.items), booklets, groups, grid.x.shape[1])
    x = np.broadcast_to(grid.x.reshape(shape[1:]), shape)
    return Cells.of(x, tables.reshape(-1, *shape, categories), sample.points)


def _grid_of_each_stratum(
    sample: Sample, grid: Float[np.ndarray, " values"], place: Int[np.ndarray, " people"]
) -> tuple[Float[np.ndarray, "strata cells"], Int[np.ndarray, " people"]]:
    """Return cells for just the values that occur in each stratum, and each person's cell."""
    booklets, groups, categories = sample.shape
    strata = booklets * groups
    pair_codes = sample.strata.astype(np.int64) * len(grid) + place
    pairs, pair_of_person = counting.occupied(pair_codes, strata * len(grid))
    pair_stratum, pair_place = np.divmod(pairs, len(grid))
    # The pairs are sorted by stratum, so a pair's cell is its distance from its stratum's first.
    pair_cell = np.arange(len(pairs)) - np.searchsorted(pair_stratum, pair_stratum)

    cells = padding.bucket(int(pair_cell.max()) + 1)
    check_table_size(len(sample.items), strata, cells, categories)
    x = np.full((strata, cells), grid[-1])
    x[pair_stratum, pair_cell] = grid[pair_place]
    return x, pair_cell[pair_of_person]


def _count_answers(
    sample: Sample, key: Int[np.ndarray, " people"], keys: int
) -> Float[np.ndarray, "powers items keys categories"]:
    """Count the answers given, by key. The keys may be many, so a few items go at a time."""
    items = len(sample.items)
    categories = sample.shape.categories
    powers = counting.powers(sample.design.weights)
    tables = np.empty((len(powers), items, keys, categories))
    step = max(_ENTRIES_AT_ONCE // keys, 1)
    for table, weights in zip(tables, powers):
        for first in range(0, items, step):
            chunk = slice(first, first + step)
            with_omitted = counting.count(sample.items[chunk], key, keys, categories, weights)
            table[chunk] = with_omitted[..., :-1]
    return tables
