"""Turn all item columns into scores.

The steps, in order: missing codes, ``recode``, then a key or the order of the answers, ``reverse``,
the checks, and last ``cut``.
"""

import collections
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif.aliases import ItemLabels, Label
from jaxdif.data import frames, items, labels, value_labels, words
from jaxdif.data.checks import pipeline as checks
from jaxdif.data.checks.subsample import CheckedAnswers
from jaxdif.data.coding import rules
from jaxdif.data.coding.rules import Answered
from jaxdif.data.frames import Extent, ItemKind, Selection
from jaxdif.data.items import Choices, Item
from jaxdif.data.labels import MISSING, Labels
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import InputError, listing, plain

Ends = tuple[float, float]
"""The lowest and the highest score of a scale."""


class CodedItems(NamedTuple):
    """The scored items, the warnings about them, and the `Choices` inferred from the answers."""

    items: list[Item]
    warnings: list[str]
    choices: Choices


def code_items(
    frame: pd.DataFrame,
    names: list[Label],
    groups: Labels,
    kind: ItemKind,
    selection: Selection,
    extent: Extent,
) -> CodedItems:
    """Code and check these columns as items. The ``groups`` serve only the checks."""
    tables = value_labels.of(frame)
    is_plain = extent == "whole" and not (tables or selection.codes_items)
    if is_plain and (as_they_are := items.all_binary(frame, names)):
        answers = CheckedAnswers(dict(zip(names, as_they_are)), groups)
        return CodedItems(as_they_are, checks.about_answers(answers, {}, selection), {})

    columns = frames.columns(frame, names)
    partial = extent != "whole"
    answered = rules.as_answered(columns, frame.columns, tables, kind, selection, partial=partial)
    evidence = functools.partial(CheckedAnswers, groups=groups)
    return finish_coding(answered, frame.columns, kind, selection, evidence, extent)


def finish_coding(
    answered: Answered,
    all_columns: pd.Index,
    kind: ItemKind,
    selection: Selection,
    evidence: Callable[[dict[Label, Item]], CheckedAnswers],
    extent: Extent = "whole",
) -> CodedItems:
    """Reverse-code, check and cut the items, and put them in the form that the method reads.

    The items' codes may be those of their distinct values alone. So the checks look at the
    ``evidence``, which is the same items with the codes of real people.
    """
    partial = extent != "whole"
    coded = dict(answered.items)
    tables = answered.tables
    choices: Choices = {("levels", name): scale.names for name, scale in answered.levels.items()}

    # Labels speak of the codes as they were answered, so they are checked before reverse-coding.
    to_reverse = _reversed_items(selection, coded, all_columns)
    ordered_by_user = {*to_reverse, *answered.reordered}
    if selection.levels is not None:
        ordered_by_user.update(answered.levels)
    warnings = checks.about_labels(coded, tables, ordered_by_user, selection)
    if selection.recode is not None and not answered.any_recoded and not partial:
        warnings.append("recode changed nothing, since no item holds any of its codes.")
    usual_ends = _commonest_ends(list(coded.values())) if to_reverse else None
    for name in to_reverse:
        ends = _scale_ends(coded[name], usual_ends)
        coded[name] = _reverse_coded(coded[name], ends)
        choices["ends", name] = ends
    # This comes before cuts and keys, after which every column looks like a sound item.
    if extent != "chunk":  # an excerpt of all chunks is checked in their place
        warnings += checks.about_answers(
            evidence(coded), answered.keys, selection, partial=partial, warned=bool(warnings)
        )

    if selection.cut is not None:
        unkeyed = [name for name, item in coded.items() if not item.is_keyed]
        for name, cut in _cuts_by_item(selection.cut, unkeyed).items():
            coded[name] = _dichotomised(coded[name], name, cut, tables.get(name, NO_LABELS))
    as_read = [_as_the_method_reads(item, kind) for item in coded.values()]
    return CodedItems(_with_value_labels(as_read, answered, selection), warnings, choices)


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
    """Name the categories of a rating that came as value labels. It still scores its codes."""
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


def _commonest_ends(all_items: list[Item]) -> Ends | None:
    """Return the ends of the commonest numeric rating scale, if there is any."""
    ratings = [item for item in all_items if len(item.points) > 2 and not item.levels]
    counted = collections.Counter(_ends(item) for item in ratings)
    return max(counted, key=lambda ends: (counted[ends], ends[1] - ends[0], ends), default=None)


def _scale_ends(item: Item, commonest: Ends | None) -> Ends:
    """Return the ends between which an item is reverse-coded.

    They are its own, unless it merely lacks an end of the commonest scale. So 2 to 5 among items
    from 1 to 5 becomes 4 to 1, and does not stay 2 to 5.
    """
    if item.levels:
        return 0.0, len(item.levels) - 1.0
    low, high = _ends(item)
    if item.is_binary or commonest is None:
        return low, high
    usual_low, usual_high = commonest
    if 0 <= low - usual_low <= 1 and 0 <= usual_high - high <= 1:
        return usual_low, usual_high
    return low, high


def _ends(item: Item) -> Ends:
    return float(item.points[0]), float(item.points[-1])


def _reverse_coded(item: Item, ends: Ends) -> Item:
    """Return the item as if everyone had given the answer at the other end of the scale."""
    points = (sum(ends) - item.points)[::-1]
    if item.levels:
        categories = [item.levels[int(rank)] for rank in points]
    else:
        categories = [plain(point) for point in points]
    new_code = np.array([*reversed(range(len(points))), MISSING], np.int8)
    return item._replace(codes=new_code[item.codes], categories=categories, points=points)


def _cuts_by_item(cut: ItemLabels, names: list[Label]) -> dict[Label, Label]:
    """Return each item's cut, from one value, a dict, a Series, or a list in item order."""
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


def _dichotomised(item: Item, name: Label, cut: Label, table: ValueLabels) -> Item:
    """Return the binary item on which the categories from ``cut`` upwards are right."""
    if isinstance(cut, str) and not item.levels:
        in_order_of_codes = [table.by_code[c] for c in sorted(table.by_code, key=labels.sort_key)]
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
