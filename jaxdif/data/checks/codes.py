"""Detect scores that look like missing codes, labels of categories, or imputed means."""

import collections
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Label
from jaxdif.data import words
from jaxdif.data.checks.subsample import Subsample, standardised
from jaxdif.data.items import Item
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import listing

_USUAL_MISSING_CODES = (-999, -99, -9, -8, -7, -1, 7, 8, 9, 77, 88, 96, 97, 98, 99, 997, 998, 999)
_RARE_MISSING_CODES = (7, 8)
"""These are also the top of many a scale, so they count only beyond a wide gap."""
_WIDE_GAP = 3
_OMISSION_MARKS = ("*", "-", "?", "_")
_SHARE_ON_LONG_SCALE = 0.25
_GAP_OF_CODES = 5
"""A gap of this many times the narrowest is more than a few scores that nobody happened to earn."""
_SCORES_A_CATEGORY = 3
"""Codes that are mere names also span over this many of their narrowest gaps for each category."""
_STRAY_SHARE = 0.01
_STRAY_SHARE_IF_UNEVEN = 0.25
"""Fractions that are given more often than this are taken for partial credit."""

_LOWEST = -1
_HIGHEST = 1
_MOST_CODES = 6
"""Only the commonest ends are tried, since each takes a pass over the answers."""
_CLEAR = 4.0
"""A suspect end's people must fall short of the next category's by this many standard errors."""
_RARE = 0.2
"""A code with a larger share must fail in all items together. Without it too little is left of
people's level to judge single items, since some people shun the middle of a scale."""

Wording = dict[Label, list[Label]]
"""The labels of each item's categories, from the lowest score to the highest."""


def odd_scores(ratings: dict[Label, Item]) -> list[str]:
    """Return warnings of likely missing codes, stray fractions and uneven codes.

    There is at most one of each kind, and at most one about each item.
    """
    all_items = list(ratings.values())
    ratings = {name: item for name, item in ratings.items() if not _is_consecutive(item)}
    missing = {name: _usual_missing_codes(item.points) for name, item in ratings.items()}
    suspects = {code for codes in missing.values() for code in codes}
    on_scale = {code for code in suspects if _scale_reaches(code, all_items)}
    missing = {name: sorted(set(codes) - on_scale) for name, codes in missing.items()}
    missing = {name: codes for name, codes in missing.items() if codes}
    others = {name: item for name, item in ratings.items() if name not in missing}
    fractions = [name for name, item in others.items() if _has_stray_fractions(item)]
    uneven = [name for name, item in others.items() if name not in fractions and _is_uneven(item)]

    warnings = []
    if missing:
        codes = sorted({code for item_codes in missing.values() for code in item_codes})
        warnings.append(
            f"The code {listing(codes)} of {listing(missing)} counts as a score. If it means "
            "missing, say so with missing_codes (--missing-codes)."
        )
    if fractions:
        points = ratings[fractions[0]].points
        warnings.append(
            f"A few answers to {listing(fractions)} are fractions, such as "
            f"{listing(points[points % 1 != 0], 3)}, and each counts as a category of its own. If "
            "they are filled-in means, leave those cells empty or name them in missing_codes."
        )
    if uneven:
        warnings.append(
            f"The codes of {listing(uneven)} count as scores, though they are far from evenly "
            f"spaced: {listing(ratings[uneven[0]].points)}. If they only name kinds of answer, "
            "give each its score with recode (--recode)."
        )
    return warnings


def _scale_reaches(code: float, ratings: list[Item]) -> bool:
    """Return whether many items are answered up to a code, so that a gap before it is chance."""
    reaching = [code - 1 in item.points and code - 3 in item.points for item in ratings]
    return code > 0 and bool(np.mean(reaching) >= _SHARE_ON_LONG_SCALE)


def _is_consecutive(item: Item) -> bool:
    """Return whether the scores are whole numbers without a gap, as nearly all are."""
    points = item.points.tolist()
    return not points or points == list(range(int(points[0]), int(points[0]) + len(points)))


def _usual_missing_codes(scores: Float[np.ndarray, " categories"]) -> list[float]:
    """Return the usual missing codes that a gap sets apart at an end, as 8 and 9 from 1 to 5."""
    if len(scores) <= 2:
        return []
    is_usual = np.isin(scores, _USUAL_MISSING_CODES)
    suspects: list[float] = []
    for gap in np.flatnonzero(np.diff(scores) > 1):
        width = scores[gap + 1] - scores[gap]
        below = slice(None, gap + 1)
        above = slice(gap + 1, None)
        if is_usual[below].all() and scores[gap] < 0:
            suspects.extend(scores[below])
        is_rare = scores[gap + 1] in _RARE_MISSING_CODES
        if is_usual[above].all() and scores[gap + 1] > 0 and (width >= _WIDE_GAP or not is_rare):
            suspects.extend(scores[above])
    return suspects


def _has_stray_fractions(item: Item) -> bool:
    is_fraction = item.points % 1 != 0
    if not is_fraction.any() or np.count_nonzero(~is_fraction) < 2:
        return False
    gaps = np.diff(item.points)
    is_even = np.allclose(gaps, gaps[0], rtol=0.05)
    answers = item.codes[item.codes >= 0]
    if not len(answers):  # streamed data keep only the categories
        return not is_even
    return bool(is_fraction[answers].mean() < (_STRAY_SHARE if is_even else _STRAY_SHARE_IF_UNEVEN))


def _is_uneven(item: Item) -> bool:
    if len(item.points) <= 2:
        return False
    gaps = np.diff(item.points)
    has_wide_gap = gaps.max() >= _GAP_OF_CODES * gaps.min()
    return bool(has_wide_gap and gaps.sum() > _SCORES_A_CATEGORY * len(gaps) * gaps.min())


def omitted_options(keyed: dict[Label, Item], tables: Mapping[Label, ValueLabels]) -> list[str]:
    """Return a warning if an option of a multiple-choice item looks like a mark for no answer."""
    marks = {}
    for name, item in keyed.items():
        table = tables.get(name, NO_LABELS)
        numbers = sorted(option for option in item.categories if isinstance(option, int | float))
        usual = _usual_missing_codes(np.array(numbers, float))
        for option in item.categories[1:]:
            if option in (*usual, *_OMISSION_MARKS) or words.means_no_answer(table.label(option)):
                marks[name] = option
    if not marks:
        return []
    return [
        f"The answer {listing(dict.fromkeys(marks.values()))} of {listing(marks)} counts as a "
        "wrong option. If it means no answer, say so with missing_codes (--missing-codes); with "
        "missing='wrong' it then still counts as wrong."
    ]


def unkeyed_options(coded: dict[Label, Item], keys: Mapping[Label, object]) -> list[str]:
    """Return a warning about items without a key that have a keyed item's options."""
    if not keys:
        return []
    options = [set(item.categories) for item in coded.values() if item.is_keyed]
    unkeyed = [
        name
        for name, item in coded.items()
        if name not in keys and not item.is_binary and set(item.categories) in options
    ]
    if not unkeyed:
        return []
    return [
        f"There is no key for {listing(unkeyed)}, so the numbers of the options count as scores. "
        "Add it to key; for an item that is scored already, give None or '-' as its key."
    ]


class _End(NamedTuple):
    """One score at one end of some items: who chose it, and who chose the category beside it."""

    side: int
    rows: Int[np.ndarray, " tested"]
    chosen: Bool[np.ndarray, "tested people"]
    beside: Bool[np.ndarray, "tested people"]

    @classmethod
    def of(cls, subsample: Subsample, side: int, rows: Int[np.ndarray, " tested"]) -> "_End":
        last = np.array([len(subsample.items[row].points) - 1 for row in rows])
        category = np.where(side == _LOWEST, 0, last)[:, None]
        codes = subsample.codes[rows]
        return cls(side, rows, chosen=codes == category, beside=codes == category - side)


def ends_like_omissions(subsample: Subsample, direction: Float[np.ndarray, " items"]) -> list[str]:
    """Return a warning for each code at the end of a scale that behaves like no answer.

    Those who choose the end of a scale are further out, on the other items too, than those who
    choose the next category. Those who merely gave no answer are of every level.
    """
    rows_of_end: dict[tuple[int, float], list[int]] = collections.defaultdict(list)
    for row, item in enumerate(subsample.items):
        if len(item.points) > 2 and not item.is_keyed:
            rows_of_end[_LOWEST, item.points[0]].append(row)
            rows_of_end[_HIGHEST, item.points[-1]].append(row)

    ends = [_End.of(subsample, side, np.array(rows)) for (side, _), rows in rows_of_end.items()]
    ends = sorted(ends, key=lambda end: -len(end.rows))[:_MOST_CODES]

    # A false end would distort the test of a true one. It is the rarer, so it is put aside first.
    warnings = []
    trusted = subsample.seen.copy()
    for end in sorted(ends, key=lambda end: end.chosen.mean()):
        is_false = _falls_short(subsample, trusted, direction, end)
        if is_false.any():
            rows = end.rows[is_false]
            trusted[rows] &= ~end.chosen[is_false]
            code = subsample.items[rows[0]].categories[0 if end.side == _LOWEST else -1]
            warnings.append(_end_warning(code, [subsample.names[row] for row in rows]))
    return warnings


def _end_warning(code: Label, names: list[Label]) -> str:
    return (
        f"The code {code!r} counts as a score in {listing(names)}, but people of every level give "
        "it. If it means no answer, say so with missing_codes (--missing-codes), or for single "
        "items with recode."
    )


def _falls_short(
    subsample: Subsample,
    trusted: Bool[np.ndarray, "items people"],
    direction: np.ndarray,
    end: _End,
) -> Bool[np.ndarray, " tested"]:
    """Return a mask of the items in which this end fails the test, alone or all together."""
    # A person's level is their mean on the other items, without the code that is in doubt.
    rows = end.rows
    trusted = trusted.copy()
    trusted[rows] &= ~end.chosen
    standard = standardised(subsample.points, trusted) * direction[:, None].astype(np.float32)
    others = trusted.sum(axis=0) - trusted[rows]
    level = (standard.sum(axis=0) - standard[rows]) / np.maximum(others, 1)
    outward = level * (end.side * direction[rows, None])
    at_end = end.chosen & (others > 0)
    beside_end = end.beside & (others > 0)

    choosers = at_end.sum(axis=1)
    neighbours = beside_end.sum(axis=1)
    lead = (outward * at_end).sum(axis=1) / np.maximum(choosers, 1)
    lead -= (outward * beside_end).sum(axis=1) / np.maximum(neighbours, 1)
    # The lead's variance is the level's over this effective number of people.
    weight = choosers * neighbours / np.maximum(choosers + neighbours, 1)
    bound = -_CLEAR * level.std()
    if weight @ lead < bound * np.sqrt(weight.sum()):
        return (lead < 0) & (weight > 0)
    is_rare = end.chosen.mean() < _RARE
    return (lead * np.sqrt(weight) < bound) & is_rare


def labelled_as_missing(wording: Wording, ratings: dict[Label, Item]) -> list[str]:
    """Return a warning if a category that is labelled "Omitted" or the like earns a score."""
    suspects = {}
    for name, labels in wording.items():
        for category, label in zip(ratings[name].categories, labels):
            if words.means_no_answer(label):
                suspects[name] = repr(label) if category == label else f"{category!r} ({label})"
    if not suspects:
        return []
    return [
        f"The answer {next(iter(suspects.values()))} of {listing(suspects)} counts as a score. "
        "If it means missing, say so with missing_codes (--missing-codes)."
    ]


def _has_yes_below_no(labels: list[Label]) -> bool:
    scores = [words.binary_score(label) for label in labels]
    if 0 in scores and 1 in scores:
        return scores.index(1) < scores.index(0)
    return scores == [1, None]  # the other answer has no label


def out_of_order(wording: Wording, ordered_by_user: Collection[Label]) -> list[str]:
    """Return warnings if yes is below no, a known scale is jumbled, or all such run downward."""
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
