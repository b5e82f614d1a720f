"""Integer codes for columns of labels, such as groups and booklets."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif.aliases import Label
from jaxdif.errors import InputError, listing, plain, unknown

MISSING = -1
"""The code of a missing value, as in pandas. As an index it takes a look-up table's last entry."""
_NARROW_RANGE = 100
"""Integers that differ by less than this have offsets that fit the narrowest integer type."""


class Labels(NamedTuple):
    """A column of labels, as each row's position among the distinct names, or `MISSING`."""

    codes: Int[np.ndarray, " rows"]
    names: list[Label]

    def take(self, rows: Bool[np.ndarray, " rows"]) -> "Labels":
        """Return the rows in a mask, without the names that none of them has."""
        codes = self.codes[rows]
        return Labels(codes, self.names).reordered(occurring(codes))

    def reordered(self, order: Sequence[int] | Int[np.ndarray, " kept"]) -> "Labels":
        """Keep the names at these positions. Rows with any other name become missing."""
        positions = list(order)
        if positions == list(range(len(self.names))):
            return self
        new_code = np.full(len(self.names) + 1, MISSING, self.codes.dtype)
        new_code[positions] = np.arange(len(positions))
        return Labels(new_code[self.codes], [self.names[i] for i in positions])

    def only(self, names: Sequence[Label]) -> "Labels":
        """Keep these names, in this order. Rows with any other name become missing."""
        place = {name: position for position, name in enumerate(self.names)}
        return self.reordered([place[name] for name in names])

    def among(self, names: Collection[Label]) -> Bool[np.ndarray, " rows"]:
        """Return a mask of the rows that have one of these names."""
        wanted = set(names)
        is_wanted = np.array([*(name in wanted for name in self.names), False])
        return is_wanted[self.codes]


def occurring(codes: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " distinct"]:
    """Return the codes that some row has, in rising order and without `MISSING`."""
    return np.flatnonzero(np.bincount(codes + np.intp(1))[1:])


def folded(label: Label) -> str:
    """Return a label as text, without regard to case and surrounding spaces."""
    return str(label).strip().casefold()


def sort_key(label: Label) -> tuple[int, float | str]:
    """Return a key that sorts numbers first and by value, and then text."""
    return (0, label) if isinstance(label, int | float) else (1, str(label))


def _is_blank(label: Label) -> bool:
    return isinstance(label, str) and not label.strip()


def factorize(values: pd.Series, what: str, most: int, blank: bool = False) -> Labels:
    """Code labels in category or sorted order. Unless ``blank``, blank text is missing."""
    code_type = np.int16 if most <= np.iinfo(np.int16).max else np.intp
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values):
        # Integers in a narrow range need no search for their distinct values.
        array = np.asarray(values.values)
        low = int(array.min())
        high = int(array.max())
        if high - low < min(most, _NARROW_RANGE):
            offsets = (array - array.dtype.type(low)).astype(code_type)
            return Labels(offsets, list(range(low, high + 1))).reordered(occurring(offsets))

    codes, uniques = pd.factorize(values, sort=False)
    if len(uniques) > most:
        raise InputError(
            f"Column {values.name!r} has {len(uniques):,} distinct values, but at most {most:,} "
            f"{what} are supported. Is it the right column? Leave it out with exclude, or merge "
            "its values into a few classes."
        )
    names = [plain(name) for name in uniques.tolist()]
    order = [i for i, name in enumerate(names) if blank or not _is_blank(name)]
    if isinstance(values.dtype, pd.CategoricalDtype):
        rank = values.dtype.categories.get_indexer(uniques)
        order.sort(key=lambda i: rank[i])
    else:
        order.sort(key=lambda i: sort_key(names[i]))
    return Labels(codes.astype(code_type), names).reordered(order)


def distinct(values: pd.Series, what: str, most: int, blank: bool = False) -> Labels:
    """Code labels as `factorize` does, but refuse those that differ only in case or spaces."""
    labels = factorize(values, what, most, blank)
    first_spelling: dict[str, Label] = {}
    for name in labels.names:
        twin = first_spelling.setdefault(folded(name), name)
        if twin is not name:
            raise InputError(
                f"Column {values.name!r} holds both {twin!r} and {name!r}, which differ only in "
                f"case, spaces or type. Spell each of the {what} in one way."
            )
    return labels


def find(wanted: Label, names: list[Label]) -> int | None:
    """Return a label's position, or None. Text finds a number too, for the command line."""
    strictest_first = (plain, lambda name: str(plain(name)), lambda name: folded(plain(name)))
    for spell in strictest_first:
        for index, name in enumerate(names):
            if spell(name) == spell(wanted):
                return index
    return None


def position(what: str, wanted: Label, names: list[Label]) -> int:
    """Return a label's position as `find` does, but refuse one that is absent."""
    index = find(wanted, names)
    if index is None:
        raise unknown(what, wanted, names)
    return index


def with_reference(groups: Labels, column: Label, reference: Label | None, least: int) -> Labels:
    """Put the reference group first. Refuse fewer than ``least`` groups."""
    if len(groups.names) < least:
        present = f"only {listing(groups.names)}" if groups.names else "none"
        raise InputError(
            f"DIF needs two or more groups, but the usable rows of {column!r} hold {present}."
        )
    if reference is None:
        return groups
    first = position("reference group", reference, groups.names)
    return groups.reordered([first, *(i for i in range(len(groups.names)) if i != first)])
