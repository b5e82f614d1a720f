"""Choose the reference and the focal groups, and warn of small groups and misspelt labels."""

import difflib
import unicodedata
from typing import NamedTuple

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames, labels
from jaxdif.data.frames import Selection
from jaxdif.errors import InputError, check_int, listing

NOT_CHOSEN = "a group that was not chosen"
TOO_SMALL = "a group that is too small"
GROUP_CAUSES = (NOT_CHOSEN, TOO_SMALL)
"""The causes for which a whole group's rows are dropped."""

_DEFAULT_MIN_GROUP = 10
"""No regression or latent model takes a smaller group, and a table's effect would be noise."""
_SMALL_GROUP = 30
"""With fewer people, the chi-square distribution is a poor guide to a test's size."""
_RARE_SPELLING = 0.05
"""A label may be a typo if it has at most this share of a similar label's people."""
_SHORTEST_MISSPELT_WORD = 4
"""Shorter words that differ in a letter, as in "Form A" and "Form B", are meant to differ."""

LeftOut = dict[str, list[Label]]
"""The groups that are not analysed, by cause."""


class GroupChoice(NamedTuple):
    """The groups to analyse with the reference first, the others, and warnings about them."""

    kept: list[Label]
    left_out: LeftOut
    warnings: list[str]


def choose(
    sizes: dict[Label, int], column: Label, selection: Selection, *, grouped: bool
) -> GroupChoice:
    """Apply ``reference``, ``focal`` and ``min_group`` to the groups that have usable rows.

    Unless ``grouped``, one group will do, and none is too small by default.
    """
    names = list(sizes)
    fewest_groups = 2 if grouped else 1
    if len(names) < fewest_groups:
        raise InputError(
            f"DIF needs two or more groups, but the usable rows of {column!r} hold only "
            f"{listing(names)}."
        )
    reference = _named("reference group", selection.reference, names)
    focal = _named("focal group", selection.focal, names, several=True)
    if selection.focal is not None and not focal:
        raise InputError("focal is empty. Name one or more groups, or leave it out.")
    if reference and reference[0] in focal:
        raise InputError(f"Group {reference[0]!r} cannot be both the reference and a focal group.")

    too_small = _too_small(sizes, selection.min_group, [*reference, *focal], grouped)
    if reference and reference[0] in too_small:
        raise InputError(
            f"The reference group {reference[0]!r} has {sizes[reference[0]]:,} people, fewer than "
            f"min_group={selection.min_group}. Choose another reference, or lower min_group."
        )
    large_enough = [name for name in names if name not in too_small]
    if not reference:
        reference = [name for name in large_enough if name not in focal][:1]
    requested = focal or [name for name in names if name not in reference]
    kept = [*reference, *(name for name in requested if name in large_enough)]
    if not reference or len(kept) < fewest_groups:
        raise InputError(
            f"No reference and focal group are left among {_with_sizes(names, sizes)}. Name fewer "
            "groups with focal, or lower min_group."
        )
    if len(kept) > limits.GROUPS:
        raise InputError(
            f"Column {column!r} has {len(kept):,} groups, but the limit is {limits.GROUPS:,}. Is "
            "it the right column? Choose some groups with focal or min_group, or merge them."
        )

    left_out = {
        NOT_CHOSEN: [name for name in names if name not in kept and name not in requested],
        TOO_SMALL: [name for name in requested if name in too_small],
    }
    warnings = _warnings(sizes, kept, left_out[TOO_SMALL], selection) if grouped else []
    return GroupChoice(kept, {cause: lost for cause, lost in left_out.items() if lost}, warnings)


def _named(what: str, given: Label, names: list[Label], several: bool = False) -> list[Label]:
    """Return the groups that a keyword names, in the data's own spelling."""
    if given is None:
        return []
    # A group's label may itself be a tuple.
    is_one = not several or (isinstance(given, tuple) and given in names)
    wanted = [given] if is_one else frames.as_list(given)
    return list(dict.fromkeys(names[labels.position(what, label, names)] for label in wanted))


def _too_small(
    sizes: dict[Label, int], min_group: int | None, named: list[Label], grouped: bool
) -> list[Label]:
    if min_group is not None:
        least = check_int("min_group", min_group, 1, limits.SEED)
        return [name for name, size in sizes.items() if size < least]
    # The default spares the groups that the user named, and never leaves nothing to compare.
    tiny = [name for name, size in sizes.items() if size < _DEFAULT_MIN_GROUP and name not in named]
    return tiny if grouped and len(sizes) - len(tiny) >= 2 else []


def _with_sizes(names: list[Label], sizes: dict[Label, int], most: int = 8) -> str:
    shown = ", ".join(f"{name!r} (n = {sizes[name]:,})" for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def _warnings(
    sizes: dict[Label, int], kept: list[Label], too_small: list[Label], selection: Selection
) -> list[str]:
    warnings = []
    if too_small:
        least = selection.min_group or _DEFAULT_MIN_GROUP
        warnings.append(
            f"Left out for having fewer than {least:,} people: {_with_sizes(too_small, sizes)}. "
            "Merge such a group with another, or keep it with a lower min_group (--min-group)."
        )
    small = [name for name in kept if sizes[name] < _SMALL_GROUP]
    if small:
        warnings.append(
            f"Small group: {_with_sizes(small, sizes)}. With under {_SMALL_GROUP} people, a test "
            "misses most DIF, and may flag fair items too often. Merge the group with another, or "
            "leave it out with min_group (--min-group)."
        )
    for name in [*kept, *too_small][: limits.GROUPS]:
        common = [other for other in kept if sizes[name] <= _RARE_SPELLING * sizes[other]]
        meant = [other for other in common if _may_stand_for(name, other)]
        if meant:
            warnings.append(
                f"The label of group {_with_sizes([name], sizes)} may be a misspelling of "
                f"{meant[0]!r}. If so, correct it in the data."
            )
    return warnings


def _words(label: str) -> list[str]:
    """Split a label into words, ignoring case, accents, punctuation and the width of letters."""
    decomposed = unicodedata.normalize("NFKD", label).casefold()
    letters = [c if c.isalnum() else " " for c in decomposed if not unicodedata.combining(c)]
    return "".join(letters).split()


def _may_stand_for(rare: Label, common: Label) -> bool:
    """Return whether two labels differ only by punctuation, an abbreviation or a typo."""
    if not (isinstance(rare, str) and isinstance(common, str)):
        return False
    rare_words = _words(rare)
    common_words = _words(common)
    if "".join(rare_words) == "".join(common_words):
        return True
    if len(rare_words) != len(common_words):
        return False
    differing = [pair for pair in zip(rare_words, common_words) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    shorter, longer = sorted(differing[0], key=len)
    if not (shorter.isalpha() and longer.isalpha()) or len(longer) < _SHORTEST_MISSPELT_WORD:
        return False
    # A letter that is added, lost, changed or swapped leaves all but one of them in order.
    blocks = difflib.SequenceMatcher(None, shorter, longer).get_matching_blocks()
    return longer.startswith(shorter) or sum(block.size for block in blocks) >= len(longer) - 1
