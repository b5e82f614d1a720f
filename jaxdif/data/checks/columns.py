"""Columns and codes that the user may not have meant as items, scores or values."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Column, Label
from jaxdif.data import frames
from jaxdif.data.items import Item
from jaxdif.data.selection import Selection
from jaxdif.errors import InputError, listing

_USUAL_MISSING_CODES = (9, 97, 98, 99, 999, -1, -8, -9, -99, -999)
_BACKGROUND_NAME = re.compile(
    r"(.*[_ .])?id|age|sex|gender|(fe)?male|group|weights?|school|class|booklet|form|country|"
    r"language|education|year|grade|score|total|wave|site",
    re.IGNORECASE,
)
_LONGEST_USUAL_SCALE = 21
"""An item scored from 0 to 20 is plausible, whatever the other items are."""
_TIMES_THE_USUAL_VALUES = 4
"""A longer scale is refused if it has over so many times the values of the median item."""


def _off_the_scale(names: list[Label], coded: list[Item]) -> list[Label]:
    """The columns whose lowest value lies outside the median item's range.

    One with far more values than the median item, such as an age, is refused.
    """
    scales = [item.points for item in coded if len(item.points)]
    if not scales:
        return []
    usual_values = np.median([len(points) for points in scales])
    usual_low = np.median([points[0] for points in scales])
    usual_high = np.median([points[-1] for points in scales])
    most_values = max(_TIMES_THE_USUAL_VALUES * usual_values, _LONGEST_USUAL_SCALE)

    found = []
    for name, item in zip(names, coded):
        if len(item.points) > most_values:
            raise InputError(
                f"Column {name!r} has {len(item.points)} different values, where the other items "
                f"have about {usual_values:.0f}. If it is not an item, leave it out with "
                f"exclude={name!r} (--exclude); if it is, list the items with items."
            )
        if len(item.points) > 1 and not usual_low <= item.points[0] <= usual_high:
            found.append(name)
    return found


def _stray_columns(names: list[Label], coded: list[Item], ordered: bool) -> list[str]:
    """A warning about the columns that look like no item."""
    strays = [name for name in names if _BACKGROUND_NAME.fullmatch(str(name))]
    if ordered:
        strays += [name for name in _off_the_scale(names, coded) if name not in strays]
    if not strays:
        return []
    return [
        f"Analysed as items, though by their names or codes they may not be: {listing(strays)}. "
        "Use exclude, or list the items with items."
    ]


def _detached_ends(scores: Float[np.ndarray, " categories"]) -> list[float]:
    """The lowest or highest score, where a gap sets it apart, as 9 is from 1 to 5."""
    if len(scores) <= 2:
        return []
    gaps = np.abs(np.diff(scores))
    return [end for end, gap in [(scores[0], gaps[0]), (scores[-1], gaps[-1])] if gap > 1]


def _undeclared_code(names: list[Label], coded: list[Item]) -> list[str]:
    """A warning about the first score that looks like a missing code."""
    for name, item in zip(names, coded):
        for score in _detached_ends(item.points):
            if score in _USUAL_MISSING_CODES:
                return [
                    f"The code {score:g} of {name!r} counts as a score. If it means missing, say "
                    "so with missing_codes."
                ]
    return []


def about_items(
    names: list[Label], coded: list[Item], ordered: bool, selection: Selection
) -> list[str]:
    """Warnings about the items and missing codes, where the user has not listed them."""
    warnings = []
    if selection.items is None:
        warnings += _stray_columns(names, coded, ordered)
    if ordered and selection.missing_codes is None:
        warnings += _undeclared_code(names, coded)
    return warnings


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
        found = frames.codes_in(frames.column(frame, role, given), missing_codes)
        if found:
            warnings.append(
                f"The {role} column holds {listing(found)}, which counts as a value there, since "
                "missing_codes is for items. If it means missing, leave those cells empty."
            )
    return warnings
