"""Answers whose own words speak against the scores that they earn."""

from collections.abc import Collection

from jaxdif.aliases import Label
from jaxdif.data import words
from jaxdif.data.items import Item
from jaxdif.errors import listing

Wording = dict[Label, list[Label]]
"""For each item, what its categories are called, from the lowest score to the highest."""


def labelled_as_missing(wording: Wording, ratings: dict[Label, Item]) -> list[str]:
    """A warning if a category that is called "Omitted" or the like earns a score."""
    found = {}
    for name, labels in wording.items():
        for category, label in zip(ratings[name].categories, labels):
            if words.means_no_answer(label):
                found[name] = repr(label) if category == label else f"{category!r} ({label})"
    if not found:
        return []
    return [
        f"The answer {next(iter(found.values()))} of {listing(found)} counts as a score. If it "
        "means missing, say so with missing_codes (--missing-codes)."
    ]


def _has_yes_below_no(labels: list[Label]) -> bool:
    scores = [words.binary_score(label) for label in labels]
    if 0 in scores and 1 in scores:
        return scores.index(1) < scores.index(0)
    return scores == [1, None]  # the other answer has no label


def out_of_order(wording: Wording, ordered_by_user: Collection[Label]) -> list[str]:
    """Warnings if yes is below no, a known scale is jumbled, or all such scales run downward."""
    places = {name: words.known_places(labels) for name, labels in wording.items()}
    on_known_scale = [name for name in wording if len(places[name]) > 1]
    unsettled = {name: labels for name, labels in wording.items() if name not in ordered_by_user}
    yes_below_no = [name for name, labels in unsettled.items() if _has_yes_below_no(labels)]
    downward = [name for name, labels in unsettled.items() if words.run_downward(labels)]
    jumbled = [n for n in unsettled if n not in downward and places[n] != sorted(places[n])]

    remedy = "Give the answers from low to high with levels (--levels)"
    warnings = []
    if yes_below_no:
        warnings.append(
            f"Yes earns less than no in {listing(yes_below_no)}. {remedy}, or declare any third "
            "answer with missing_codes."
        )
    if jumbled:
        warnings.append(
            f"The levels of {listing(jumbled)} are out of order: {listing(wording[jumbled[0]])}. "
            f"{remedy}."
        )
    # Where only some run downward, those are the items that someone has already reversed.
    if downward and downward == on_known_scale:
        warnings.append(
            f"{wording[downward[0]][0]!r} earns the least in {listing(downward)}, so an item "
            f"favors the group that says so less often. {remedy}, if that is not meant."
        )
    return warnings
