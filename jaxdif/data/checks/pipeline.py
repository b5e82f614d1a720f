"""Run the checks of the items, so that one fault gives one warning."""

import functools
import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from jaxdif.aliases import Column, Label
from jaxdif.data import frames, value_labels
from jaxdif.data.checks import codes, item_rest
from jaxdif.data.checks.subsample import CheckedAnswers, Subsample
from jaxdif.data.frames import Selection
from jaxdif.data.items import Item
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import InputError, listing

_FEWEST_ITEMS = 3
"""Of two items that disagree, nobody can tell which is at fault."""

_BACKGROUND_NAME = re.compile(
    r"(.*[_ .])?id|age|sex|gender|(fe)?male|group|weights?|school|class|booklet|form|country|"
    r"language|education|year|grade|score|total|wave|site",
    re.IGNORECASE,
)
_FEWEST_PEOPLE = 10
"""Fewer people do not show what scale an item has."""
_LONGEST_USUAL_SCALE = 21
"""An item scored from 0 to 20 is plausible, whatever the other items are."""
_TIMES_THE_USUAL_VALUES = 4
"""A longer scale is refused if it has over this many times the values of the median item."""


def about_labels(
    coded: dict[Label, Item],
    tables: Mapping[Label, ValueLabels],
    ordered_by_user: Collection[Label],
    selection: Selection,
) -> list[str]:
    """Return warnings about answers whose labels contradict their scores."""
    ratings = {name: item for name, item in coded.items() if name in tables or item.levels}
    ratings = {name: item for name, item in ratings.items() if not item.is_keyed}
    # A binary item's categories are 0 and 1, whatever its codes were.
    ratings = {name: item for name, item in ratings.items() if item.categories != [0, 1]}
    wording = {
        name: [tables.get(name, NO_LABELS).label(category) for category in item.categories]
        for name, item in ratings.items()
    }
    warnings = codes.labelled_as_missing(wording, ratings)
    warnings += codes.out_of_order(wording, ordered_by_user)
    if selection.key is not None and selection.missing != "wrong":
        keyed = {name: item for name, item in coded.items() if item.is_keyed}
        warnings += codes.omitted_options(keyed, tables)
    return warnings


def about_categories(coded: dict[Label, Item], selection: Selection) -> list[str]:
    """Return the warnings that need only the items' names and categories, and no people."""
    strays = _non_item_columns(coded) if selection.items is None else []
    warnings = codes.odd_scores(_ratings(coded))
    if strays:
        warnings.append(
            f"Analysed as items, though by their names or codes they may not be: {listing(strays)}."
            " Use exclude, or list the items with items."
        )
    return warnings


def about_answers(
    evidence: CheckedAnswers,
    keys: Mapping[Label, object],
    selection: Selection,
    *,
    partial: bool = False,
    warned: bool = False,
) -> list[str]:
    """Return the warnings about the items, apart from those of `about_labels`.

    In a ``partial`` table their names are not checked. If the user has been ``warned`` of their
    labels, that is the better account of any code that behaves oddly.
    """
    coded = evidence.items
    warnings = codes.odd_scores(_ratings(coded)) if partial else about_categories(coded, selection)
    warnings += codes.unkeyed_options(coded, keys)

    # Items need not form a scale if people are matched on something else. And a column that
    # already has a warning would only get a second one.
    if warnings and selection.items is None and not partial:
        strays = set(_non_item_columns(coded))
        coded = {name: item for name, item in coded.items() if name not in strays}
    if selection.score is None or len(coded) < _FEWEST_ITEMS:
        return warnings
    subsample = Subsample.of(evidence._replace(items=coded))
    if len(subsample.names) < _FEWEST_ITEMS:
        return warnings

    relations = item_rest.correlations(subsample)
    may_lack_key = not (keys or relations.all_agree)
    if may_lack_key and (forgotten := item_rest.forgotten_key(subsample, relations)):
        return warnings + forgotten
    if not (warned or warnings):
        warnings += codes.ends_like_omissions(subsample, relations.direction)
    in_one_group = item_rest.reversed_in_groups(subsample, relations)
    warnings += [item_rest.reversal_warning(group, items) for group, items in in_one_group.items()]
    if relations.all_agree:
        return warnings
    explained = {name for items in in_one_group.values() for name in items}
    return warnings + item_rest.misfits(subsample, relations, explained)


def about_other_columns(
    frame: pd.DataFrame, missing_codes: set[str], roles: dict[str, Column | None]
) -> list[str]:
    """Return a warning for each of these columns that holds one of the items' missing codes."""
    if not missing_codes:
        return []
    warnings = []
    for role, given in roles.items():
        if given is None:
            continue
        column = frames.column(frame, role, given)
        table = value_labels.of(frame).get(column.name, NO_LABELS)
        present = frames.codes_in(column, table.stored_codes(missing_codes, column))
        if present:
            warnings.append(
                f"The {role} column holds {listing(present)}, which counts as a value there, since "
                "missing_codes is for items. If it means missing, leave those cells empty."
            )
    return warnings


def _ratings(coded: dict[Label, Item]) -> dict[Label, Item]:
    return {name: item for name, item in coded.items() if not (item.is_binary or item.is_keyed)}


def _off_the_scale(coded: dict[Label, Item]) -> list[Label]:
    """Return the columns whose lowest value lies outside the median item's range.

    One with far more values than the median item, such as an age, is refused.
    """
    people = max(len(item.codes) for item in coded.values())  # 0 for streamed data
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

    outside = []
    for name, item in coded.items():
        if item.is_keyed or item.levels:
            continue
        if len(item.points) > most_values:
            raise InputError(
                f"Column {name!r} has {len(item.points)} different values, where the other items "
                f"have about {usual_values:.0f}. If it is not an item, leave it out with "
                f"exclude={name!r} (--exclude); if it is, list the items with items."
            )
        if len(item.points) > 1 and not usual_low <= item.points[0] <= usual_high:
            outside.append(name)
    return outside


@functools.lru_cache(1024)  # the same names come again in every part and replication
def _is_background(name: str) -> bool:
    return _BACKGROUND_NAME.fullmatch(name) is not None


def _non_item_columns(coded: dict[Label, Item]) -> list[Label]:
    """Return the columns that do not look like items, by their names or their codes."""
    by_name = [name for name in coded if _is_background(str(name))]
    return by_name + [name for name in _off_the_scale(coded) if name not in by_name]
