"""Read columns as items, just as they were answered: not yet reversed, cut or checked.

What an item gets here depends only on the distinct values in its column.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames, items, value_labels, words
from jaxdif.data.coding import keys, levels, recoding
from jaxdif.data.coding.keys import keys_by_item
from jaxdif.data.coding.levels import unused_levels, usual_levels
from jaxdif.data.coding.recoding import recode_maps
from jaxdif.data.items import Item, Levels
from jaxdif.data.selection import ItemKind, Selection
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import InputError
from jaxdif.runtime.settings import in_parallel

T = TypeVar("T")

_ROWS_WORTH_THREADS = 100_000
"""Shorter columns are coded faster than they are handed to a thread."""


class Answered(NamedTuple):
    """The items as they were answered, and the rules that were found for them.

    Attributes
    ----------
    tables, keys, levels
        Of the items that have value labels, a key, or answers in words.
    reordered
        The items in which ``recode`` moved a true answer.
    in_labels
        The items whose columns hold their value labels, and not the codes.
    any_recoded
        Whether ``recode`` changed anything.
    """

    items: dict[Label, Item]
    tables: dict[Label, ValueLabels]
    keys: dict[Label, list[Label]]
    levels: dict[Label, Levels]
    reordered: set[Label]
    in_labels: set[Label]
    any_recoded: bool

    def shared(self, model: Mapping[Label, Label]) -> "Answered":
        """For more items, each of which is read just as its ``model`` among these was."""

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
    """How each column becomes an item. An item that a dict lacks has no such rule."""

    kind: ItemKind
    is_cut: bool
    partial: bool
    missing_codes: set[str]
    tables: dict[Label, ValueLabels]
    keys: keys.Keys
    levels: dict[Label, Levels]

    @property
    def takes_ratings(self) -> bool:
        return self.kind == "ordinal" or self.is_cut

    def item(self, name: Label, column: pd.Series) -> Item:
        table = self.tables.get(name, NO_LABELS)
        if self.keys.get(name):
            right = [table.as_held(answer, column) for answer in self.keys[name]]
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


def _without_missing_levels(column: pd.Series, missing_codes: set[str]) -> pd.Series:
    """A level such as "Don't know" takes no place on the scale once it is declared missing."""
    if not frames.has_ordered_levels(column):
        return column
    declared = [name for name in column.dtype.categories if frames.spelling(name) in missing_codes]
    return column.cat.remove_categories(declared)


def as_answered(
    as_given: dict[Label, pd.Series],
    all_columns: pd.Index,
    labels: Mapping[Label, ValueLabels],
    kind: ItemKind,
    selection: Selection,
    *,
    partial: bool = False,
) -> Answered:
    """The items of some columns. If ``partial``, a key, level or code may be in other rows only."""
    names = list(as_given)
    columns = dict(as_given)
    tables = dict(labels)
    for name, column in as_given.items():
        if name not in tables and (numbered := value_labels.of_numbered_answers(column)).by_code:
            tables[name] = numbered
            columns[name] = column.astype("category")
    code_maps = recode_maps(selection.recode, names, all_columns)
    columns, any_recoded = _answers(columns, code_maps, selection, tables)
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
        reordered=set(_reordered(code_maps, tables)),
        in_labels={name for name in labelled if value_labels.holds_labels(columns[name])},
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
    """Which items have a key, which the user's levels, and which those of a usual scale."""
    key_of = {} if selection.key is None else keys_by_item(selection.key, columns, all_columns)
    unkeyed = {name: column for name, column in columns.items() if not key_of.get(name)}
    if selection.cut is not None and not unkeyed:
        raise InputError("Items are scored by key or by cut, not by both.")

    given_levels = levels.given_levels(selection.levels, unkeyed, tables, all_columns)
    if selection.levels is not None and not given_levels and not partial:
        raise unused_levels(selection.levels)
    others = {
        name: column
        for name, column in unkeyed.items()
        if name not in given_levels and name not in tables
    }
    return _Rules(
        kind=kind,
        is_cut=selection.cut is not None,
        partial=partial,
        missing_codes=recoding.all_missing_codes(selection),
        tables=tables,
        keys=key_of,
        levels=usual_levels(others) | given_levels,
    )


def _answers(
    as_given: dict[Label, pd.Series],
    code_maps: dict[Label, recoding.CodeMap],
    selection: Selection,
    tables: dict[Label, ValueLabels],
) -> tuple[dict[Label, pd.Series], bool]:
    """The columns after the missing codes and ``recode``, and whether that changed any."""
    missing_codes = recoding.all_missing_codes(selection)
    columns = {}
    any_recoded = False
    for name, column in as_given.items():
        table = tables.get(name, NO_LABELS)
        column = frames.blanked(column, table.held_codes(missing_codes, column))
        columns[name] = column
        if code_maps.get(name):
            columns[name] = recoding.recoded(column, code_maps[name], table)
            any_recoded |= columns[name] is not column
    return columns, any_recoded


def _reordered(
    code_maps: dict[Label, recoding.CodeMap], tables: dict[Label, ValueLabels]
) -> list[Label]:
    """The items in which ``recode`` moves a true answer, whose label then no longer fits."""
    return [
        name
        for name, code_map in code_maps.items()
        if not all(
            words.means_no_answer(tables.get(name, NO_LABELS).label(old)) for old in code_map
        )
    ]
