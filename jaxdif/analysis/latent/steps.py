"""Where a rating's categories lie on its scale, so that an unused one shifts no step's number."""

import numpy as np
from jaxtyping import Float, Int

from jaxdif.data.items import Item

Places = Int[np.ndarray, " categories"]
"""Each category's place on the scale, from 0. A step has the number of the place it leads to."""

Points = Float[np.ndarray, " categories"]


def rating_scales(items: list[Item]) -> list[Points]:
    """Each item's scale: its levels, or else the longest evenly spaced scale with its scores."""
    distinct = {tuple(item.points): _filled(item.points) for item in items}
    even = [scale for scale in distinct.values() if len(set(np.diff(scale))) == 1]
    longest_first = sorted(even, key=len, reverse=True)

    found = {}
    for points, own in distinct.items():
        holding = (scale for scale in longest_first if np.isin(points, scale).all())
        found[points] = next(holding, own)
    return [
        np.arange(len(item.levels), dtype=float) if item.levels else found[tuple(item.points)]
        for item in items
    ]


def _filled(points: Points) -> Points:
    """Scores that rise by one, with any single score that is absent between them."""
    gaps = set(np.diff(points))
    return np.arange(points[0], points[-1] + 1) if gaps == {1, 2} else points


def category_places(items: list[Item]) -> list[Places]:
    return [np.searchsorted(scale, item.points) for item, scale in zip(items, rating_scales(items))]


def places_table(by_item: list[Places], categories: int) -> Int[np.ndarray, "items categories"]:
    """The places side by side. Beyond an item's last category they count on, and are not used."""
    rows = np.tile(np.arange(categories), (len(by_item), 1))
    for row, own in zip(rows, by_item):
        if len(own):
            beyond = own[-1] + 1 + np.arange(categories)
            row[:] = np.r_[own, beyond][:categories]
    return rows
