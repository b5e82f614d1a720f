"""Data larger than memory, as a sample that holds only the sum of its chunks' tallies."""

import collections
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Label
from jaxdif.data import groups, labels
from jaxdif.data.checks import pipeline as checks
from jaxdif.data.checks import subsample
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.groups import GroupChoice
from jaxdif.data.io.chunks import NeedsWholeTable
from jaxdif.data.items import Choices, Item
from jaxdif.data.labels import MISSING, Labels
from jaxdif.data.sample import counting
from jaxdif.data.sample.chunk_passes import Chunk, SumScoreRule, check_same_items, tally_chunks
from jaxdif.data.sample.counting import Tally
from jaxdif.data.sample.sample import Sample, describe
from jaxdif.data.sample.wide import most_group_labels, wide_sample
from jaxdif.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stream(Sample):
    """A sample that holds no people, and reads them again for each new score.

    Attributes
    ----------
    read_again
        A function that makes one more pass over the data.
    first_scored
        The items that the first pass scored.
    first_pass
        The chunks of the first pass that have usable rows.
    """

    read_again: Callable[[SumScoreRule], list[Chunk]]
    first_scored: Bool[np.ndarray, " items"]
    first_pass: list[Chunk]

    def __len__(self) -> int:
        return sum(self.sizes)

    @property
    def sizes(self) -> list[int]:
        by_name = _group_sizes(self.first_pass)
        return [by_name[name] for name in self.groups.names]

    @functools.cached_property
    def _margins(self) -> Float[np.ndarray, "items groups categories"]:
        """The number of people who gave each answer."""
        tally = self._summed(self.first_pass)
        count = len(self.groups.names)
        key_is_of_group = np.eye(count)[tally.stratum % count]
        people_who_answered = tally.people[..., :MISSING]
        return np.einsum("juk,ug->jgk", people_who_answered, key_is_of_group)

    @property
    def answers(self) -> Float[np.ndarray, " items"]:
        return self._margins.sum(axis=(1, 2))

    def informative(self, needed: Bool[np.ndarray, " groups"]) -> Bool[np.ndarray, " items"]:
        by_category = self._margins.sum(axis=1)
        by_group = self._margins.sum(axis=2)
        varies = np.count_nonzero(by_category, axis=1) > 1
        return varies & by_group[:, needed].all(axis=1)

    def tally(
        self,
        scored: Bool[np.ndarray, " items"],
        studied_item_sign: Int[np.ndarray, " items"] | None = None,
    ) -> Tally:
        """Sum the chunks' tallies, each of which has its own keys and categories."""
        if self.item_curves is None and np.array_equal(scored, self.first_scored):
            return self._summed(self.first_pass)
        return self._summed(
            self.read_again(SumScoreRule(scored, studied_item_sign, self.item_curves))
        )

    def _summed(self, read: list[Chunk]) -> Tally:
        tallies = [(chunk.outline, chunk.tally) for chunk in read if chunk.tally is not None]
        keys_by_chunk = [self._keys(outline, tally) for outline, tally in tallies]
        keys, places_by_chunk = counting.common_keys(keys_by_chunk)

        _, first_tally = tallies[0]
        summed = Tally.empty(keys, first_tally, len(self.items), self.shape.categories)
        tables = summed.tables
        for (outline, tally), places in zip(tallies, places_by_chunk):
            for j, (item, in_chunk) in enumerate(zip(self.items, outline.items)):
                source = [*range(len(in_chunk.categories)), MISSING]
                target = [*_positions(in_chunk.categories, item.categories), MISSING]
                tables[:, j, places[:, None], target] += tally.tables[:, j][..., source]

        # Only now can the weights be given mean 1. Table p sums their p-th powers.
        mean_weight = sum(chunk.weight for chunk in read) / len(self)
        tables /= mean_weight ** np.arange(len(tables))[:, None, None, None]
        return summed

    def _keys(self, outline: Sample, tally: Tally) -> Float[np.ndarray, "keys 3"]:
        """Return a chunk's keys (stratum, total, answers), with the whole sample's strata."""
        chunk_groups = _positions(outline.groups.names, self.groups.names)
        booklets = [0]
        if self.booklets is not None and outline.booklets is not None:
            booklets = _positions(outline.booklets.names, self.booklets.names)
        first_of_booklet = np.array(booklets) * len(self.groups.names)
        strata = np.add.outer(first_of_booklet, chunk_groups).ravel()
        return np.column_stack([strata[tally.stratum], tally.total, tally.answered])


def streamed_sample(data: Frame, group: Column, selection: Selection, kind: ItemKind) -> Stream:
    """Tally a Dask frame or a file. Raise `NeedsWholeTable` if its chunks are not coded alike."""
    one_pass = functools.partial(tally_chunks, data, group, selection, kind)
    read = one_pass({}, None)
    chosen = _choose_groups(_usable(read), group, selection)
    if chosen.left_out:  # only the sizes in all chunks together could tell
        read = one_pass(chosen.left_out, None)
    usable = _usable(read)
    outlines = [chunk.outline for chunk in usable]
    first = outlines[0]
    if not _agree([chunk.outline.choices for chunk in read]):
        raise NeedsWholeTable

    chunk_booklets = [outline.booklets for outline in outlines if outline.booklets is not None]
    booklets = (
        _merged_labels(chunk_booklets, "booklets", limits.BOOKLETS) if chunk_booklets else None
    )
    items = [
        _merged_item([outline.items[j] for outline in outlines], name)
        for j, name in enumerate(first.names)
    ]
    item_warnings = checks.about_categories(dict(zip(first.names, items)), selection)
    excerpt = wide_sample(_excerpt(usable), group, selection, kind, extent="excerpt")
    item_warnings += excerpt.item_warnings
    warnings = dict.fromkeys(warning for outline in outlines for warning in outline.warnings)
    return Stream(
        names=first.names,
        items=items,
        groups=first.groups._replace(names=chosen.kept),
        booklets=booklets,
        design=first.design,
        match=first.match,
        index=first.index,
        group_column=first.group_column,
        warnings=[*warnings, *chosen.warnings],
        item_warnings=list(dict.fromkeys(item_warnings)),
        dropped=_dropped_rows(read),
        read_again=functools.partial(one_pass, chosen.left_out),
        first_scored=selection.anchors(first.names),
        first_pass=usable,
    )


def _positions(names: list[Label], among: list[Label]) -> list[int]:
    return [among.index(name) for name in names]


def _merged_labels(versions: list[Labels], what: str, most: int, dtype: object = object) -> Labels:
    """Return the names that any chunk has, in the order that the whole column would give them."""
    names = list(dict.fromkeys(name for version in versions for name in version.names))
    keeps_order = isinstance(dtype, pd.CategoricalDtype) and set(names) <= set(dtype.categories)
    column = pd.Series(names, dtype=dtype if keeps_order else object, name=what)
    return labels.distinct(column, what, most)._replace(codes=versions[0].codes)


def _merged_item(versions: Sequence[Item], name: Label) -> Item:
    """Return an item with the categories that any chunk has."""
    points: dict[Label, float] = {}
    for version in versions:
        points.update(zip(version.categories, version.points))
    if len(points) > limits.CATEGORIES:
        raise InputError(
            f"Column {name!r} has over {limits.CATEGORIES} distinct values. If it is no item, "
            "leave it out with exclude."
        )
    direction = -1 if versions[0].is_keyed else 1  # a key earns the most, but comes first
    categories = sorted(
        points, key=lambda category: (direction * points[category], labels.sort_key(category))
    )
    return versions[0]._replace(
        categories=categories,
        points=np.array([points[category] for category in categories]),
        complete=all(version.complete for version in versions),
    )


def _group_sizes(read: list[Chunk]) -> dict[Label, int]:
    by_name: collections.Counter[Label] = collections.Counter()
    for chunk in read:
        by_name.update(dict(zip(chunk.outline.groups.names, chunk.sizes)))
    return by_name


def _usable(read: list[Chunk]) -> list[Chunk]:
    """Return the chunks that have rows left. Refuse data that have none."""
    usable = [chunk for chunk in read if chunk.tally is not None]
    if not usable:
        causes = describe(_dropped_rows(read)) or "the data have none"
        raise InputError(f"No rows are left: {causes}.")
    for chunk in usable:
        check_same_items(chunk.outline.names, usable[0].outline.names)
    return usable


def _excerpt(usable: list[Chunk]) -> pd.DataFrame:
    """Take rows from all chunks. One chunk of a sorted file would make items look unrelated."""
    rows_a_chunk = math.ceil(subsample.MOST_PEOPLE / len(usable))
    excerpts = [chunk.excerpt for chunk in usable if chunk.excerpt is not None]
    return pd.concat(
        [rows.iloc[subsample.spread_rows(len(rows), rows_a_chunk)] for rows in excerpts]
    )


def _agree(choices_by_chunk: list[Choices]) -> bool:
    """Return whether chunks were coded alike. Small or sorted ones may lack levels or items."""
    settled: Choices = {}
    for choices in choices_by_chunk:
        for topic, choice in choices.items():
            if settled.setdefault(topic, choice) != choice:
                return False
    return True


def _choose_groups(usable: list[Chunk], column: Label, selection: Selection) -> GroupChoice:
    chunk_groups = [chunk.outline.groups for chunk in usable]
    most = most_group_labels(selection)
    in_order = _merged_labels(chunk_groups, "groups", most, usable[0].group_dtype).names
    sizes = _group_sizes(usable)
    return groups.choose({name: sizes[name] for name in in_order}, column, selection, grouped=True)


def _dropped_rows(read: list[Chunk]) -> dict[str, int]:
    by_cause: collections.Counter[str] = collections.Counter()
    for chunk in read:
        by_cause.update(chunk.outline.dropped)
    return dict(by_cause)
