"""Code all item columns, with their missing codes, keys and cuts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxdif.aliases import Frame, ItemLabels, Label
from jaxdif.data import doubts, frames, items, labels
from jaxdif.data.items import Item
from jaxdif.data.selection import ItemKind, Selection
from jaxdif.errors import InputError, listing, plain
from jaxdif.runtime import threads

_ROWS_WORTH_THREADS = 100_000
"""Shorter columns are coded faster than they are handed to a thread."""


def _keys_in_table(given: Frame) -> pd.Series:
    """The keys by item, from the columns item and key, or from one row under the items' names."""
    table = frames.as_frame(given)
    has_row_an_item = {"item", "key"} <= set(table.columns)
    if has_row_an_item and table["item"].is_unique:
        return table.set_index("item")["key"]
    if not has_row_an_item and len(table) == 1:
        return table.iloc[0]
    raise InputError(
        "A table of keys needs the columns item and key with one row an item, or one row under the "
        "items' names."
    )


def _keys(key: ItemLabels, names: list[Label]) -> dict[Label, Label]:
    """Each item's right answer, from a dict, a Series, a list in item order, or a table."""
    if hasattr(key, "columns"):
        key = _keys_in_table(key)
    has_default_index = isinstance(key, pd.Series) and isinstance(key.index, pd.RangeIndex)
    if has_default_index and not key.index.isin(names).all():
        key = key.tolist()

    if isinstance(key, Mapping | pd.Series):
        # Names are compared as text, since a file's header is text even where its cells are not.
        by_text = {str(item): plain(right) for item, right in key.items()}
        absent = [name for name in names if pd.isna(by_text.get(str(name)))]
        if absent:
            raise InputError(
                f"There is no key for {listing(absent)}. Add it, or leave the column out with "
                "exclude."
            )
        return {name: by_text[str(name)] for name in names}
    if frames.is_name(key) or len(key) != len(names):
        raise InputError(
            f"key must give a right answer for each of the {len(names)} items: {listing(names)}."
        )
    return {name: plain(right) for name, right in zip(names, key)}


def _cuts(cut: ItemLabels, names: list[Label]) -> dict[Label, Label]:
    """Each item's cut, from one value, a dict, a Series, or a list in item order."""
    if frames.is_name(cut):
        return dict.fromkeys(names, cut)
    if isinstance(cut, Mapping) or (isinstance(cut, pd.Series) and cut.index.isin(names).any()):
        absent = [name for name in names if pd.isna(cut.get(name))]
        if absent:
            raise InputError(
                f"cut gives no value for {listing(absent)}. Add it, or leave the column out with "
                "exclude."
            )
        return dict(cut.items())
    if np.shape(cut) != (len(names),):
        raise InputError(
            f"cut must be one value, or one for each of the {len(names)} items: {listing(names)}."
        )
    return dict(zip(names, cut))


def _cut_at(item: Item, values: pd.Series, cut: Label) -> Item:
    """The binary item on which the categories from ``cut`` upwards are right."""
    are_numbers = all(isinstance(category, int | float) for category in item.categories)
    if are_numbers and not isinstance(cut, str):
        return item.scored(np.array(item.categories) >= cut)

    # The column's own levels allow a cut at one that nobody chose.
    levels = list(values.dtype.categories) if frames.has_ordered_levels(values) else []
    if not set(item.categories) <= set(levels):
        levels = item.categories
    ranks = np.array([levels.index(category) for category in item.categories])
    lowest_right = labels.position(f"cut for {values.name!r}:", cut, levels)
    return item.scored(ranks >= lowest_right)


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
    keys = None if selection.key is None else _keys(selection.key, names)
    ordered = keys is None and (kind == "ordinal" or selection.cut is not None)
    omitted_is_lowest = selection.missing == "wrong" and selection.cut is None
    columns = {name: frame[name] for name in names}

    def as_answered(name: Label) -> Item:
        values = frames.blanked(columns[name], missing_codes)
        if keys is not None:
            return items.nominal(values, keys[name], partial)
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
    warnings = [] if partial else doubts.about_items(names, coded, ordered, selection)

    if selection.cut is not None:
        cuts = _cuts(selection.cut, names)
        coded = [_cut_at(item, columns[name], cuts[name]) for name, item in zip(names, coded)]
    elif keys is not None and kind != "nominal":
        coded = [item.scored(item.points > 0) for item in coded]
    if selection.missing == "wrong":
        floor = items.lowest(coded)
        coded = [item.with_missing_wrong(floor) for item in coded]
    return coded, warnings
