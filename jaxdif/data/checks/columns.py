"""Columns that the user may not have meant as items, and missing codes outside the items."""

import functools
import re

import numpy as np
import pandas as pd

from jaxdif.aliases import Column, Label
from jaxdif.data import frames, value_labels
from jaxdif.data.items import Item
from jaxdif.errors import InputError, listing

_BACKGROUND_NAME = re.compile(
    r"(.*[_ .])?id|age|sex|gender|(fe)?male|group|weights?|school|class|booklet|form|country|"
    r"language|education|year|grade|score|total|wave|site",
    re.IGNORECASE,
)
_FEWEST_PEOPLE = 10
"""Fewer do not show what scale an item has."""
_LONGEST_USUAL_SCALE = 21
"""An item scored from 0 to 20 is plausible, whatever the other items are."""
_TIMES_THE_USUAL_VALUES = 4
"""A longer scale is refused if it has over so many times the values of the median item."""


def _off_the_scale(coded: dict[Label, Item]) -> list[Label]:
    """The columns whose lowest value lies outside the median item's range.

    One with far more values than the median item, such as an age, is refused.
    """
    people = max(
        len(item.codes) for item in coded.values()
    )  # none, in the outline of streamed data
    if 0 < people < _FEWEST_PEOPLE or all(i.is_binary or i.is_keyed for i in coded.values()):
        return []
    in_numbers = [item for item in coded.values() if not (item.is_keyed or item.levels)]
    scales = [item.points for item in in_numbers if len(item.points)]
    if not scales:
        return []
    usual_values = np.median([len(points) for points in scales])
    usual_low = np.median([points[0] for points in scales])
    usual_high = np.median([points[-1] for points in scales])
    most_values = max(_TIMES_THE_USUAL_VALUES * usual_values, _LONGEST_USUAL_SCALE)

    found = []
    for name, item in coded.items():
        if item.is_keyed:
            continue
        if len(item.points) > most_values and not item.levels:
            raise InputError(
                f"Column {name!r} has {len(item.points)} different values, where the other items "
                f"have about {usual_values:.0f}. If it is not an item, leave it out with "
                f"exclude={name!r} (--exclude); if it is, list the items with items."
            )
        if (
            len(item.points) > 1
            and not item.levels
            and not usual_low <= item.points[0] <= usual_high
        ):
            found.append(name)
    return found


@functools.lru_cache(1024)  # the same names come again in every part and replication
def _is_background(name: str) -> bool:
    return _BACKGROUND_NAME.fullmatch(name) is not None


def non_item_columns(coded: dict[Label, Item]) -> list[Label]:
    """The columns that look like no item, by their names or their codes."""
    by_name = [name for name in coded if _is_background(str(name))]
    return by_name + [name for name in _off_the_scale(coded) if name not in by_name]


def about_non_item_columns(names: list[Label]) -> str:
    return (
        f"Analysed as items, though by their names or codes they may not be: {listing(names)}. "
        "Use exclude, or list the items with items."
    )


def about_other_columns(
    frame: pd.DataFrame, missing_codes: set[str], roles: dict[str, Column | None]
) -> list[str]:
    """A warning for each of these columns that holds a missing code, which is a value there."""
    if not missing_codes:
        return []
    warnings = []
    for role, given in roles.items():
        if given is None:
            continue
        column = frames.column(frame, role, given)
        table = value_labels.of(frame).get(column.name, value_labels.NO_LABELS)
        found = frames.codes_in(column, table.held_codes(missing_codes, column))
        if found:
            warnings.append(
                f"The {role} column holds {listing(found)}, which counts as a value there, since "
                "missing_codes is for items. If it means missing, leave those cells empty."
            )
    return warnings
