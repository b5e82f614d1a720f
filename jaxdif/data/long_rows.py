"""Whose answer each row is and to which item, and what the rows say of each person."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif import limits
from jaxdif.aliases import Label, Names
from jaxdif.data import frames
from jaxdif.errors import InputError, plain

ORDER_OF_LONG = "long names the person, the item and the response, in that order"
_ROWS_A_RUN = 4
"""If a value fills so many rows on end on average, only the first of each run is looked up."""
_FIRST_FEW = 1024
"""So many rows show whether a column comes in runs."""
_LISTS_ALL_ITEMS = "jaxdif.lists_all_items"
"""The key in a frame's ``attrs`` which says that the item column's categories are the items."""


class RepeatedAnswer(InputError):
    """Somebody answered an item twice."""


class Identifiers(NamedTuple):
    """The people or the items in order of appearance: each row's position among them, and names."""

    codes: Int[np.ndarray, " rows"]
    names: pd.Index

    @classmethod
    def of(cls, values: pd.Series) -> "Identifiers":
        codes, names = factorize(values)
        if codes.min() < 0:
            raise InputError(
                f"{frames.cell(values, codes < 0)}, but every response needs a person and an item."
            )
        return cls(codes, names.to_flat_index().rename(values.name))


def factorize(values: pd.Series) -> tuple[Int[np.ndarray, " rows"], pd.Index]:
    """What `pandas.factorize` gives, in half the memory, and faster if the rows come in runs."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        array = values.to_numpy()
        first_few = array[:_FIRST_FEW]
        if np.count_nonzero(np.diff(first_few)) * _ROWS_A_RUN < len(first_few):
            starts = np.flatnonzero(np.r_[True, array[1:] != array[:-1]])
            codes, names = pd.factorize(values.iloc[starts])
            return codes.astype(np.int32).repeat(np.diff(starts, append=len(array))), names
    codes, names = pd.factorize(comparable(values))
    return codes.astype(np.int32), names


def comparable(values: pd.Series) -> pd.Series:
    """The column, as text if it holds lists or records."""
    if values.dtype != object:
        return values
    try:
        values.unique()
    except TypeError:
        return values.map(str, na_action="ignore")
    return values


def check_long(long: Names) -> None:
    """Refuse anything but three names."""
    is_ordered = isinstance(long, Sized) and not isinstance(long, str | set | frozenset | dict)
    if not is_ordered or len(long) != 3:
        raise InputError(
            "long needs three column names: the person's, the item's and the response's."
        )


def roles(frame: pd.DataFrame, long: Names) -> list[Label]:
    """The names of the person's, the item's and the response's column, checked."""
    check_long(long)
    names = frames.names("column", long, [*frame.columns, *frames.index_names(frame)])
    if len(names) < len(long):
        raise InputError("The person, item and response columns must be three different ones.")
    return names


def identify(frame: pd.DataFrame, long: Names) -> tuple[Identifiers, Identifiers]:
    """The people and the items."""
    person, item, _ = roles(frame, long)
    people = Identifiers.of(frames.column(frame, "person", person))
    item_column = frames.column(frame, "item", item)
    if frame.attrs.get(_LISTS_ALL_ITEMS):
        return people, Identifiers(item_column.cat.codes.to_numpy(), item_column.cat.categories)
    return people, _items(item_column)


def _items(column: pd.Series) -> Identifiers:
    items = Identifiers.of(column)
    if len(items.names) > limits.ITEMS:
        raise InputError(
            f"Column {column.name!r} names {len(items.names):,} items; the limit is "
            f"{limits.ITEMS:,}. Are person and item swapped?"
        )
    return items


def listing_all_items(frame: pd.DataFrame, long: Names) -> pd.DataFrame:
    """The frame, marked so that any part of its rows has all of its items, in their order.

    Then a key in item order, or an item's name, means the same in every part.
    """
    _, item, _ = roles(frame, long)
    marked = frame.copy(deep=False) if item in frame.columns else frame.reset_index(item)
    items = _items(marked[item])
    marked[item] = pd.Categorical.from_codes(items.codes, pd.Index(items.names.tolist(), object))
    marked.attrs = {**frame.attrs, _LISTS_ALL_ITEMS: True}
    return marked


def repeats(people: Int[np.ndarray, " rows"], items: Identifiers) -> Bool[np.ndarray, " rows"]:
    """The rows whose person and item an earlier one has."""
    return pd.Series(people * np.int64(len(items.names)) + items.codes).duplicated().to_numpy()


def refuse_repeats(people: Identifiers, items: Identifiers) -> None:
    is_repeat = repeats(people.codes, items)
    if not is_repeat.any():
        return
    row = is_repeat.argmax()
    person = plain(people.names[people.codes[row]])
    item = plain(items.names[items.codes[row]])
    raise RepeatedAnswer(
        f"Person {person!r} has several rows for item {item!r}, and {is_repeat.sum():,} of all "
        "rows repeat an earlier one's person and item. Keep one response, or if they belong to "
        f"waves, analyse those apart with by (--by). Note that {ORDER_OF_LONG}."
    )


def by_person(values: pd.Series, people: Identifiers, what: str) -> pd.Series:
    """Each person's one value. Some of their rows may leave it empty."""
    codes, distinct = factorize(values)
    # Neighbouring rows that agree in both need only one look.
    is_new = np.r_[True, (people.codes[1:] != people.codes[:-1]) | (codes[1:] != codes[:-1])]
    rows = np.flatnonzero(is_new & (codes >= 0))
    person = people.codes[rows]
    code = codes[rows]
    own_code = np.full(len(people.names), -1)
    own_code[person] = code
    differs = own_code[person] != code
    if differs.any():
        first = differs.argmax()
        one, other = distinct[code[first]], distinct[own_code[person[first]]]
        raise InputError(
            f"{what} needs one value for each person, but column {values.name!r} holds both "
            f"{plain(one)!r} and {plain(other)!r} for {plain(people.names[person[first]])!r}. "
            "Correct it, or if these are different people, give each an id of their own. Note that "
            f"{ORDER_OF_LONG}."
        )
    # The code -1 is no label here, and so gives a missing value.
    return pd.Series(distinct, name=values.name).reindex(own_code).set_axis(people.names)
