"""Columns as they are typed in flags: in any letter case, as ranges, and as patterns."""

import fnmatch
import re
from collections.abc import Collection
from typing import NamedTuple

from jaxdif.aliases import Keywords, Label
from jaxdif.cli.running import split
from jaxdif.errors import InputError, listing, warn

_ONE_COLUMN = ("group", "weights", "cluster", "booklet", "match", "testlets")
_OTHER_COLUMNS = ("groups", "by", "covariates", "replicates", "exclude")
_SOME_ITEMS = ("anchor", "reverse")
_BY_ITEM = ("cut", "model")
"""The flags that may hold ITEM=VALUE pairs."""
NAMING_ITEMS = ("items", "exclude", *_SOME_ITEMS, *_BY_ITEM)
"""The flags in which items may be named."""
_RANGE_MARK = re.compile(r"-|:|\.\.")
_WILDCARD = re.compile(r"[*?\[]")
_NUMBERED = re.compile(r"(.*?)(\d+)")


class ColumnNames(NamedTuple):
    """The names in a file.

    Attributes
    ----------
    names
        All that a flag can name, in the file's order.
    columns
        Those that could be items, which a named index cannot.
    """

    names: list[Label]
    columns: list[Label]


def resolved(keywords: Keywords, header: ColumnNames) -> Keywords:
    """The keywords with the file's own names. What fits none is left for the method to refuse."""
    from jaxdif.data.frames import THETA, is_score

    found = dict(keywords)
    taken: set[Label] = set()
    for keyword in _ONE_COLUMN:
        typed = keywords.get(keyword)
        is_own_theta = typed == THETA and THETA in header.names
        if typed is None or (keyword == "match" and is_score(typed) and not is_own_theta):
            continue
        if keyword == "match":
            plausible_values = _several(split([typed], header.names), header.names, taken)
            if len(plausible_values) > 1:
                found[keyword] = plausible_values
                taken.update(plausible_values)
                continue
        found[keyword] = _one(keyword, typed, header.names)
        if keyword == "match" and is_score(found[keyword]):
            found[keyword] = typed  # the method would take the column's name for a kind of score
        taken.add(found[keyword])

    # A range or a pattern passes over the columns that have another part to play.
    for keyword in _OTHER_COLUMNS:
        if keyword in keywords:
            found[keyword] = _several(keywords[keyword], header.names, taken)
            taken.update(found[keyword])
    index = set(header.names) - set(header.columns)
    taken |= index
    if "exclude" in found:  # the index is no item anyway
        found["exclude"] = [name for name in found["exclude"] if name not in index]
    if "items" in keywords:
        found["items"] = _several(keywords["items"], header.names, taken)
        taken |= set(header.names) - set(found["items"])

    for keyword in _SOME_ITEMS:
        if keyword in keywords:
            found[keyword] = _several(keywords[keyword], header.names, taken)
    for keyword in _BY_ITEM:
        if isinstance(keywords.get(keyword), dict):
            found[keyword] = {
                name: value
                for typed, value in keywords[keyword].items()
                for name in _several([typed], header.names, taken)
            }
    return found


def _one(keyword: str, typed: str, names: list[Label]) -> Label:
    fitting = _several([typed], names, taken=())
    if len(fitting) > 1:
        raise InputError(f"--{keyword} takes one column, but {typed!r} fits {listing(fitting)}.")
    return fitting[0]


def _several(entries: list[str], names: list[Label], taken: Collection[Label]) -> list[Label]:
    """The columns that the entries stand for. A column's own name always means that column."""
    from jaxdif.data.frames import in_any_case

    chosen = []
    for typed in entries:
        name = in_any_case(typed, names)
        if name in names:
            chosen.append(name)
            continue
        fitting = _in_range(typed, names, taken) or _like_pattern(typed, names)
        chosen += [name for name in fitting if name not in taken] or [typed]
    return list(dict.fromkeys(chosen))


def _like_pattern(pattern: str, names: list[Label]) -> list[Label]:
    """The names that fit a pattern of the shell, in any letter case if none fits in its own."""
    if not _WILDCARD.search(pattern):
        return []
    exact = [name for name in names if fnmatch.fnmatchcase(str(name), pattern)]
    folded = pattern.casefold()
    return exact or [name for name in names if fnmatch.fnmatchcase(str(name).casefold(), folded)]


def _in_range(typed: str, names: list[Label], taken: Collection[Label]) -> list[Label]:
    """The columns of FIRST-LAST, or none if it is no range. Names may hold hyphens themselves."""
    from jaxdif.data.frames import in_any_case

    for mark in _RANGE_MARK.finditer(typed):
        first = in_any_case(typed[: mark.start()].strip(), names)
        last = in_any_case(typed[mark.end() :].strip(), names)
        stem, _ = _stem_and_number(first)
        if stem and str(last).isdigit() and last not in names:  # Q1-12
            last = f"{stem}{last}"
        if first in names and last in names:
            return _from_to(first, last, names, taken)
    return []


def _stem_and_number(name: Label) -> tuple[str | None, int]:
    """Q12 as Q and 12. A name that does not end in a number has no stem."""
    numbered = _NUMBERED.fullmatch(str(name))
    return (numbered[1], int(numbered[2])) if numbered else (None, 0)


def _from_to(
    first: Label, last: Label, names: list[Label], taken: Collection[Label]
) -> list[Label]:
    """By number if the ends differ only in theirs, and else by place in the file."""
    start, end = sorted([names.index(first), names.index(last)])
    between = names[start : end + 1]
    stem, first_number = _stem_and_number(first)
    last_stem, last_number = _stem_and_number(last)
    if stem is None or stem != last_stem:
        return between

    # The file may have Q10 before Q2, or Q1_time after Q1.
    low, high = sorted([first_number, last_number])
    parts = {name: _stem_and_number(name) for name in names}
    passed_over = [name for name in between if parts[name][0] != stem and name not in taken]
    if passed_over:
        warn(
            f"The range from {first!r} to {last!r} goes by number, and so leaves out "
            f"{listing(passed_over)}. Name any of them that you mean as well."
        )
    return [name for name, (own, number) in parts.items() if own == stem and low <= number <= high]
