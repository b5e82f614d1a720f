"""Ratings as right or wrong, by a cut."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxdif.aliases import ItemLabels, Label
from jaxdif.data import frames, labels, words
from jaxdif.data.items import Item
from jaxdif.data.value_labels import ValueLabels
from jaxdif.errors import InputError, listing


def cuts_by_item(cut: ItemLabels, names: list[Label]) -> dict[Label, Label]:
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
        return {name: cut[name] for name in names}
    if np.shape(cut) != (len(names),):
        raise InputError(
            f"cut must be one value, or one for each of the {len(names)} items: {listing(names)}."
        )
    return dict(zip(names, cut))


def _by_code(pair: tuple[Label, str]) -> tuple[int, float | str]:
    return labels.sort_key(pair[0])


def dichotomised(item: Item, name: Label, cut: Label, table: ValueLabels) -> Item:
    """The binary item on which the categories from ``cut`` upwards are right."""
    if isinstance(cut, str) and not item.levels:
        in_order_of_codes = [label for _, label in sorted(table.by_code.items(), key=_by_code)]
        if words.run_downward(in_order_of_codes):
            raise InputError(
                f"The codes of {name!r} run from {in_order_of_codes[0]!r} downward, so a cut at "
                f"{cut!r} is unclear. Give the answers from low to high with levels (--levels)."
            )
        cut = table.code(cut)
    are_numbers = all(isinstance(category, int | float) for category in item.categories)
    if are_numbers and not isinstance(cut, str):
        return item.scored(np.array(item.categories) >= cut)

    # The scale's own levels allow a cut at one that nobody chose.
    levels = list(item.levels or item.categories)
    ranks = np.array([levels.index(category) for category in item.categories])
    lowest_right = labels.position(f"cut for {name!r}:", cut, levels)
    return item.scored(ranks >= lowest_right)
