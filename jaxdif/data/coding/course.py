"""Code all item columns, with their missing codes, keys and cuts."""

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames, items
from jaxdif.data.checks import columns as column_checks
from jaxdif.data.coding import cuts, keys
from jaxdif.data.items import Item
from jaxdif.data.selection import ItemKind, Selection
from jaxdif.errors import InputError
from jaxdif.runtime import threads

_ROWS_WORTH_THREADS = 100_000
"""Shorter columns are coded faster than they are handed to a thread."""


def _omitted_as_lowest_level(values: pd.Series, missing_codes: set[str]) -> pd.Series:
    """An ordered Categorical with its lowest true level in place of missing answers."""
    for level in values.dtype.categories:
        if frames.spelling(level) not in missing_codes:
            return values.fillna(level)
    return values


def declared(selection: Selection) -> set[str]:
    """The user's missing codes, each in one spelling."""
    if selection.missing_codes is None:
        return set()
    return {frames.spelling(code) for code in frames.as_list(selection.missing_codes)}


def code(
    frame: pd.DataFrame, names: list[Label], kind: ItemKind, selection: Selection, partial: bool
) -> tuple[list[Item], list[str]]:
    """The items, and any warnings. A ``partial`` frame is one chunk of a larger table."""
    if selection.key is not None and selection.cut is not None:
        raise InputError("Items are scored by key or by cut, not by both.")
    missing_codes = {*frames.NO_VALUE, *declared(selection)}
    key_of = None if selection.key is None else keys.by_item(selection.key, names)
    ordered = key_of is None and (kind == "ordinal" or selection.cut is not None)
    omitted_is_lowest = selection.missing == "wrong" and selection.cut is None
    columns = {name: frame[name] for name in names}

    def as_answered(name: Label) -> Item:
        values = frames.blanked(columns[name], missing_codes)
        if key_of is not None:
            return items.nominal(values, key_of[name], partial)
        if not ordered:
            return items.binary(values)
        if omitted_is_lowest and frames.has_ordered_levels(values):
            values = _omitted_as_lowest_level(values, missing_codes)
        return items.ordinal(values)

    if len(frame) > _ROWS_WORTH_THREADS:
        coded = threads.in_parallel(as_answered, names)
    else:
        coded = [as_answered(name) for name in names]
    # This comes before scoring, after which every column looks like an item.
    warnings = [] if partial else column_checks.about_items(names, coded, ordered, selection)

    if selection.cut is not None:
        cut_of = cuts.by_item(selection.cut, names)
        coded = [
            cuts.applied(item, columns[name], cut_of[name]) for name, item in zip(names, coded)
        ]
    elif key_of is not None and kind != "nominal":
        coded = [item.scored(item.points > 0) for item in coded]
    if selection.missing == "wrong":
        floor = items.lowest(coded)
        coded = [item.with_missing_wrong(floor) for item in coded]
    return coded, warnings
