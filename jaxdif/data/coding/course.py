"""Turn all item columns into scores.

The steps, in order: missing codes, ``recode``, then a key or the order of the answers, ``reverse``,
the checks, and last ``cut``.
"""

import dataclasses
from typing import NamedTuple

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames, items, value_labels, words
from jaxdif.data.checks import course as checks
from jaxdif.data.coding import cuts, keys, levels, recoding, turning
from jaxdif.data.items import Item, Levels
from jaxdif.data.labels import Labels
from jaxdif.data.sample import Choices
from jaxdif.data.selection import Extent, ItemKind, Selection
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import InputError, listing
from jaxdif.runtime import threads

_ROWS_WORTH_THREADS = 100_000
"""Shorter columns are coded faster than they are handed to a thread."""


class Coded(NamedTuple):
    """The scored items, the doubts about them, and the `Choices` that their answers settled."""

    items: list[Item]
    doubts: list[str]
    choices: Choices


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


def code(
    frame: pd.DataFrame,
    names: list[Label],
    groups: Labels,
    kind: ItemKind,
    selection: Selection,
    extent: Extent,
) -> Coded:
    """The items of these columns. The ``groups`` serve only the checks."""
    partial = extent != "whole"  # then a key, a level or a code may be in other rows only
    tables = value_labels.of(frame)
    is_plain = extent == "whole" and not (tables or selection.codes_items)
    if is_plain and (as_they_are := items.all_binary(frame, names)):
        found = checks.about_answers(dict(zip(names, as_they_are)), groups, {}, selection)
        return Coded(as_they_are, found, {})

    columns = frames.columns(frame, names)
    for name, column in columns.items():
        if name not in tables and (numbered := value_labels.of_numbered_answers(column)).by_code:
            tables[name] = numbered
            columns[name] = column.astype("category")
    code_maps = recoding.maps(selection.recode, names, frame.columns)
    columns, any_recoded = _answers(columns, code_maps, selection, tables)
    rules = _rules(columns, frame.columns, kind, selection, tables, partial)
    if len(frame) > _ROWS_WORTH_THREADS:
        as_answered = threads.in_parallel(lambda name: rules.item(name, columns[name]), names)
    else:
        as_answered = [rules.item(name, columns[name]) for name in names]
    coded = dict(zip(names, as_answered))
    choices: Choices = {("levels", name): scale.names for name, scale in rules.levels.items()}

    # Labels speak of the codes as they were answered, so they are checked before any is turned.
    to_reverse = _reversed_items(selection, coded, frame.columns)
    ordered_by_user = {*to_reverse, *_reordered(code_maps, tables)}
    if selection.levels is not None:
        ordered_by_user.update(rules.levels)
    doubts = checks.about_labels(coded, tables, ordered_by_user, selection)
    if selection.recode is not None and not any_recoded and not partial:
        doubts.append("recode changed nothing, since no item holds any of its codes.")
    for name in to_reverse:
        ends = turning.scale_ends(coded[name], as_answered)
        coded[name] = turning.turned(coded[name], ends)
        choices["ends", name] = ends
    # This comes before cuts and keys, after which every column looks like a sound item.
    if extent != "chunk":  # an excerpt of all chunks is checked in their place
        doubts += checks.about_answers(
            coded, groups, rules.keys, selection, partial=partial, warned=bool(doubts)
        )

    if rules.is_cut:
        unkeyed = [name for name in names if not coded[name].is_keyed]
        for name, cut in cuts.by_item(selection.cut, unkeyed).items():
            coded[name] = cuts.applied(coded[name], name, cut, tables.get(name, NO_LABELS))
    scored = [_as_the_method_reads(coded[name], kind) for name in names]
    return Coded(_with_value_labels(scored, columns, tables, selection), doubts, choices)


def _rules(
    columns: dict[Label, pd.Series],
    all_columns: pd.Index,
    kind: ItemKind,
    selection: Selection,
    tables: dict[Label, ValueLabels],
    partial: bool,
) -> _Rules:
    """Which items have a key, which the user's levels, and which those of a usual scale."""
    key_of = {} if selection.key is None else keys.by_item(selection.key, columns, all_columns)
    unkeyed = {name: column for name, column in columns.items() if not key_of.get(name)}
    if selection.cut is not None and not unkeyed:
        raise InputError("Items are scored by key or by cut, not by both.")

    given_levels = levels.given(selection.levels, unkeyed, tables, all_columns)
    if selection.levels is not None and not given_levels and not partial:
        raise levels.unused(selection.levels)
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
        levels=levels.usual(others) | given_levels,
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


def _reversed_items(
    selection: Selection, coded: dict[Label, Item], columns: pd.Index
) -> list[Label]:
    if selection.reverse is None:
        return []
    wanted = frames.names("item in reverse", selection.reverse, columns)
    keyed = [name for name in wanted if name in coded and coded[name].is_keyed]
    if keyed:
        raise InputError(f"{listing(keyed)} cannot be reversed, having a key. Correct the key.")
    return [name for name in wanted if name in coded and len(coded[name].points)]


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


def _as_the_method_reads(item: Item, kind: ItemKind) -> Item:
    if kind == "nominal":
        return item if item.is_keyed else item.as_keyed()
    return item.scored(item.points > 0) if item.is_keyed else item


def _with_value_labels(
    scored: list[Item],
    columns: dict[Label, pd.Series],
    tables: dict[Label, ValueLabels],
    selection: Selection,
) -> list[Item]:
    """A rating that came as value labels earns its codes, but its categories keep their names."""
    # After `reverse`, one label would stand for different answers in different items.
    if not tables or selection.reverse is not None:
        return scored
    named = []
    for item, (name, column) in zip(scored, columns.items()):
        is_rating = not (item.is_binary or item.is_keyed or item.levels)
        if is_rating and name in tables and value_labels.holds_labels(column):
            item = item._replace(categories=[tables[name].label(code) for code in item.categories])
        named.append(item)
    return named
