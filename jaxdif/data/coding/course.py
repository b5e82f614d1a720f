"""Turn all item columns into scores.

The steps, in order: missing codes, ``recode``, then a key or the order of the answers, ``reverse``,
the checks, and last ``cut``.
"""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames, items, value_labels
from jaxdif.data.checks import course as checks
from jaxdif.data.checks.glimpse import CheckedAnswers
from jaxdif.data.coding import cuts, rules, turning
from jaxdif.data.coding.cuts import cuts_by_item
from jaxdif.data.coding.rules import Answered
from jaxdif.data.coding.turning import reverse_coded
from jaxdif.data.items import Item
from jaxdif.data.labels import Labels
from jaxdif.data.sample import Choices
from jaxdif.data.selection import Extent, ItemKind, Selection
from jaxdif.data.value_labels import NO_LABELS
from jaxdif.errors import InputError, listing


class CodedItems(NamedTuple):
    """The scored items, the doubts about them, and the `Choices` that their answers settled."""

    items: list[Item]
    doubts: list[str]
    choices: Choices


def code_items(
    frame: pd.DataFrame,
    names: list[Label],
    groups: Labels,
    kind: ItemKind,
    selection: Selection,
    extent: Extent,
) -> CodedItems:
    """The items of these columns. The ``groups`` serve only the checks."""
    tables = value_labels.of(frame)
    is_plain = extent == "whole" and not (tables or selection.codes_items)
    if is_plain and (as_they_are := items.all_binary(frame, names)):
        found = checks.about_answers(
            CheckedAnswers(dict(zip(names, as_they_are)), groups), {}, selection
        )
        return CodedItems(as_they_are, found, {})

    columns = frames.columns(frame, names)
    partial = extent != "whole"
    answered = rules.as_answered(columns, frame.columns, tables, kind, selection, partial=partial)
    return finish_coding(
        answered,
        frame.columns,
        kind,
        selection,
        lambda coded: CheckedAnswers(coded, groups),
        extent,
    )


def finish_coding(
    answered: Answered,
    all_columns: pd.Index,
    kind: ItemKind,
    selection: Selection,
    evidence: Callable[[dict[Label, Item]], CheckedAnswers],
    extent: Extent = "whole",
) -> CodedItems:
    """The steps from ``reverse`` on.

    The items' codes may be those of their distinct values alone. So the checks look at the
    ``evidence``, which is the same items with the codes of real people.
    """
    partial = extent != "whole"
    coded = dict(answered.items)
    tables = answered.tables
    choices: Choices = {("levels", name): scale.names for name, scale in answered.levels.items()}

    # Labels speak of the codes as they were answered, so they are checked before any is turned.
    to_reverse = _reversed_items(selection, coded, all_columns)
    ordered_by_user = {*to_reverse, *answered.reordered}
    if selection.levels is not None:
        ordered_by_user.update(answered.levels)
    doubts = checks.about_labels(coded, tables, ordered_by_user, selection)
    if selection.recode is not None and not answered.any_recoded and not partial:
        doubts.append("recode changed nothing, since no item holds any of its codes.")
    usual_ends = turning.commonest_ends(list(coded.values())) if to_reverse else None
    for name in to_reverse:
        ends = turning.scale_ends(coded[name], usual_ends)
        coded[name] = reverse_coded(coded[name], ends)
        choices["ends", name] = ends
    # This comes before cuts and keys, after which every column looks like a sound item.
    if extent != "chunk":  # an excerpt of all chunks is checked in their place
        doubts += checks.about_answers(
            evidence(coded), answered.keys, selection, partial=partial, warned=bool(doubts)
        )

    if selection.cut is not None:
        unkeyed = [name for name, item in coded.items() if not item.is_keyed]
        for name, cut in cuts_by_item(selection.cut, unkeyed).items():
            coded[name] = cuts.dichotomised(coded[name], name, cut, tables.get(name, NO_LABELS))
    as_read = [_as_the_method_reads(item, kind) for item in coded.values()]
    return CodedItems(_with_value_labels(as_read, answered, selection), doubts, choices)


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


def _as_the_method_reads(item: Item, kind: ItemKind) -> Item:
    if kind == "nominal":
        return item if item.is_keyed else item.as_keyed()
    return item.scored(item.points > 0) if item.is_keyed else item


def _with_value_labels(as_read: list[Item], answered: Answered, selection: Selection) -> list[Item]:
    """A rating that came as value labels earns its codes, but its categories keep their names."""
    # After `reverse`, one label would stand for different answers in different items.
    if not answered.in_labels or selection.reverse is not None:
        return as_read
    named = []
    for item, name in zip(as_read, answered.items):
        is_rating = not (item.is_binary or item.is_keyed or item.levels)
        if is_rating and name in answered.in_labels:
            table = answered.tables[name]
            item = item._replace(categories=[table.label(code) for code in item.categories])
        named.append(item)
    return named
