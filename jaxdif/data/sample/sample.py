"""The `Sample`: the people and items that an analysis uses, and a count of the rows dropped."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Int8

from jaxdif.aliases import Label, Names
from jaxdif.data.items import Choices, Item, is_informative
from jaxdif.data.labels import MISSING, Labels
from jaxdif.data.sample import counting
from jaxdif.data.sample.cells import Cells, distinct_values
from jaxdif.data.sample.completion import Completion, ItemCurves
from jaxdif.data.sample.counting import Tally, Totals
from jaxdif.runtime.spool import is_spooled, spooled_zeros
from jaxdif.stats.design import SamplingDesign

_ENTRIES_AT_ONCE = 1 << 22
"""The fine counts of a block of items take 32 MB."""
_FEW_GROUPS = 16
"""Up to this many groups, a fast count for each beats one slow count for all."""


class TableShape(NamedTuple):
    """The numbers of booklets, groups and categories in a sample's tables.

    A sample without booklets has 1. The categories are those of the longest item, and at least 2.
    """

    booklets: int
    groups: int
    categories: int


@dataclasses.dataclass(frozen=True)
class Sample:
    """The people and items of one analysis.

    Attributes
    ----------
    names, items
        The items' names and their answers.
    groups
        Each person's group. The first is the reference.
    booklets
        Each person's booklet, if there are booklets.
    design
        The weights, which have mean 1, and the clusters or replicate weights.
    match
        The user's matching variable, or None to match on a test score.
    index
        The row labels of the whole input, dropped rows included.
    covariates
        The covariates, with a row a person, if the method has any.
    plausible
        All plausible values, with a row a person, if ``match`` is only the first of several.
    group_column
        The name of the group's column, or None if a vector was given.
    warnings, item_warnings
        The warnings for the method to raise: about the rows, and from the checks of the items.
    choices
        The decisions that the coding inferred from the answers.
    item_curves
        The curves that complete the scores of people with omissions, once they are fitted.
    rows
        The positions in the input of the people kept, or None if all are.
    dropped
        The number of dropped rows, by cause.
    """

    lists_answers: ClassVar[bool] = False
    """True if an item has codes only for the people who were given it; see `respondents`."""

    names: list[Label]
    items: list[Item]
    groups: Labels
    booklets: Labels | None
    design: SamplingDesign
    match: Float[np.ndarray, " people"] | None
    index: pd.Index
    covariates: pd.DataFrame | None = None
    plausible: pd.DataFrame | None = None
    group_column: Label | None = None
    warnings: list[str] = dataclasses.field(default_factory=list)
    item_warnings: list[str] = dataclasses.field(default_factory=list)
    choices: Choices = dataclasses.field(default_factory=dict)
    item_curves: ItemCurves | None = None
    rows: Int[np.ndarray, " people"] | None = None
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.groups.codes)

    @functools.cached_property
    def shape(self) -> TableShape:
        """The numbers of booklets, groups and categories."""
        booklets = 1 if self.booklets is None else len(self.booklets.names)
        categories = max(len(item.categories) for item in self.items)
        return TableShape(booklets, len(self.groups.names), max(categories, 2))

    @property
    def strata(self) -> Int[np.ndarray, " people"]:
        """Each person's group within their booklet, as one code: booklet * groups + group."""
        if self.booklets is None:
            return self.groups.codes
        return self.booklets.codes.astype(np.int32) * len(self.groups.names) + self.groups.codes

    @property
    def sizes(self) -> list[int]:
        """The number of people in each group."""
        groups = len(self.groups.names)
        if groups > _FEW_GROUPS:
            return np.bincount(self.groups.codes, minlength=groups).tolist()
        return [int(np.count_nonzero(self.groups.codes == group)) for group in range(groups)]

    @property
    def answers(self) -> Int[np.ndarray, " items"]:
        """The number of answers to each item."""
        counts = [
            len(self) if item.complete else np.count_nonzero(item.codes >= 0) for item in self.items
        ]
        return np.array(counts)

    def respondents(self, item: int) -> Int[np.ndarray, " answers"] | slice:
        """Return the people whose answers this item's ``codes`` hold. In wide data that is all."""
        return slice(None)

    def answered_any(self) -> Bool[np.ndarray, " people"]:
        """Return a mask of the people who answered at least one item."""
        if any(item.complete for item in self.items):
            return np.ones(len(self), bool)
        answered = np.zeros(len(self), bool)
        for item in self.items:
            answered |= item.codes != MISSING
        return answered

    def with_items(self, items: Iterable[Item]) -> Self:
        """Return the sample with all its items replaced. Spooled ones go to disk one by one."""
        if not is_spooled(self.items[0].codes):
            return dataclasses.replace(self, items=list(items))
        spooled: list[Item] = []
        for item in items:
            if not spooled:
                table = spooled_zeros((len(self.items), len(item.codes)), np.int8)
            codes = table[len(spooled)]
            codes[:] = item.codes
            spooled.append(item._replace(codes=codes))
        return dataclasses.replace(self, items=spooled)

    def informative(self, needed: Bool[np.ndarray, " groups"]) -> Bool[np.ndarray, " items"]:
        """Return a mask of the items that vary, and that every ``needed`` group answered."""
        return np.array([is_informative(item, self.groups.codes, needed) for item in self.items])

    @functools.cached_property
    def points(self) -> Float[np.ndarray, "items categories"]:
        """The score of each category of each item, with NaN past an item's last."""
        points = np.full((len(self.items), self.shape.categories), np.nan)
        for row, item in zip(points, self.items):
            row[: len(item.points)] = item.points
        return points

    def completion(
        self, scored: Bool[np.ndarray, " items"], studied_item_sign: Int[np.ndarray, " items"]
    ) -> Completion:
        """Return the `Completion` that gives everyone's totals on the ``scored`` items."""
        return Completion(self.items, self.booklets, scored, studied_item_sign, self.item_curves)

    def tally(
        self,
        scored: Bool[np.ndarray, " items"],
        studied_item_sign: Int[np.ndarray, " items"] | None = None,
    ) -> Tally:
        """Count all answers by stratum and total on the ``scored`` items. See `Completion`."""
        booklets, groups, categories = self.shape
        strata = self.strata
        if studied_item_sign is None:
            studied_item_sign = np.zeros(len(self.items), int)
        completion = self.completion(scored, studied_item_sign)

        def count(places: Sequence[int], totals: Totals) -> Tally:
            items = [self.items[place] for place in places]
            weights = self.design.weights
            return counting.tally(items, totals, strata, booklets * groups, categories, weights)

        if not (completion.has_omissions and studied_item_sign.any()):
            return count(range(len(self.items)), completion.totals())

        # An item that changes its own score also changes what omissions are completed with.
        places = [[place] for place in np.flatnonzero(studied_item_sign).tolist()]
        parts = [count([item], completion.totals(item)) for (item,) in places]
        if not studied_item_sign.all():
            places.append(np.flatnonzero(studied_item_sign == 0).tolist())
            parts.append(count(places[-1], completion.totals()))
        keys, key_places = counting.common_keys([part.keys for part in parts])
        joined = Tally.empty(keys, parts[0], len(self.items), categories)
        for items, part_keys, part in zip(places, key_places, parts):
            joined.tables[:, np.array(items)[:, None], part_keys] = part.tables
        return joined

    def matrix(self) -> Int8[np.ndarray, "people items"]:
        """Return the category codes of all items."""
        return np.stack([item.codes for item in self.items], axis=1)

    def without(self, causes: dict[str, Bool[np.ndarray, " people"]]) -> Self:
        """Drop the people in these masks. Each is counted under the first cause that applies."""
        keep = np.ones(len(self), bool)
        dropped = dict(self.dropped)
        for cause, lost in causes.items():
            count = int(np.count_nonzero(lost & keep))
            if count:
                keep &= ~lost
                dropped[cause] = dropped.get(cause, 0) + count
        if dropped == self.dropped:
            return self
        return dataclasses.replace(self.take(keep), dropped=dropped)

    def without_groups(self, left_out: dict[str, list[Label]]) -> Self:
        """Drop the groups that are listed under each cause."""
        if not left_out:
            return self
        return self.without({cause: self.groups.among(names) for cause, names in left_out.items()})

    def take(self, keep: Bool[np.ndarray, " people"]) -> Self:
        """Return the sample of the people in a mask."""
        return self._take_people(keep).with_items(item.take(keep) for item in self.items)

    def _take_people(self, keep: Bool[np.ndarray, " people"]) -> Self:
        """Subset every field about people, but not the items."""
        return dataclasses.replace(
            self,
            groups=self.groups.take(keep),
            booklets=None if self.booklets is None else self.booklets.take(keep),
            design=self.design.take(keep),
            match=None if self.match is None else self.match[keep],
            covariates=None if self.covariates is None else self.covariates[keep],
            plausible=None if self.plausible is None else self.plausible[keep],
            rows=np.flatnonzero(keep) if self.rows is None else self.rows[keep],
        )

    def aligned(self, values: Float[np.ndarray, "people columns"], columns: Names) -> pd.DataFrame:
        """Return the kept people's values on the input's rows, with NaN in the dropped rows."""
        if self.rows is None:
            return pd.DataFrame(values, self.index, columns)
        everyone = np.full((len(self.index), values.shape[1]), np.nan)
        everyone[self.rows] = values
        return pd.DataFrame(everyone, self.index, columns)


def describe(dropped: dict[str, int]) -> str:
    """Return the counts of dropped rows in words."""
    phrases = []
    for cause, count in dropped.items():
        rows = "row" if count == 1 else "rows"
        phrases.append(f"{count:,} {rows} with {cause}")
    return ", ".join(phrases)


def cells_by_matching_value(
    sample: Sample, scores: Float[np.ndarray, " people"], bins: int
) -> Iterator[Cells]:
    """Yield the response counts in at most ``bins`` bins of the scores, by block of items."""
    values, cell = distinct_values(scores, None, bins)
    _, groups, categories = sample.shape
    first_entry = (sample.groups.codes.astype(np.intp) * len(values) + cell) * categories
    step = max(_ENTRIES_AT_ONCE // (groups * len(values) * categories), 1)
    answered = np.flatnonzero(sample.answers)
    for block in np.split(answered, range(step, len(answered), step)):
        yield _count_block(sample, block, first_entry, values)


def _count_block(
    sample: Sample,
    block: Int[np.ndarray, " block"],
    first_entry: Int[np.ndarray, " people"],
    bin_values: Float[np.ndarray, " cells"],
) -> Cells:
    """Count a block's responses. ``first_entry`` is each person's flat index of category 0."""
    _, groups, categories = sample.shape
    weights = sample.design.weights
    counts = np.empty((len(block), 1, groups, len(bin_values), categories))
    for table, item in zip(counts, block):
        codes = sample.items[item].codes
        respondents = sample.respondents(item)
        given = codes != MISSING
        entries = (first_entry[respondents] + codes)[given]
        item_weights = None if weights is None else weights[respondents][given]
        table[...] = np.bincount(entries, item_weights, table.size).reshape(table.shape)
    return Cells(
        x=np.broadcast_to(bin_values, counts.shape[:-1]),
        counts=counts,
        squares=None,
        people=counts.sum(axis=(-2, -1)),
        item=block,
        points=sample.points[block],
    )
