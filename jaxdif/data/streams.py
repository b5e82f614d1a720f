"""Data larger than memory. Each chunk is tallied alone, and the tallies are added up."""

import collections
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import coding, frames, gathering, labels, sample
from jaxdif.data.counting import Tally
from jaxdif.data.files import chunks, reading
from jaxdif.data.items import Item, lowest
from jaxdif.data.labels import Labels
from jaxdif.data.passes import _is_dask, _Part, _part, _parts
from jaxdif.data.sample import Sample
from jaxdif.data.selection import SCORES, ItemKind, Selection
from jaxdif.errors import InputError


def suits(keywords: dict[str, Any]) -> bool:
    """Whether a score-based call has data to stream, and needs nothing but their cell counts."""
    data, match = keywords["data"], keywords.get("match", "zscore")
    if not (_is_dask(data) or (isinstance(data, str | os.PathLike) and chunks.is_large(data))):
        return False
    named = all(frames.is_name(keywords.get(name)) for name in ("group", "weights", "booklet"))
    return (
        named
        and isinstance(match, str)
        and match in SCORES
        and all(keywords.get(name) is None for name in ("cluster", "null"))
    )


def whole(data: Any) -> Any:
    """The data in memory."""
    return (
        data.compute()
        if _is_dask(data)
        else reading.read(data)
        if isinstance(data, str | os.PathLike)
        else data
    )


def _union(names: list[list[Any]], what: str, most: int, dtype: Any = object) -> Labels:
    found = list(dict.fromkeys(name for some in names for name in some))
    if isinstance(dtype, pd.CategoricalDtype) and set(found) <= set(dtype.categories):
        return labels.distinct(pd.Series(found, dtype=dtype, name=what), what, most)
    return labels.distinct(pd.Series(found, dtype=object, name=what), what, most)


def _merged_item(versions: tuple[Item, ...], name: Any) -> Item:
    points = {
        category: value
        for item in versions
        for category, value in zip(item.categories, item.points)
    }
    if len(points) > limits.CATEGORIES:
        raise InputError(
            f"Column {name!r} has over {limits.CATEGORIES} distinct values. If it is no item, leave it out "
            "with exclude."
        )
    sign = -1 if versions[0].is_keyed else 1
    order = sorted(
        points, key=lambda category: (sign * points[category], labels.sort_key(category))
    )
    complete = all(item.complete for item in versions)
    return versions[0]._replace(
        categories=order, points=np.array([points[c] for c in order]), complete=complete
    )


@dataclasses.dataclass(frozen=True)
class Stream(Sample):
    """A sample that holds no people. ``passing(scored)`` reads them all once, and ``first`` is such a pass."""

    passing: Any = None
    first: Any = None

    def __len__(self) -> int:
        return sum(self.sizes)

    @property
    def sizes(self) -> list[int]:
        total: collections.Counter[Any] = collections.Counter()
        for part in self.first[1]:
            total.update(dict(zip(part.empty.groups.names, part.sizes)))
        return [total[name] for name in self.groups.names]

    @functools.cached_property
    def _margins(self) -> np.ndarray:
        """The answers by item, group and category."""
        counted, groups = self.tally(self.first[0]), len(self.groups.names)
        return np.einsum(
            "juk,ug->jgk", counted.tables[0, ..., :-1], np.eye(groups)[counted.stratum % groups]
        )

    @property
    def answers(self) -> np.ndarray:
        return self._margins.sum(axis=(1, 2))

    def informative(self, needed: np.ndarray) -> np.ndarray:
        varies = np.count_nonzero(self._margins.sum(axis=1), axis=1) > 1
        return varies & self._margins.sum(axis=2)[:, needed].all(axis=1)

    def tally(self, scored: np.ndarray) -> Tally:
        parts = (
            self.first[1]
            if np.array_equal(scored, self.first[0])
            else self.passing(functools.partial(_given, scored))
        )
        parts = [part for part in parts if part.tally is not None]
        keys = [
            np.c_[
                self._strata(part.empty)[part.tally.stratum], part.tally.total, part.tally.answered
            ]
            for part in parts
        ]
        distinct, place = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
        tables = np.zeros(
            (len(parts[0].tally.tables), len(self.items), len(distinct), self.shape[2] + 1)
        )
        for part, rows in zip(parts, np.split(place, np.cumsum([*map(len, keys)])[:-1])):
            for j, (item, local) in enumerate(zip(self.items, part.empty.items)):
                own = [*range(len(local.categories)), -1]
                columns = [*map(item.categories.index, local.categories), -1]
                tables[:, j, rows[:, None], columns] += part.tally.tables[:, j][..., own]
        mean = sum(part.weight for part in parts) / len(self)
        tables /= mean ** np.arange(len(tables))[:, None, None, None]
        return Tally(distinct[:, 0].astype(int), distinct[:, 1], distinct[:, 2], tables)

    def _strata(self, local: Sample) -> np.ndarray:
        """The place of each of a chunk's strata among all."""
        groups = np.array([*map(self.groups.names.index, local.groups.names)])
        booklets = (
            [*map(self.booklets.names.index, local.booklets.names)]
            if self.booklets and local.booklets
            else [0]
        )
        return np.add.outer(np.array(booklets) * len(self.groups.names), groups).ravel()


def _given(scored: np.ndarray, names: list[Any]) -> np.ndarray:
    return scored


def gather(data: Any, group: Any, selection: Selection, kind: ItemKind) -> Sample:
    """A `Stream` of a Dask frame or a file, or else an ordinary sample. ``selection`` is the method's options."""
    if not (_is_dask(data) or isinstance(data, str | os.PathLike)):
        return gathering.gather(data, group, selection, kind)

    def passing(scored: Callable[..., np.ndarray]) -> list[_Part]:
        return _parts(data, functools.partial(_part, group, selection, kind, scored))

    parts = passing(selection.anchors)
    dropped = dict(
        sum((collections.Counter(part.empty.dropped) for part in parts), collections.Counter())
    )
    parts = [part for part in parts if part.tally is not None]
    if not parts:
        raise InputError(f"No rows are left: {sample.describe(dropped) or 'the data have none'}.")
    samples = [part.empty for part in parts]
    first = samples[0]
    if any(other.names != first.names for other in samples):
        raise InputError("The chunks of the data have different columns. Give every column a name.")
    if (
        selection.missing == "wrong"
        and kind == "ordinal"
        and len({lowest(s.items) for s in samples}) > 1
    ):
        # The chunks disagree on what an omitted answer earns.
        return gathering.gather(whole(data), group, selection, kind)
    groups = _union([s.groups.names for s in samples], "groups", limits.GROUPS, parts[0].order)
    booklets = first.booklets and _union(
        [s.booklets.names for s in samples if s.booklets], "booklets", limits.BOOKLETS
    )
    items = [*map(_merged_item, zip(*(s.items for s in samples)), first.names)]
    fields = vars(first) | {
        "items": items,
        "groups": labels.with_reference(groups, group, selection.reference, 2)._replace(
            codes=first.groups.codes
        ),
        "booklets": booklets,
        "dropped": dropped,
        "warnings": coding.doubts(first.names, items, kind == "ordinal", selection)
        + list(dict.fromkeys(warning for s in samples for warning in s.warnings)),
    }
    return Stream(**fields, passing=passing, first=(selection.anchors(first.names), parts))
