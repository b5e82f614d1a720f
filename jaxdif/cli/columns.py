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
_ITEM_SUBSETS = ("anchor", "reverse")
_BY_ITEM = ("cut", "model")
"""The flags that may hold ITEM=VALUE pairs."""
NAMING_ITEMS = ("items", "exclude", *_ITEM_SUBSETS, *_BY_ITEM)
"""The flags in which items may be named."""
_RANGE_MARK = re.compile(r"-|:|\.\.")
_WILDCARD = re.compile(r"[*?\[]")
_NUMBERED = re.compile(r"(.*?)(\d+)")


class ColumnNames(NamedTuple):
    """The names of a file's columns.

    Attributes
    ----------
    names
        The names that a flag can refer to, in the file's order.
    columns
        The names that could be items, which leaves out a named index.
    """

    names: list[Label]
    columns: list[Label]


def resolved(keywords: Keywords, header: ColumnNames) -> Keywords:
    """Put the file's names into the keywords. What fits none is left for the method to refuse."""
    from jaxdif.data.frames import THETA, is_score

    named = dict(keywords)
    taken: set[Label] = set()
    for keyword in _ONE_COLUMN:
        typed = keywords.get(keyword)
        is_theta_column = typed == THETA and THETA in header.names
        if typed is None or (keyword == "match" and is_score(typed) and not is_theta_column):
            continue
        if keyword == "match":
            plausible_values = _columns(split([typed], header.names), header.names, taken)
            if len(plausible_values) > 1:
                named[keyword] = plausible_values
                taken.update(plausible_values)
                continue
        named[keyword] = _one_column(keyword, typed, header.names)
        if keyword == "match" and is_score(named[keyword]):
            named[keyword] = typed  # the method would take the column's name for a kind of score
        taken.add(named[keyword])

    # A range or a pattern passes over the columns that have another part to play.
    for keyword in _OTHER_COLUMNS:
        if keyword in keywords:
            named[keyword] = _columns(keywords[keyword], header.names, taken)
            taken.update(named[keyword])
    index = set(header.names) - set(header.columns)
    taken |= index
    if "exclude" in named:  # the index is no item anyway
        named["exclude"] = [name for name in named["exclude"] if name not in index]
    if "items" in keywords:
        named["items"] = _columns(keywords["items"], header.names, taken)
        taken |= set(header.names) - set(named["items"])

    for keyword in _ITEM_SUBSETS:
        if keyword in keywords:
            named[keyword] = _columns(keywords[keyword], header.names, taken)
    for keyword in _BY_ITEM:
        if isinstance(keywords.get(keyword), dict):
            named[keyword] = {
                name: value
                for typed, value in keywords[keyword].items()
                for name in _columns([typed], header.names, taken)
            }
    return named


def _one_column(keyword: str, typed: str, names: list[Label]) -> Label:
    fitting = _columns([typed], names, taken=())
    if len(fitting) > 1:
        raise InputError(f"--{keyword} takes one column, but {typed!r} fits {listing(fitting)}.")
    return fitting[0]


def _columns(entries: list[str], names: list[Label], taken: Collection[Label]) -> list[Label]:
    """Return the columns that the entries stand for. A column's name always means that column."""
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
    """Return the names that fit a shell pattern, ignoring letter case if none fits exactly."""
    if not _WILDCARD.search(pattern):
        return []
    exact = [name for name in names if fnmatch.fnmatchcase(str(name), pattern)]
    folded = pattern.casefold()
    return exact or [name for name in names if fnmatch.fnmatchcase(str(name).casefold(), folded)]


def _in_range(typed: str, names: list[Label], taken: Collection[Label]) -> list[Label]:
    """Return the columns of FIRST-LAST, or none if it is no range. Names may hold hyphens too."""
    from jaxdif.data.frames import in_any_case

    for mark in _RANGE_MARK.finditer(typed):
        first = in_any_case(typed[: mark.start()].strip(), names)
        last = in_any_case(typed[mark.end() :].strip(), names)
        stem, _ = _stem_and_number(first)
        if stem and str(last).isdigit() and last not in names:  # Q1-12
            last = f"{stem}{last}"
        if first in names and last in names:
            return _range(first, last, names, taken)
    return []


def _stem_and_number(name: Label) -> tuple[str | None, int]:
    """Split Q12 into Q and 12. A name that does not end in a number has no stem."""
    numbered = _NUMBERED.fullmatch(str(name))
    return (numbered[1], int(numbered[2])) if numbered else (None, 0)


def _range(first: Label, last: Label, names: list[Label], taken: Collection[Label]) -> list[Label]:
    """Return a range of columns: by number if its ends share a stem, or else by position."""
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
    return [name for name, (prefix, n) in parts.items() if prefix == stem and low <= n <= high]
