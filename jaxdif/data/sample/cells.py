"""Cell counts: for each item, how many people of each booklet, group and score gave each answer."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxdif.core import padding
from jaxdif.stats.design import Replicates
from jaxdif.stats.tables import moments

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK_ENTRIES = 1 << 22
"""A block of this many counts takes 32 MB, which bounds the temporary arrays of a statistic."""


@dataclasses.dataclass(frozen=True)
class ReplicateSource:
    """The means to count one row of `Cells` under replicate weights.

    Attributes
    ----------
    count
        A function from a slice of the replicates to their counts by booklet, group, cell and
        answer. It has all of the sample's groups, and the missing answer as a last category.
    replicates
        The sample's replicate weights.
    groups
        The groups that the row has.
    standardised
        True if the matching value has mean 0 and SD 1, and so has them in each replicate too.
    """

    count: Callable[[slice], np.ndarray]
    replicates: Replicates
    groups: Int[np.ndarray, " groups"]
    standardised: bool


@dataclasses.dataclass(frozen=True)
class Cells:
    """All that an observed-score method knows of the data. Rows are items, of any data sets.

    Every field has the rows as its first axis, so that `take` and `stacked` treat all alike.

    Attributes
    ----------
    x
        The matching value of each cell. It rises over the occupied cells.
    counts, squares
        The sums of the weights, and of their squares. ``squares`` is None without weights.
    people
        The number of people who answered, whatever their weights.
    item
        Each row's position among the sample's items.
    points
        The score of each category, with NaN past an item's last.
    clusters
        None if people are independent. Otherwise an array of objects, not of numbers: each is a
        sparse matrix from `by_cluster`, with a row for each cluster and a column for each entry
        of the flattened ``counts[row]``. Data sets differ in their numbers of clusters.
    extra
        None, unless a method has put here what it needs for each row but can work out only from
        the whole test. Only that method knows the other axes: SIBTEST has the score's reliability
        by booklet and group, and the delta plot has each item's deltas and the common axis.
    replicates
        None, or for each row a `ReplicateSource`. See `jaxdif.data.sample.replicated`.
    """

    x: Float[np.ndarray, "rows booklets groups cells"]
    counts: Float[np.ndarray, "rows booklets groups cells categories"]
    squares: Float[np.ndarray, "rows booklets groups cells categories"] | None
    people: Float[np.ndarray, "rows booklets groups"]
    item: Int[np.ndarray, " rows"]
    points: Float[np.ndarray, "rows categories"]
    clusters: Shaped[np.ndarray, " rows"] | None = None
    extra: Float[np.ndarray, "rows ..."] | None = None
    replicates: Shaped[np.ndarray, " rows"] | None = None

    @classmethod
    def of(
        cls,
        x: Float[np.ndarray, "items booklets groups cells"],
        tables: Float[np.ndarray, "powers items booklets groups cells categories"],
        points: Float[np.ndarray, "items categories"],
    ) -> Self:
        """Build the cells from tables that sum each of the weights' `counting.powers`."""
        unweighted = tables[0]
        is_weighted = len(tables) > 1
        return cls(
            x=x,
            counts=tables[1] if is_weighted else unweighted,
            squares=tables[2] if is_weighted else None,
            people=np.einsum("ibgck->ibg", unweighted),
            item=np.arange(len(x)),
            points=points,
        )

    @property
    def design_based(self) -> bool:
        """True if there are weights or clusters."""
        return self.squares is not None or self.clusters is not None

    @property
    def design_df(self) -> Float[np.ndarray, " rows"] | None:
        """The degrees of freedom of a variance from replicate weights, if there are any."""
        if self.replicates is None:
            return None
        return np.array([source.replicates.df for source in self.replicates])

    @property
    def factors(self) -> Float[np.ndarray, "rows replicates"]:
        """Each replicate's factor in a variance."""
        assert self.replicates is not None
        return np.array([source.replicates.factors for source in self.replicates])

    def __len__(self) -> int:
        return len(self.item)

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def take(self, rows: slice | np.ndarray) -> Self:
        """Return the rows in a slice, a mask or an array of positions."""
        taken = {name: array[rows] for name, array in self._arrays().items()}
        return dataclasses.replace(self, **taken)

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """Concatenate the rows of several tables of one shape."""
        first = parts[0]
        if len(parts) == 1:
            return first
        joined = {}
        for name in first._arrays():
            joined[name] = np.concatenate([getattr(part, name) for part in parts])
        return dataclasses.replace(first, **joined)

    def only(self, strata: Bool[np.ndarray, "#rows #booklets #groups"]) -> Self:
        """Empty the cells outside a mask. ``clusters`` and ``extra`` stay as they are."""
        if (strata | (self.people == 0)).all():
            return self
        keep = strata[..., None, None]
        return dataclasses.replace(
            self,
            counts=np.where(keep, self.counts, 0),
            squares=None if self.squares is None else np.where(keep, self.squares, 0),
            people=np.where(strata, self.people, 0),
        )

    def with_right(self, right: Float[np.ndarray, "rows booklets groups cells"]) -> Self:
        """Return the cells with the same people, but these counts of right (binary) answers."""
        wrong = self.counts.sum(axis=-1).round() - right
        return dataclasses.replace(self, counts=np.stack([wrong, right], axis=-1))

    def pairs(self) -> Self:
        """Return a two-group table for each row and focal group, the latter running fastest."""
        rows, _, groups, _ = self.x.shape
        if groups == 2:
            return self
        row, both = _pairs(rows, groups)
        clusters = None
        if self.clusters is not None:
            entries = np.arange(self.counts[0].size).reshape(self.counts[0].shape)
            matrices = zip(self.clusters[row], both)
            kept = (matrix[:, entries[:, pair].ravel()] for matrix, pair in matrices)
            clusters = np.fromiter(kept, object)
        replicates = None
        if self.replicates is not None:
            sources = zip(self.replicates[row], both)
            narrowed = (dataclasses.replace(one, groups=one.groups[pair]) for one, pair in sources)
            replicates = np.fromiter(narrowed, object)
        return dataclasses.replace(
            self,
            x=in_pairs(self.x),
            counts=in_pairs(self.counts),
            squares=None if self.squares is None else in_pairs(self.squares),
            people=in_pairs(self.people),
            item=self.item[row],
            points=self.points[row],
            clusters=clusters,
            extra=None if self.extra is None else self.extra[row],
            replicates=replicates,
        )

    def blocks(self) -> Iterator[slice]:
        """Yield slices of the rows that are small enough to compute on at once."""
        size = max(_BLOCK_ENTRIES // self.counts[0].size, 1)
        return (slice(first, first + size) for first in range(0, len(self), size))

    def moments(self) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """Return each row's mean and SD of the matching value. An SD of zero is given as 1."""
        weight = np.einsum("ibgck->ibgc", self.counts)
        mean, sd = moments(self.x.reshape(len(self), -1), weight.reshape(len(self), -1))
        return mean[:, 0], sd[:, 0]


def _pairs(rows: int, groups: int) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, "pairs 2"]]:
    """Return each pair's row, and its reference and focal group."""
    focal = np.tile(np.arange(1, groups), rows)
    return np.arange(rows).repeat(groups - 1), np.column_stack([np.zeros_like(focal), focal])


def in_pairs(array: np.ndarray) -> np.ndarray:
    """Rearrange an array of rows by booklets by groups as `Cells.pairs` does."""
    row, both = _pairs(len(array), array.shape[2])
    # The two index arrays put their axes first, and so the groups before the booklets.
    return np.ascontiguousarray(array[row[:, None], :, both].swapaxes(1, 2))


def stratified(array: np.ndarray) -> np.ndarray:
    """Reshape an array of `Cells` to rows by groups by strata, and by categories if it has any.

    Each booklet's cells become strata of their own.
    """
    rows, _, groups, _, *categories = array.shape
    return array.swapaxes(1, 2).reshape(rows, groups, -1, *categories)


def by_cluster(
    clusters: Int[np.ndarray, " people"],
    entries: Int[np.ndarray, " people"],
    weights: Float[np.ndarray, " people"] | None,
    size: int,
) -> "csr_array":
    """Return each cluster's weight in the ``size`` entries of a flat table, as a sparse matrix.

    ``entries`` holds the entry that each person counts in, and is negative for a missing answer.
    """
    from scipy import sparse  # slow to import, and only clusters need it

    # A missing answer adds nothing to the first entry.
    added = np.where(entries >= 0, 1.0 if weights is None else weights, 0.0)
    columns = np.maximum(entries, 0)
    return sparse.csr_array((added, (clusters, columns)), (clusters.max() + 1, size))


def distinct_values(
    values: Float[np.ndarray, " entries"],
    weights: Float[np.ndarray, " entries"] | None,
    most: int | None,
) -> tuple[Float[np.ndarray, " distinct"], Int[np.ndarray, " entries"]]:
    """Return the sorted distinct values, and each entry's position among them.

    More than ``most`` are merged into ranges of about equal weight, each at its mean.
    """
    grid, place = np.unique(values, return_inverse=True)
    if most is None or len(grid) <= most:
        return grid, place
    weight = np.bincount(place, weights)
    percentile_rank = (weight.cumsum() - weight / 2) / weight.sum()
    # A heavy value spans several ranges, so those that stay empty are closed up.
    _, merged = np.unique((percentile_rank * most).astype(int), return_inverse=True)
    means = np.bincount(merged, weight * grid) / np.bincount(merged, weight)
    return means, merged[place]


def padded(grid: Float[np.ndarray, " values"], cells: int) -> Float[np.ndarray, " cells"]:
    """Pad the matching values by repeating the last one in the spare cells."""
    return padding.pad(grid, 0, cells, grid[-1])
