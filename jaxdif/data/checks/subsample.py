"""A subsample of at most 4,096 respondents, on which the item checks run."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Int8

from jaxdif.aliases import Label
from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING, Labels

MOST_PEOPLE = 4096
"""This many people give a correlation to within 0.03."""
_MOST_ANSWERS = 1 << 22
_FEWEST_PEOPLE = 512
"""With very many items the subsample is smaller, but no smaller than this."""
_FEWEST_ANSWERS = 30
"""An item with fewer answers in the subsample, as in a large bank, would show next to nothing."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Scores = Float[np.ndarray, "items people"]


class CheckedAnswers(NamedTuple):
    """The answers that the checks may look at, and each person's group.

    ``respondents`` lists the people whose answers each item's codes are, or is None for all.
    """

    items: dict[Label, Item]
    groups: Labels
    respondents: Mapping[Label, Int[np.ndarray, " answers"]] | None = None

    def table(
        self, rows: np.ndarray | slice, fewest: int
    ) -> tuple[list[Label], Int8[np.ndarray, "items people"]]:
        """Return the items that at least ``fewest`` of these rows answered, and their codes."""
        if self.respondents is None:
            codes = np.array([item.codes[rows] for item in self.items.values()])
            if not fewest:
                return list(self.items), codes
            is_kept = np.count_nonzero(codes >= 0, axis=1) >= fewest
            return [name for name, kept in zip(self.items, is_kept) if kept], codes[is_kept]

        is_taken = np.zeros(len(self.groups.codes), bool)
        is_taken[rows] = True
        column = is_taken.cumsum() - 1
        people = np.count_nonzero(is_taken)
        by_item = {}
        for name, item in self.items.items():
            respondents = self.respondents[name]
            (taken,) = is_taken.take(respondents).nonzero()
            if len(taken) >= fewest and np.count_nonzero(item.codes[taken] >= 0) >= fewest:
                by_item[name] = np.full(people, MISSING, np.int8)
                by_item[name][column[respondents[taken]]] = item.codes[taken]
        return list(by_item), np.array(list(by_item.values()), np.int8).reshape(-1, people)


@dataclasses.dataclass(frozen=True)
class Subsample:
    """The answers of a subsample of the people, to the items that vary among them.

    Attributes
    ----------
    codes, points
        Each answer's category and score. A missing answer scores 0.
    seen
        The mask of the answers that are not missing.
    groups
        Each person's group.
    """

    names: list[Label]
    items: list[Item]
    codes: Int8[np.ndarray, "items people"]
    points: Scores
    seen: Bool[np.ndarray, "items people"]
    groups: Labels

    @classmethod
    def of(cls, evidence: CheckedAnswers) -> Self:
        """Take the subsample, and drop the items that have few answers in it or do not vary."""
        groups = evidence.groups
        rows = rows_for(len(groups.codes), len(evidence.items))
        names, codes = evidence.table(rows, 0 if isinstance(rows, slice) else _FEWEST_ANSWERS)
        # As unsigned, a missing answer is never the lowest.
        varies = codes.max(axis=1) > codes.view(np.uint8).min(axis=1)
        if not varies.all():
            codes = codes[varies]
            names = [name for name, is_kept in zip(names, varies) if is_kept]
        items = [evidence.items[name] for name in names]

        points = (codes > 0).astype(np.float32)
        for row, item in enumerate(items):
            if not item.is_binary:
                points[row] = np.append(item.points, 0)[codes[row]]
        groups = groups._replace(codes=groups.codes[rows])
        return cls(names, items, codes, points, codes >= 0, groups)


def rows_for(people: int, items: int) -> np.ndarray | slice:
    """Return the rows that the subsample takes of a table of this size."""
    return spread_rows(people, max(min(MOST_PEOPLE, _MOST_ANSWERS // items), _FEWEST_PEOPLE))


@functools.lru_cache(4)
def spread_rows(people: int, wanted: int) -> np.ndarray | slice:
    """Return about ``wanted`` rows from all over a table, or all if it has no more.

    Steps of the golden ratio spread evenly, and unlike every k-th row they do not fall in step
    with booklets that are spiralled.
    """
    if people <= wanted:
        return slice(None)
    return np.unique((np.arange(wanted) * _GOLDEN_RATIO % 1 * people).astype(int))


def standardised(points: Scores, seen: Bool[np.ndarray, "items people"]) -> Scores:
    """Return each item's scores with mean 0 and SD 1. Those that are not ``seen`` become 0."""
    if seen.all():
        answers = np.array(points.shape[1], np.float32)
        deviations = points - points.mean(axis=1, keepdims=True)
    else:
        answers = np.maximum(seen.sum(axis=1), 1).astype(np.float32)
        mean = (points * seen).sum(axis=1) / answers
        deviations = (points - mean[:, None]) * seen
    sd = np.sqrt(np.einsum("ip,ip->i", deviations, deviations) / answers)
    deviations *= 1 / np.where(sd > 0, sd, np.inf)[:, None]
    return deviations
