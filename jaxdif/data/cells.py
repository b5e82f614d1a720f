"""Cell counts: for each item, how many people of each booklet, group and score gave each answer."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from jaxdif import limits
from jaxdif.errors import InputError
from jaxdif.inference.tables import moments

_BLOCK_ENTRIES = 1 << 22


@dataclasses.dataclass(frozen=True)
class Cells:
    """All that a score-based method knows of the data. Rows are items, possibly of many data sets.

    Attributes
    ----------
    x
        The matching value of each cell. It rises over the occupied cells.
    counts, squares
        The sums of the weights, and of their squares. ``squares`` is None without weights.
    people
        How many people answered, whatever their weights.
    item
        Each row's position among the sample's items.
    points
        What each category earns; NaN past an item's last.
    clusters
        For each row, a sparse matrix of every cluster's weight in each entry of ``counts``.
    extra
        What a method has worked out for each row from the whole test, such as the score's reliability.
    """

    x: Float[np.ndarray, "rows booklets groups cells"]
    counts: Float[np.ndarray, "rows booklets groups cells categories"]
    squares: Float[np.ndarray, "rows booklets groups cells categories"] | None
    people: Float[np.ndarray, "rows booklets groups"]
    item: Int[np.ndarray, " rows"]
    points: Float[np.ndarray, "rows categories"]
    clusters: np.ndarray | None = None
    extra: Float[np.ndarray, "rows ..."] | None = None

    @property
    def design_based(self) -> bool:
        return self.squares is not None or self.clusters is not None

    def __len__(self) -> int:
        return len(self.item)

    def take(self, rows: Any) -> Self:
        """Some rows."""
        arrays = {name: array[rows] for name, array in vars(self).items() if array is not None}
        return dataclasses.replace(self, **arrays)

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """The rows of several tables of one shape."""
        if len(parts) == 1:
            return parts[0]
        names = [name for name, array in vars(parts[0]).items() if array is not None]
        return dataclasses.replace(
            parts[0], **{name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        )

    def only(self, strata: np.ndarray) -> Self:
        """The same cells, emptied outside a mask of rows, booklets and groups."""
        if (strata | (self.people == 0)).all():
            return self
        keep = strata[..., None, None]
        squares = None if self.squares is None else self.squares * keep
        return dataclasses.replace(
            self, counts=self.counts * keep, squares=squares, people=self.people * strata
        )

    def blocks(self) -> Iterator[slice]:
        """Slices of the rows that are small enough to compute on at once."""
        size = max(_BLOCK_ENTRIES // self.counts[0].size, 1)
        return (slice(first, first + size) for first in range(0, len(self), size))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's mean and SD of the matching value. An SD of zero is given as 1."""
        mean, sd = moments(
            self.x.reshape(len(self), -1),
            np.einsum("ibgck->ibgc", self.counts).reshape(len(self), -1),
        )
        return mean[:, 0], sd[:, 0]


def by_cluster(
    clusters: np.ndarray, entries: np.ndarray, weights: np.ndarray | None, size: int
) -> Any:
    """A sparse matrix of each cluster's weight in each entry of a table. A negative entry is a missing answer."""
    from scipy import sparse

    weights = (entries >= 0) * (1.0 if weights is None else weights)
    return sparse.csr_array(
        (weights, (clusters, np.maximum(entries, 0))), (clusters.max() + 1, size)
    )


def distinct_values(
    values: np.ndarray, weights: np.ndarray | None, most: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct values and each entry's place among them.

    More than ``most`` are merged into ranges of about equal weight, each at its mean.
    """
    grid, place = np.unique(values, return_inverse=True)
    if most is None or len(grid) <= most:
        return grid, place
    weight = np.bincount(place, weights)
    merged = np.unique(
        ((weight.cumsum() - weight / 2) / weight.sum() * most).astype(int), return_inverse=True
    )[1]
    return np.bincount(merged, weight * grid) / np.bincount(merged, weight), merged[place]


def check_size(*shape: int) -> None:
    """Refuse a table that would exhaust the memory."""
    if (entries := float(np.prod(shape, dtype=float))) > limits.TABLE_ENTRIES:
        raise InputError(
            f"The table of items, groups, matching values and categories would have {entries:,.0f} entries; "
            f"the limit is {limits.TABLE_ENTRIES:,}. Round the matching variable, or pass fewer items at a "
            "time."
        )
