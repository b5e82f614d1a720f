"""Cells of a matching variable that the sample holds. A continuous one has one for each person."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.core import padding
from jaxdif.data import counting
from jaxdif.data.cells import Cells, check_size, distinct_values, padded
from jaxdif.data.sample import Sample

_COMMON_GRID = 256
"""With more distinct matching values than this, strata may each have their own cells."""
_ENTRIES_AT_ONCE = 1 << 20
"""Items times keys that are counted in one call, which bounds its temporary tables."""


class MatchingGrid(NamedTuple):
    """The matching value of each cell, and each person's place in that table, flattened."""

    x: Float[np.ndarray, "strata cells"]
    places: Int[np.ndarray, " people"]


def matching_grid(sample: Sample, common_grid: bool, bins: int | None) -> MatchingGrid:
    """The arguments are those of `Matching`."""
    assert sample.match is not None
    booklets, groups, categories = sample.shape
    strata = booklets * groups
    values, cell = distinct_values(sample.match, None, bins)
    if common_grid or len(values) <= _COMMON_GRID:
        size = padding.bucket(len(values))
        check_size(len(sample.items), strata, size, categories)
        x = np.broadcast_to(padded(values, size), (strata, size))
    else:
        x, cell = _grid_of_each_stratum(sample, values, cell)
    return MatchingGrid(x, sample.strata.astype(np.int64) * x.shape[1] + cell)


def grid_cells(sample: Sample, grid: MatchingGrid) -> Cells:
    booklets, groups, categories = sample.shape
    tables = _count_answers(sample, grid.places, grid.x.size)
    shape = (len(sample.items), booklets, groups, grid.x.shape[1])
    x = np.broadcast_to(grid.x.reshape(shape[1:]), shape)
    return Cells.of(x, tables.reshape(-1, *shape, categories), sample.points)


def _grid_of_each_stratum(
    sample: Sample, grid: Float[np.ndarray, " values"], place: Int[np.ndarray, " people"]
) -> tuple[Float[np.ndarray, "strata cells"], Int[np.ndarray, " people"]]:
    """Cells for just the values that occur in each stratum, and each person's cell in theirs."""
    booklets, groups, categories = sample.shape
    strata = booklets * groups
    pair_codes = sample.strata.astype(np.int64) * len(grid) + place
    pairs, pair_of_person = counting.occupied(pair_codes, strata * len(grid))
    pair_stratum, pair_place = np.divmod(pairs, len(grid))
    # The pairs are sorted by stratum, so a pair's cell is its distance from its stratum's first.
    pair_cell = np.arange(len(pairs)) - np.searchsorted(pair_stratum, pair_stratum)

    cells = padding.bucket(int(pair_cell.max()) + 1)
    check_size(len(sample.items), strata, cells, categories)
    x = np.full((strata, cells), grid[-1])
    x[pair_stratum, pair_cell] = grid[pair_place]
    return x, pair_cell[pair_of_person]


def _count_answers(
    sample: Sample, key: Int[np.ndarray, " people"], keys: int
) -> Float[np.ndarray, "powers items keys categories"]:
    """The answers that were given, by key. The keys may be many, so a few items go at a time."""
    items = len(sample.items)
    categories = sample.shape.categories
    powers = counting.powers(sample.design.weights)
    tables = np.empty((len(powers), items, keys, categories))
    step = max(_ENTRIES_AT_ONCE // keys, 1)
    for table, weights in zip(tables, powers):
        for first in range(0, items, step):
            some = slice(first, first + step)
            with_omitted = counting.count(sample.items[some], key, keys, categories, weights)
            table[some] = with_omitted[..., :-1]
    return tables
