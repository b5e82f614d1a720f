"""Run the checks of the items, so that one fault gives one warning."""

from collections.abc import Collection, Mapping

from jaxdif.aliases import Label
from jaxdif.data.checks import codes, omitted, scale, wording
from jaxdif.data.checks.by_group import reversed_in_group_warning, reversed_in_groups
from jaxdif.data.checks.columns import about_non_item_columns, non_item_columns
from jaxdif.data.checks.glimpse import CheckedAnswers, Subsample
from jaxdif.data.checks.scale import item_rest_correlations
from jaxdif.data.items import Item
from jaxdif.data.selection import Selection
from jaxdif.data.value_labels import NO_LABELS, ValueLabels

_FEWEST_ITEMS = 3
"""Of two items that disagree, nobody can tell which is at fault."""


def about_labels(
    coded: dict[Label, Item],
    tables: Mapping[Label, ValueLabels],
    ordered_by_user: Collection[Label],
    selection: Selection,
) -> list[str]:
    """Warnings about answers whose own words speak against the scores that they earn."""
    ratings = {name: item for name, item in coded.items() if name in tables or item.levels}
    ratings = {name: item for name, item in ratings.items() if not item.is_keyed}
    # A binary item's categories are 0 and 1, whatever its codes were.
    ratings = {name: item for name, item in ratings.items() if item.categories != [0, 1]}
    called = {
        name: [tables.get(name, NO_LABELS).label(category) for category in item.categories]
        for name, item in ratings.items()
    }
    warnings = wording.labelled_as_missing(called, ratings)
    warnings += wording.out_of_order(called, ordered_by_user)
    if selection.key is not None and selection.missing != "wrong":
        keyed = {name: item for name, item in coded.items() if item.is_keyed}
        warnings += codes.omitted_options(keyed, tables)
    return warnings


def about_categories(coded: dict[Label, Item], selection: Selection) -> list[str]:
    """Warnings that need only the items' names and categories, and none of the people."""
    strays = non_item_columns(coded) if selection.items is None else []
    warnings = codes.odd_scores(_ratings(coded))
    return [*warnings, about_non_item_columns(strays)] if strays else warnings


def about_answers(
    evidence: CheckedAnswers,
    keys: Mapping[Label, object],
    selection: Selection,
    *,
    partial: bool = False,
    warned: bool = False,
) -> list[str]:
    """All other warnings about the items.

    A ``partial`` table leaves their names to the whole one. If the user has been ``warned`` of
    their labels, that is the better account of any code that behaves oddly.
    """
    coded = evidence.items
    warnings = codes.odd_scores(_ratings(coded)) if partial else about_categories(coded, selection)
    warnings += codes.unkeyed_options(coded, keys)

    # Items need not form a scale if people are matched on something else. And a column that
    # already has a warning would only get a second one.
    if warnings and selection.items is None and not partial:
        strays = set(non_item_columns(coded))
        coded = {name: item for name, item in coded.items() if name not in strays}
    if selection.score is None or len(coded) < _FEWEST_ITEMS:
        return warnings
    glimpse = Subsample.of(evidence._replace(items=coded))
    if len(glimpse.names) < _FEWEST_ITEMS:
        return warnings

    relations = item_rest_correlations(glimpse)
    forgotten_key = [] if keys or relations.all_agree else scale.forgotten_key(glimpse, relations)
    if forgotten_key:
        return warnings + forgotten_key
    if not (warned or warnings):
        warnings += omitted.codes_like_omissions(glimpse, relations.direction)
    in_one_group = reversed_in_groups(glimpse, relations)
    warnings += [reversed_in_group_warning(group, items) for group, items in in_one_group.items()]
    if relations.all_agree:
        return warnings
    explained = {name for items in in_one_group.values() for name in items}
    return warnings + scale.misfits(glimpse, relations, explained)


def _ratings(coded: dict[Label, Item]) -> dict[Label, Item]:
    return {name: item for name, item in coded.items() if not (item.is_binary or item.is_keyed)}
