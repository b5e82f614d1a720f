"""Checked responses: the rows and columns that an analysis uses, and a count of the rows that it cannot."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxdif.data import counting
from jaxdif.data.counting import Tally
from jaxdif.data.items import Item, is_informative
from jaxdif.data.labels import Labels
from jaxdif.inference.design import SamplingDesign


@dataclasses.dataclass(frozen=True)
class Sample:
    """The people and items of one analysis. The first group is the reference.

    ``rows`` holds the positions in the input of the people kept, or None if all are, and ``dropped``
    counts the others by cause. The design's weights have mean 1.
    """

    names: list[Hashable]
    items: list[Item]
    groups: Labels
    booklets: Labels | None
    design: SamplingDesign
    match: np.ndarray | None
    index: pd.Index
    covariates: pd.DataFrame | None = None
    group_column: Any = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    rows: np.ndarray | None = None
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.groups.codes)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of booklets, groups and categories."""
        booklets = len(self.booklets.names) if self.booklets else 1
        return (
            booklets,
            len(self.groups.names),
            max(2, *(len(item.categories) for item in self.items)),
        )

    @property
    def strata(self) -> np.ndarray:
        """Each person's group within their booklet, as one code."""
        if self.booklets is None:
            return self.groups.codes
        return self.booklets.codes.astype(np.int32) * len(self.groups.names) + self.groups.codes

    @property
    def sizes(self) -> list[int]:
        """The number of people in each group."""
        return [
            int(np.count_nonzero(self.groups.codes == g)) for g in range(len(self.groups.names))
        ]

    @property
    def answers(self) -> np.ndarray:
        """The number of answers to each item."""
        return np.array(
            [
                len(self) if item.complete else np.count_nonzero(item.codes >= 0)
                for item in self.items
            ]
        )

    def informative(self, needed: np.ndarray) -> np.ndarray:
        """The items whose answers vary, and that every group in the mask ``needed`` saw."""
        return np.array([is_informative(item, self.groups.codes, needed) for item in self.items])

    def tally(self, scored: np.ndarray) -> Tally:
        """One pass over the people, with a score on these items."""
        booklets, groups, categories = self.shape
        return counting.tally(
            self.items, scored, self.strata, booklets * groups, categories, self.design.weights
        )

    def matrix(self) -> np.ndarray:
        """The category codes as people by items."""
        return np.stack([item.codes for item in self.items], axis=1)

    def without(self, causes: dict[str, np.ndarray]) -> Self:
        """The sample less some people. Each is counted under the first cause that applies."""
        keep, dropped = np.ones(len(self), bool), dict(self.dropped)
        for cause, lost in causes.items():
            if count := int(np.count_nonzero(lost & keep)):
                keep &= ~lost
                dropped[cause] = dropped.get(cause, 0) + count
        if dropped == self.dropped:
            return self
        return dataclasses.replace(self.take(keep), dropped=dropped)

    def take(self, keep: np.ndarray) -> Self:
        """The people in a mask."""
        return dataclasses.replace(
            self,
            items=[item.take(keep) for item in self.items],
            groups=self.groups.take(keep),
            booklets=self.booklets and self.booklets.take(keep),
            design=self.design.take(keep),
            match=None if self.match is None else self.match[keep],
            covariates=None if self.covariates is None else self.covariates[keep],
            rows=np.flatnonzero(keep) if self.rows is None else self.rows[keep],
        )

    def aligned(self, values: np.ndarray, columns: Any) -> pd.DataFrame:
        """Values for the people kept as a frame on the input's rows, with NaN in the dropped ones."""
        if self.rows is not None:
            everyone = np.full((len(self.index), values.shape[1]), np.nan)
            everyone[self.rows] = values
            values = everyone
        return pd.DataFrame(values, self.index, columns)


def describe(dropped: dict[str, int]) -> str:
    """The dropped rows, in words."""
    return ", ".join(
        f"{n:,} {'row' if n == 1 else 'rows'} with {cause}" for cause, n in dropped.items()
    )
