"""Run the checks of the items, so that one fault gives one warning."""

from collections.abc import Mapping

from jaxdif.aliases import Label
from jaxdif.data.checks import codes, columns, omitted, scale
from jaxdif.data.checks.glimpse import Glimpse
from jaxdif.data.items import Item
from jaxdif.data.selection import Selection
from jaxdif.data.value_labels import ValueLabels

_FEWEST_ITEMS = 3
"""Of two items that disagree, nobody can tell which is at fault."""


def about_labels(
    coded: dict[Label, Item], tables: Mapping[Label, ValueLabels], selection: Selection
) -> list[str]:
    """Warnings about answers whose own words speak against the scores that they earn."""
    ratings = {
        name: item for name, item in _ratings(coded).items() if name in tables or item.levels
    }
    warnings = codes.labelled_as_missing(ratings, tables)
    if selection.reverse is None and selection.recode is None and selection.levels is None:
        warnings += codes.yes_below_no(ratings, tables)
    return warnings


def about_categories(coded: dict[Label, Item], selection: Selection) -> list[str]:
    """Warnings that need only the items' names and categories, and none of the people."""
    strays = columns.strays(coded) if selection.items is None else []
    warnings = codes.odd_scores(_ratings(coded))
    return [*warnings, columns.about_strays(strays)] if strays else warnings


def about_answers(
    coded: dict[Label, Item], keys: Mapping[Label, object], selection: Selection, partial: bool
) -> list[str]:
    """All warnings about the coded items. A ``partial`` table leaves names to the whole one."""
    warnings = codes.odd_scores(_ratings(coded)) if partial else about_categories(coded, selection)
    warnings += codes.unkeyed_options(coded, keys)

    # Items need not form a scale if people are matched on something else. And a column that
    # already has a warning would only get a second one.
    if warnings and selection.items is None and not partial:
        strays = columns.strays(coded)
        coded = {name: item for name, item in coded.items() if name not in strays}
    if selection.score is None or len(coded) < _FEWEST_ITEMS:
        return warnings
    glimpse = Glimpse.of(coded)
    if len(glimpse.names) < _FEWEST_ITEMS:
        return warnings

    relations = scale.relations(glimpse)
    forgotten_key = [] if keys else scale.forgotten_key(glimpse, relations)
    if forgotten_key:
        return warnings + forgotten_key
    has_odd_scores = bool(warnings)
    if not has_odd_scores:
        warnings += omitted.codes_like_omissions(glimpse, relations.direction)
    return warnings + scale.misfits(glimpse, relations)


def _ratings(coded: dict[Label, Item]) -> dict[Label, Item]:
    return {name: item for name, item in coded.items() if not (item.is_binary or item.is_keyed)}
