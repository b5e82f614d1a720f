"""What a column's values stand for: missing codes, and the user's own map of codes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxdif.aliases import ItemLabels, Label
from jaxdif.data import frames
from jaxdif.data.selection import Selection
from jaxdif.data.value_labels import ValueLabels, holds_labels
from jaxdif.errors import InputError

CodeMap = Mapping[Label, Label]


def declared_missing_codes(selection: Selection) -> set[str]:
    """The user's missing codes, each in one spelling."""
    if selection.missing_codes is None:
        return set()
    if isinstance(selection.missing_codes, Mapping):
        raise InputError(
            "missing_codes is one list for all items. For a code of one item, use recode, as in "
            "recode={'Q1': {9: None}}."
        )
    return {frames.spelling(code) for code in frames.as_list(selection.missing_codes)}


def all_missing_codes(selection: Selection) -> set[str]:
    """Those, and the words that programs write for a missing number."""
    return {*frames.NO_VALUE, *declared_missing_codes(selection)}


def recode_maps(
    recode: ItemLabels | None, names: list[Label], columns: pd.Index
) -> dict[Label, CodeMap]:
    """Each item's map. A dict within ``recode`` is one item's own, and adds to the rest."""
    if recode is None:
        return {}
    if not isinstance(recode, Mapping | pd.Series):
        raise InputError(
            "recode must be a dict from old to new codes, such as {1: 1, 2: 0}, or a dict of such "
            f"by item, not {recode!r}."
        )
    own = {name: entry for name, entry in recode.items() if isinstance(entry, Mapping)}
    common = {code: entry for code, entry in recode.items() if code not in own}
    frames.names("item in recode", list(own), columns)
    by_item: dict[Label, CodeMap] = {name: common | dict(own.get(name, {})) for name in names}
    for code_map in by_item.values():
        for code, new in code_map.items():
            if not frames.is_name(new):
                raise InputError(f"recode must give one new value for {code!r}, not {new!r}.")
    return by_item


def recoded(column: pd.Series, code_map: CodeMap, table: ValueLabels) -> pd.Series:
    """The column with new values for those in the map; the very same column if it has none.

    A new value of None is a missing answer. As a code, None stands for the missing answers.
    """
    new_by_spelling = {
        frames.spelling(table.as_held(code, column)): new
        for code, new in code_map.items()
        if not pd.isna(code)
    }
    new_by_spelling = _merged_by_code(new_by_spelling, column, table)
    for_missing = next((new for code, new in code_map.items() if pd.isna(code)), None)
    index, distinct = pd.factorize(column)
    spellings = [frames.spelling(value) for value in distinct]
    if for_missing is None and not any(spelling in new_by_spelling for spelling in spellings):
        return column

    values = [new_by_spelling.get(spelling, old) for spelling, old in zip(spellings, distinct)]
    values.append(for_missing)  # the index of a missing answer is -1
    given = [value for value in values if not pd.isna(value)]
    new_values = pd.Series(values, dtype=object).take(index).set_axis(column.index)
    new_values.name = column.name
    if frames.has_ordered_levels(column) and set(given) <= set(column.dtype.categories):
        return _on_remaining_levels(new_values, column.dtype.categories, new_by_spelling)

    # Among new numbers, a label that the map leaves alone stands for its code.
    left_alone = {old: table.code(old) for old in given if table.by_code and isinstance(old, str)}
    if left_alone and not all(isinstance(value, str) for value in given):
        new_values = new_values.map(lambda value: left_alone.get(value, value))
    return new_values.where(new_values.notna(), np.nan).infer_objects()


def _merged_by_code(
    new_by_spelling: dict[str, Label], column: pd.Series, table: ValueLabels
) -> dict[str, Label]:
    """The map in labels, if it only merges labelled answers into others that it leaves alone.

    So 8 to 2 makes "Don't know" into "No", while 1 to 2 and 2 to 1 gives plain scores.
    """
    if not (table.by_code and holds_labels(column)):
        return new_by_spelling
    left_alone = {
        label for label in table.by_code.values() if frames.spelling(label) not in new_by_spelling
    }
    in_labels = {old: table.label(new) for old, new in new_by_spelling.items()}
    only_merges = all(pd.isna(new) or new in left_alone for new in in_labels.values())
    return in_labels if only_merges else new_by_spelling


def _on_remaining_levels(
    values: pd.Series, levels: pd.Index, new_by_spelling: dict[str, Label]
) -> pd.Series:
    """An ordered Categorical without the levels that were merged into others."""
    targets = set(new_by_spelling.values())
    remaining = [
        level
        for level in levels
        if level in targets or frames.spelling(level) not in new_by_spelling
    ]
    return values.astype(pd.CategoricalDtype(remaining, ordered=True))
