"""The right answers of multiple-choice items, as users give them."""

from collections.abc import Mapping

import pandas as pd

from jaxdif.aliases import Frame, ItemLabels, Label
from jaxdif.data import frames
from jaxdif.errors import InputError, listing, plain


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


def by_item(key: ItemLabels, names: list[Label]) -> dict[Label, Label]:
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
