"""A few thousand people's answers, which are enough to check any number."""

import dataclasses
import functools
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int8

from jaxdif.aliases import Label
from jaxdif.data.items import Item
from jaxdif.data.labels import Labels

MOST_PEOPLE = 4096
"""They give a correlation to within 0.03."""
_MOST_ANSWERS = 1 << 22
_FEWEST_PEOPLE = 512
"""Of very many items, fewer people are taken, but no fewer than this."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Scores = Float[np.ndarray, "items people"]


@dataclasses.dataclass(frozen=True)
class Glimpse:
    """The items whose answers vary among some of the people.

    Attributes
    ----------
    codes, points
        Each answer's category, and what it earns. A missing answer earns 0.
    seen
        Whether there is an answer.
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
    def of(cls, coded: dict[Label, Item], groups: Labels) -> Self:
        items = list(coded.values())
        wanted = max(min(MOST_PEOPLE, _MOST_ANSWERS // len(items)), _FEWEST_PEOPLE)
        rows = spread_rows(len(items[0].codes), wanted)
        codes = np.array([item.codes[rows] for item in items])
        # As unsigned, a missing answer is never the lowest.
        varies = codes.max(axis=1) > codes.view(np.uint8).min(axis=1)
        names = list(coded)
        if not varies.all():
            codes = codes[varies]
            names = [name for name, is_kept in zip(coded, varies) if is_kept]
            items = [coded[name] for name in names]

        points = (codes > 0).astype(np.float32)
        for row, item in enumerate(items):
            if not item.is_binary:
                points[row] = np.append(item.points, 0)[codes[row]]
        return cls(
            names, items, codes, points, codes >= 0, groups._replace(codes=groups.codes[rows])
        )


@functools.lru_cache(4)
def spread_rows(people: int, wanted: int) -> np.ndarray | slice:
    """All rows, or some from all over the table.

    Steps of the golden ratio spread evenly, and unlike every k-th row they keep no time with
    booklets that are handed out in turn.
    """
    if people <= wanted:
        return slice(None)
    return np.unique((np.arange(wanted) * _GOLDEN_RATIO % 1 * people).astype(int))


def standardised(points: Scores, seen: Bool[np.ndarray, "items people"]) -> Scores:
    """Each item's answers with mean 0 and SD 1. Those that are not ``seen`` become 0."""
    if seen.all():
        answers = np.float32(points.shape[1])
        deviations = points - points.mean(axis=1, keepdims=True)
    else:
        answers = np.maximum(seen.sum(axis=1), 1).astype(np.float32)
        mean = (points * seen).sum(axis=1) / answers
        deviations = (points - mean[:, None]) * seen
    sd = np.sqrt(np.einsum("ip,ip->i", deviations, deviations) / answers)
    deviations *= 1 / np.where(sd > 0, sd, np.inf)[:, None]
    return deviations
