"""Code columns as items, just as they were answered: not yet reverse-coded, cut or checked.

An item's coding depends only on the distinct values in its column.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxdif.aliases import ItemLabels, Label
from jaxdif.data import frames, items, value_labels, words
from jaxdif.data.coding.keys import Keys, keys_by_item
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.items import Item, Levels
from jaxdif.data.value_labels import NO_LABELS, ValueLabels, holds_labels
from jaxdif.errors import InputError, listing
from jaxdif.runtime.settings import in_parallel

CodeMap = Mapping[Label, Label]

T = TypeVar("T")
_ROWS_WORTH_THREADS = 100_000
"""Shorter columns are coded faster than they are handed to a thread."""


class Answered(NamedTuple):
    """The items as they were answered, and the rules that were found for them.

    Attributes
    ----------
    tables, keys, levels
        The value labels, right answers and scales in words, for the items that have them.
    reordered
        The items in which ``recode`` moved a true answer.
    in_labels
        The items whose columns hold their value labels, and not the codes.
    any_recoded
        True if ``recode`` changed anything.
    """

    items: dict[Label, Item]
    tables: dict[Label, ValueLabels]
    keys: Keys
    levels: dict[Label, Levels]
    reordered: set[Label]
    in_labels: set[Label]
    any_recoded: bool

    def shared(self, model: Mapping[Label, Label]) -> "Answered":
        """Extend the coding to more items, each of which is coded as its ``model`` was."""

        def by_item(by_model: dict[Label, T]) -> dict[Label, T]:
            return {name: by_model[like] for name, like in model.items() if like in by_model}

        return Answered(
            items=by_item(self.items),
            tables=by_item(self.tables),
            keys=by_item(self.keys),
            levels=by_item(self.levels),
            reordered={name for name, like in model.items() if like in self.reordered},
            in_labels={name for name, like in model.items() if like in self.in_labels},
            any_recoded=self.any_recoded,
        )


@dataclasses.dataclass(frozen=True)
class _Rules:
    """The rules that turn each column into an item. An item that a dict lacks has no such rule."""

    kind: ItemKind
    is_cut: bool
    partial: bool
    missing_codes: set[str]
    tables: dict[Label, ValueLabels]
    keys: Keys
    levels: dict[Label, Levels]

    @property
    def takes_ratings(self) -> bool:
        return self.kind == "ordinal" or self.is_cut

    def item(self, name: Label, column: pd.Series) -> Item:
        table = self.tables.get(name, NO_LABELS)
        if self.keys.get(name):
            right = [table.as_stored(answer, column) for answer in self.keys[name]]
            return items.nominal(column, right, self.partial)
        try:
            return self._scored(name, column, table)
        except InputError as error:
            if not self.keys:
                raise
            if self.kind == "nominal":  # it has no other way to score an item
                raise InputError(
                    f"There is no key for {name!r}. Add it, or leave the column out with exclude."
                ) from None
            raise InputError(f"There is no key for {name!r}. {error}") from None

    def _scored(self, name: Label, column: pd.Series, table: ValueLabels) -> Item:
        scale = self.levels.get(name)
        if scale is not None and self.takes_ratings:
            return items.on_levels(column, scale)
        if scale is not None and len(scale.names) == 2:
            item = items.on_levels(column, scale)
            return item.scored(item.points > 0)
        if table.by_code and not items.is_in_binary_words(column):
            column = table.decoded(column)
        if not self.takes_ratings:
            return items.binary(column)
        return items.ordinal(_without_missing_levels(column, self.missing_codes))


def as_answered(
    as_given: dict[Label, pd.Series],
    all_columns: pd.Index,
    labels: Mapping[Label, ValueLabels],
    kind: ItemKind,
    selection: Selection,
    *,
    partial: bool = False,
) -> Answered:
    """Code columns as items. If ``partial``, a key, level or code may be in other rows only."""
    names = list(as_given)
    columns = dict(as_given)
    tables = dict(labels)
    for name, column in as_given.items():
        if name not in tables and (numbered := value_labels.of_numbered_answers(column)).by_code:
            tables[name] = numbered
            columns[name] = column.astype("category")
    code_maps = _recode_maps(selection.recode, names, all_columns)
    columns, any_recoded = _decoded_answers(columns, code_maps, selection, tables)
    rules = _rules(columns, all_columns, kind, selection, tables, partial)
    if len(columns[names[0]]) > _ROWS_WORTH_THREADS:
        coded = in_parallel(lambda name: rules.item(name, columns[name]), names)
    else:
        coded = [rules.item(name, columns[name]) for name in names]
    labelled = [name for name in names if name in tables]
    return Answered(
        items=dict(zip(names, coded)),
        tables=tables,
        keys=rules.keys,
        levels=rules.levels,
        reordered=_reordered(code_maps, tables),
        in_labels={name for name in labelled if holds_labels(columns[name])},
        any_recoded=any_recoded,
    )


def _rules(
    columns: dict[Label, pd.Series],
    all_columns: pd.Index,
    kind: ItemKind,
    selection: Selection,
    tables: dict[Label, ValueLabels],
    partial: bool,
) -> _Rules:
    """Decide which items have a key, which the user's levels, and which a usual scale's."""
    key_of = {} if selection.key is None else keys_by_item(selection.key, columns, all_columns)
    unkeyed = {name: column for name, column in columns.items() if not key_of.get(name)}
    if selection.cut is not None and not unkeyed:
        raise InputError("Items are scored by key or by cut, not by both.")

    stated_levels = _given_levels(selection.levels, unkeyed, tables, all_columns)
    if selection.levels is not None and not stated_levels and not partial:
        raise InputError(
            f"No item is answered in the levels {listing(selection.levels)}. Spell them as the "
            "data do."
        )
    others = {
        name: column
        for name, column in unkeyed.items()
        if name not in stated_levels and name not in tables
    }
    return _Rules(
        kind=kind,
        is_cut=selection.cut is not None,
        partial=partial,
        missing_codes=_all_missing_codes(selection),
        tables=tables,
        keys=key_of,
        levels=_usual_levels(others) | stated_levels,
    )


def _without_missing_levels(column: pd.Series, missing_codes: set[str]) -> pd.Series:
    """Remove a level such as "Don't know" from the scale, once it is declared missing."""
    if not frames.has_ordered_levels(column):
        return column
    declared = [name for name in column.dtype.categories if frames.spelling(name) in missing_codes]
    return column.cat.remove_categories(declared)


def _checked_levels(levels: ItemLabels) -> Levels:
    in_order = () if frames.is_name(levels) or isinstance(levels, set) else tuple(levels)
    distinct = {frames.spelling(words.normal(level)) for level in in_order}
    if len(distinct) < max(len(in_order), 2):
        raise InputError(
            f"levels must list two or more different answers from low to high, not {levels!r}."
        )
    return Levels.of(in_order)


def _given_levels(
    levels: ItemLabels | None,
    columns: dict[Label, pd.Series],
    tables: Mapping[Label, ValueLabels],
    all_columns: pd.Index,
) -> dict[Label, Levels]:
    """Return the user's levels by item, as its column stores them: as labels or as codes.

    One list for all items applies to those that hold most of their answers in it. So it can stand
    beside items that are scored in numbers, or in other words.
    """
    if levels is None:
        return {}
    is_by_item = isinstance(levels, Mapping)
    if is_by_item:
        frames.names("item in levels", list(levels), all_columns)
        stated = {name: _checked_levels(order) for name, order in levels.items() if name in columns}
    else:
        stated = dict.fromkeys(columns, _checked_levels(levels))

    by_item = {}
    for name, scale in stated.items():
        column = columns[name]
        if name in tables:
            stored = [tables[name].as_stored(level, column) for level in scale.names]
            scale = Levels(scale.names, Levels.of(stored).ranks)
        answers = column.dropna().unique()
        known = sum(scale.rank(answer) is not None for answer in answers)
        if is_by_item or 2 * known > len(answers):
            by_item[name] = scale
    return by_item


def _usual_levels(columns: dict[Label, pd.Series]) -> dict[Label, Levels]:
    """Return the levels of the items that are answered on a usual English scale.

    Such a scale has the levels that any of its items uses. So four of them earn 0 to 3, and an
    item on which nobody chose one keeps its place among the others.
    """
    scale_of_item = {}
    used: dict[int, dict[int, Label]] = {}
    for name, column in columns.items():
        if column.dtype.kind in "biuf" or frames.has_ordered_levels(column):
            continue
        answers = sorted(column.dropna().unique(), key=str)
        scale = words.scale_of(answers)
        if scale is None:
            continue
        scale_of_item[name] = scale
        for answer in answers:
            place = words.RANKS[scale].get(words.normal(answer))
            if place is not None:
                used.setdefault(scale, {}).setdefault(place, answer)

    scales = {scale: _closed_up(words.RANKS[scale], names) for scale, names in used.items()}
    return {name: scales[scale] for name, scale in scale_of_item.items() if scale in scales}


def _closed_up(places: dict[str, int], name_of_place: dict[int, Label]) -> Levels:
    in_use = sorted(name_of_place)
    ranks = {word: in_use.index(place) for word, place in places.items() if place in in_use}
    return Levels(tuple(name_of_place[place] for place in in_use), ranks)


def _decoded_answers(
    as_given: dict[Label, pd.Series],
    code_maps: dict[Label, CodeMap],
    selection: Selection,
    tables: dict[Label, ValueLabels],
) -> tuple[dict[Label, pd.Series], bool]:
    """Apply the missing codes and ``recode``. Return the columns, and whether any was recoded."""
    missing_codes = _all_missing_codes(selection)
    columns = {}
    any_recoded = False
    for name, column in as_given.items():
        table = tables.get(name, NO_LABELS)
        column = frames.blanked(column, table.stored_codes(missing_codes, column))
        columns[name] = column
        if code_maps.get(name):
            columns[name] = _recoded(column, code_maps[name], table)
            any_recoded |= columns[name] is not column
    return columns, any_recoded


def _reordered(code_maps: dict[Label, CodeMap], tables: dict[Label, ValueLabels]) -> set[Label]:
    """Return the items in which ``recode`` moves a true answer, whose label then does not fit."""
    reordered = set()
    for name, code_map in code_maps.items():
        table = tables.get(name, NO_LABELS)
        if not all(words.means_no_answer(table.label(old)) for old in code_map):
            reordered.add(name)
    return reordered


def declared_missing_codes(selection: Selection) -> set[str]:
    """Return the user's missing codes, each in its canonical `frames.spelling`."""
    if selection.missing_codes is None:
        return set()
    if isinstance(selection.missing_codes, Mapping):
        raise InputError(
            "missing_codes is one list for all items. For a code of one item, use recode, as in "
            "recode={'Q1': {9: None}}."
        )
    return {frames.spelling(code) for code in frames.as_list(selection.missing_codes)}


def _all_missing_codes(selection: Selection) -> set[str]:
    """Return the user's missing codes, and the words that programs write for a missing number."""
    return {*frames.NO_VALUE, *declared_missing_codes(selection)}


def _recode_maps(
    recode: ItemLabels | None, names: list[Label], columns: pd.Index
) -> dict[Label, CodeMap]:
    """Return each item's map of codes. A dict within ``recode`` is for one item, and adds on."""
    if recode is None:
        return {}
    if not isinstance(recode, Mapping | pd.Series):
        raise InputError(
            "recode must be a dict from old to new codes, such as {1: 1, 2: 0}, or a dict of such "
            f"by item, not {recode!r}."
        )
    specific = {name: entry for name, entry in recode.items() if isinstance(entry, Mapping)}
    common = {code: entry for code, entry in recode.items() if code not in specific}
    frames.names("item in recode", list(specific), columns)
    by_item: dict[Label, CodeMap] = {name: common | dict(specific.get(name, {})) for name in names}
    for code_map in by_item.values():
        for code, new in code_map.items():
            if not frames.is_name(new):
                raise InputError(f"recode must give one new value for {code!r}, not {new!r}.")
    return by_item


def _recoded(column: pd.Series, code_map: CodeMap, table: ValueLabels) -> pd.Series:
    """Return the column with the map applied, or the very same object if it has no such code.

    A new value of None is a missing answer. As a code, None stands for the missing answers.
    """
    new_by_spelling = {
        frames.spelling(table.as_stored(code, column)): new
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
    """Return the map in labels, if it only merges labelled answers into ones it leaves alone.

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
    """Return an ordered Categorical without the levels that were merged into others."""
    targets = set(new_by_spelling.values())
    remaining = [
        level
        for level in levels
        if level in targets or frames.spelling(level) not in new_by_spelling
    ]
    return values.astype(pd.CategoricalDtype(remaining, ordered=True))
