"""Code all item columns: missing codes, keys and cuts, and a look for columns that are not items."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.data import frames, items, labels
from jaxdif.data.items import Item
from jaxdif.data.selection import Selection
from jaxdif.errors import InputError, listing, plain
from jaxdif.runtime import threads

_MANY_ROWS = 100_000
_USUAL_MISSING_CODES = (9, 97, 98, 99, 999, -1, -8, -9, -99, -999)
_NOT_AN_ITEM = re.compile(
    r"(.*[_ .])?id|age|sex|gender|(fe)?male|group|weights?|school|class|booklet|form|country|language|education|"
    r"year|grade|score|total|wave|site",
    re.IGNORECASE,
)


def keys(key: Any, names: list[Hashable]) -> dict[Hashable, Any]:
    """Each item's right answer, from a dict, a Series, a list in item order, or a frame of items and keys."""
    if hasattr(key, "columns"):
        table = frames.as_frame(key)
        if len(table) == 1 and not {"item", "key"} <= set(table.columns):
            key = table.iloc[0]
        elif {"item", "key"} <= set(table.columns) and table["item"].is_unique:
            key = table.set_index("item")["key"]
        else:
            raise InputError(
                "A table of keys needs the columns item and key with one row an item, or one row under the "
                "items' names."
            )
    if (
        isinstance(key, pd.Series)
        and isinstance(key.index, pd.RangeIndex)
        and not key.index.isin(names).all()
    ):
        key = key.tolist()
    if isinstance(key, Mapping | pd.Series):
        by_text = {str(item): plain(right) for item, right in key.items()}
        if absent := [name for name in names if pd.isna(by_text.get(str(name)))]:
            raise InputError(
                f"There is no key for {listing(absent)}. Add it, or leave the column out with exclude."
            )
        return {name: by_text[str(name)] for name in names}
    if frames.is_name(key) or len(key) != len(names):
        raise InputError(
            f"key must give a right answer for each of the {len(names)} items: {listing(names)}."
        )
    return dict(zip(names, map(plain, key)))


def _scored(item: Item, right: np.ndarray) -> Item:
    """The binary item on which these categories are right."""
    codes = np.append(right, items.MISSING).astype(np.int8)[item.codes]
    return Item(codes, [0, 1], np.array([0.0, 1.0]), item.complete)


def _cuts(cut: Any, names: list[Hashable]) -> dict[Hashable, Any]:
    """Each item's cut, from one value, a dict, a Series, or a list in item order."""
    if frames.is_name(cut):
        return dict.fromkeys(names, cut)
    if isinstance(cut, Mapping) or (isinstance(cut, pd.Series) and cut.index.isin(names).any()):
        if absent := [name for name in names if pd.isna(cut.get(name))]:
            raise InputError(
                f"cut gives no value for {listing(absent)}. Add it, or leave the column out with exclude."
            )
        return dict(cut.items())
    if np.shape(cut) != (len(names),):
        raise InputError(
            f"cut must be one value, or one for each of the {len(names)} items: {listing(names)}."
        )
    return dict(zip(names, cut))


def _cut(item: Item, values: pd.Series, cut: Any) -> Item:
    if not isinstance(cut, str) and all(
        isinstance(category, int | float) for category in item.categories
    ):
        return _scored(item, np.array(item.categories) >= cut)
    levels = list(values.dtype.categories) if getattr(values.dtype, "ordered", False) else []
    levels = levels if set(item.categories) <= set(levels) else item.categories
    ranks = np.array([*map(levels.index, item.categories)])
    return _scored(item, ranks >= labels.position(f"cut for {values.name!r}:", cut, levels))


def _strays(names: list[Hashable], coded: list[Item], ordered: bool) -> list[str]:
    """Refuse a column with far more values than the items, and warn of others that look like no item."""
    odd = [name for name in names if _NOT_AN_ITEM.fullmatch(str(name))]
    if ordered and (used := [item for item in coded if len(item.points)]):
        usual = np.median(
            [[len(item.points), item.points[0], item.points[-1]] for item in used], axis=0
        )
        for name, item in zip(names, coded):
            if len(item.points) > max(4 * usual[0], 21):
                raise InputError(
                    f"Column {name!r} has {len(item.points)} different values, where the other items have "
                    f"about {usual[0]:.0f}. If it is not an item, leave it out with exclude={name!r} "
                    "(--exclude); if it is, list the items with items."
                )
            if (
                len(item.points) > 1
                and not usual[1] <= item.points[0] <= usual[2]
                and name not in odd
            ):
                odd.append(name)
    warning = (
        f"Analysed as items, though by their names or codes they may not be: {listing(odd)}. Use exclude, "
        "or list the items with items."
    )
    return [warning] if odd else []


def _undeclared(names: list[Hashable], coded: list[Item]) -> list[str]:
    """A warning if an ordinal item has a usual missing code, set apart from its other values."""
    for name, item in zip(names, coded):
        for end, beside in ((0, 1), (-1, -2)) if len(item.points) > 2 else ():
            if (
                item.points[end] in _USUAL_MISSING_CODES
                and abs(item.points[end] - item.points[beside]) > 1
            ):
                return [
                    f"The code {item.points[end]:g} of {name!r} counts as a score. If it means missing, say "
                    "so with missing_codes."
                ]
    return []


def doubts(
    names: list[Hashable], coded: list[Item], ordered: bool, selection: Selection
) -> list[str]:
    """Warnings about columns and codes that the user may not have meant as items and scores."""
    warnings = _strays(names, coded, ordered) if selection.items is None else []
    return warnings + (
        _undeclared(names, coded) if ordered and selection.missing_codes is None else []
    )


def declared(selection: Selection) -> set[str]:
    """The user's missing codes, each in one spelling."""
    given = selection.missing_codes
    return set(
        map(frames.spelling, () if given is None else [given] if frames.is_name(given) else given)
    )


def code(
    frame: pd.DataFrame, names: list[Hashable], kind: str, selection: Selection, partial: bool
) -> tuple[list[Item], list[str]]:
    """The items, and any warnings."""
    if selection.key is not None and selection.cut is not None:
        raise InputError("Items are scored by key or by cut, not by both.")
    codes = {*frames.NO_VALUE, *declared(selection)}
    right = None if selection.key is None else keys(selection.key, names)
    ordered = right is None and (kind == "ordinal" or selection.cut is not None)

    def one(pair: tuple[Hashable, pd.Series]) -> Item:
        name, values = pair[0], frames.blanked(pair[1], codes)
        if right is not None:
            return items.nominal(values, right[name], partial)
        if (
            ordered
            and selection.missing == "wrong"
            and selection.cut is None
            and getattr(values.dtype, "ordered", False)
        ):
            levels = [
                level for level in values.dtype.categories if frames.spelling(level) not in codes
            ]
            values = values.fillna(levels[0]) if levels else values
        return items.ordinal(values) if ordered else items.binary(values)

    columns = [(name, frame[name]) for name in names]
    coded = threads.in_parallel(one, columns) if len(frame) > _MANY_ROWS else [*map(one, columns)]
    warnings = [] if partial else doubts(names, coded, ordered, selection)
    if selection.cut is not None:
        cuts = _cuts(selection.cut, names)
        coded = [_cut(item, values, cuts[name]) for (name, values), item in zip(columns, coded)]
    elif right is not None and kind != "nominal":
        coded = [_scored(item, item.points) for item in coded]
    if selection.missing == "wrong":
        floor = items.lowest(coded)
        coded = [item.with_missing_wrong(floor) for item in coded]
    return coded, warnings
