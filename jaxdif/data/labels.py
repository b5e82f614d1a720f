"""Columns of labels, such as groups and booklets, as codes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdif.errors import InputError, listing, plain, unknown


class Labels(NamedTuple):
    """Each row's position in ``names``, or -1 where the label is missing."""

    codes: np.ndarray
    names: list[Any]

    def take(self, rows: np.ndarray) -> "Labels":
        """Some rows, without the names that none of them has."""
        codes = self.codes[rows]
        return self._replace(codes=codes).reordered(np.flatnonzero(np.bincount(codes[codes >= 0])))

    def reordered(self, order: Any) -> "Labels":
        """The names at these positions. Rows with any other name become missing."""
        if list(order) == list(range(len(self.names))):
            return self
        recode = np.full(len(self.names) + 1, -1, self.codes.dtype)
        recode[list(order)] = np.arange(len(order))
        return Labels(recode[self.codes], [self.names[i] for i in order])


def sort_key(label: Any) -> tuple[int, Any]:
    """Numbers first and by value, then text."""
    return (0, label) if isinstance(label, int | float) else (1, str(label))


def factorize(values: pd.Series, what: str, most: int, blank: bool = False) -> Labels:
    """Labels in category or sorted order. Unless ``blank``, blank text counts as missing."""
    codes, uniques = pd.factorize(values, sort=False)
    if len(uniques) > most:
        raise InputError(
            f"Column {values.name!r} has {len(uniques):,} distinct values, but at most {most:,} {what} are "
            "supported. Is it the right column? Leave it out with exclude, or cut it into a few classes."
        )
    names = [plain(name) for name in uniques.tolist()]
    order = [
        i for i, name in enumerate(names) if blank or not isinstance(name, str) or name.strip()
    ]
    if isinstance(values.dtype, pd.CategoricalDtype):
        rank = values.dtype.categories.get_indexer(uniques)
        order.sort(key=lambda i: rank[i])
    else:
        order.sort(key=lambda i: sort_key(names[i]))
    return Labels(codes.astype(np.int16 if most < 2**15 else np.intp), names).reordered(order)


def distinct(values: pd.Series, what: str, most: int, blank: bool = False) -> Labels:
    """As `factorize`, but refusing labels that differ only in case or spaces."""
    labels = factorize(values, what, most, blank)
    seen: dict[str, Any] = {}
    for name in labels.names:
        twin = seen.setdefault(str(name).strip().casefold(), name)
        if twin is not name:
            raise InputError(
                f"Column {values.name!r} holds both {twin!r} and {name!r}, which differ only in case, spaces "
                f"or type. Spell each of the {what} in one way."
            )
    return labels


def position(what: str, wanted: Any, names: list[Any]) -> int:
    """Where a label is. Text finds a number too, since the command line has nothing else."""
    for spell in (
        plain,
        lambda name: str(plain(name)),
        lambda name: str(plain(name)).strip().casefold(),
    ):
        for index, name in enumerate(names):
            if spell(name) == spell(wanted):
                return index
    raise unknown(what, wanted, names)


def with_reference(groups: Labels, column: Any, reference: Any, least: int) -> Labels:
    """The groups with the reference first."""
    if len(groups.names) < least:
        found = f"only {listing(groups.names)}" if groups.names else "none"
        raise InputError(
            f"DIF needs two or more groups, but the usable rows of {column!r} hold {found}."
        )
    first = 0 if reference is None else position("reference group", reference, groups.names)
    return groups.reordered([first, *(i for i in range(len(groups.names)) if i != first)])
