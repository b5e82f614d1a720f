"""Turn the items that are worded against the scale."""

import collections

import numpy as np

from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING
from jaxdif.errors import plain

Ends = tuple[float, float]
"""The lowest and the highest score of a scale."""


def commonest_ends(all_items: list[Item]) -> Ends | None:
    """The ends of the commonest scale of ratings in numbers, if there is any."""
    ratings = [item for item in all_items if len(item.points) > 2 and not item.levels]
    counted = collections.Counter(_ends(item) for item in ratings)
    return max(counted, key=lambda ends: (counted[ends], ends[1] - ends[0], ends), default=None)


def scale_ends(item: Item, commonest: Ends | None) -> Ends:
    """The ends between which an item is turned.

    They are its own, unless it merely lacks an end of the commonest scale. So 2 to 5 among items
    from 1 to 5 becomes 4 to 1, and does not stay 2 to 5.
    """
    if item.levels:
        return 0.0, len(item.levels) - 1.0
    low, high = _ends(item)
    if item.is_binary or commonest is None:
        return low, high
    usual_low, usual_high = commonest
    if 0 <= low - usual_low <= 1 and 0 <= usual_high - high <= 1:
        return usual_low, usual_high
    return low, high


def _ends(item: Item) -> Ends:
    return float(item.points[0]), float(item.points[-1])


def reverse_coded(item: Item, ends: Ends) -> Item:
    """The item as if everyone had given the answer at the other end of the scale."""
    points = (sum(ends) - item.points)[::-1]
    if item.levels:
        categories = [item.levels[int(rank)] for rank in points]
    else:
        categories = [plain(point) for point in points]
    new_code = np.array([*reversed(range(len(points))), MISSING], np.int8)
    return item._replace(codes=new_code[item.codes], categories=categories, points=points)
