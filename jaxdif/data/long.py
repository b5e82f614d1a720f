"""Long data, with one row a response: identify the people and items, and widen the table."""

from collections.abc import Collection, Sized
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int
from pandas.api.extensions import ExtensionArray

from jaxdif import limits
from jaxdif.aliases import Frame, Label, Names
from jaxdif.data import frames, value_labels
from jaxdif.data.value_labels import LabelPairs
from jaxdif.errors import InputError, listing, plain, warn

ORDER_OF_LONG = "long names the person, the item and the response, in that order"
_ROWS_A_RUN = 4
"""If runs of one value average this many rows, only the first row of each run is looked up."""
_FIRST_FEW = 1024
"""This many rows show whether a column comes in runs."""
_LISTS_ALL_ITEMS = "jaxdif.lists_all_items"
"""The key in a frame's ``attrs`` which says that the item column's categories are the items."""

_NO_ROW = -1
"""A row number that no response has, for which pandas gives a missing value."""
_MOST_WAVES = 50
"""A column with more values identifies responses, as a time stamp does, and not waves."""
_LEAST_SHARE_IN_A_WAVE = 2 / 3
"""On average a wave holds this share of a person's items. A column that cuts them in halves, such
as right and wrong, is no column of waves."""


class RepeatedAnswer(InputError):
    """The error raised if somebody answered an item twice."""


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


def widen(
    data: Frame, person: Label = "person", item: Label = "item", response: Label = "response"
) -> pd.DataFrame:
    """Turn one row a response into one row a person, indexed by person.

    The items are in order of appearance. Other columns, such as the group, are kept if they
    describe the person, and left out if they describe the item. One that does neither, such as a
    response time, is left out with a warning. If people answered the same items in several waves,
    and a column tells the waves apart, each person has a row for each wave.

    Returns
    -------
    pandas.DataFrame
        A column for each item, missing where a person has no response, and then the columns that
        describe the people. The index holds the people's ids.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> rows = {"person": [1, 1, 2], "item": ["a", "b", "a"], "response": [1, 0, 1]}
    >>> jaxdif.widen(pd.DataFrame(rows).assign(sex=["f", "f", "m"])).columns.tolist()
    ['a', 'b', 'sex']
    """
    frame = frames.as_frame(data)
    if frames.index_names(frame):
        frame = frames.as_frame(frame.reset_index(frames.index_names(frame)))
    roles = [person, item, response]
    people, items = identify(frame, roles)
    # Columns that share a name could never be used.
    shared_names = frame.columns[frame.columns.duplicated()].unique()
    others = [name for name in frame.columns if name not in roles and name not in shared_names]
    if repeats(people.codes, items).any():
        people = _by_wave(frame[others], frame[person], people, items)
    wide = columns(frame[response], people, items)
    labels = item_value_labels(frame, response, wide)

    left_out = [f"{name!r} is the name of several columns" for name in shared_names]
    for name in others:
        check_is_no_item(name, wide)
        values = comparable(frame[name])
        by_person = values.groupby(people.codes)
        varies_within_person = by_person.nunique() > 1
        if not varies_within_person.any():
            wide[name] = by_person.first().array
        elif (values.groupby(items.codes).nunique() > 1).any():
            example = plain(people.names[varies_within_person.argmax()])
            left_out.append(f"{name!r} differs within person {example!r}")
    if left_out:
        warn(
            f"Left out columns that do not give one value for each person: {'; '.join(left_out)}. "
            "If you need one of them, such as the group, correct it."
        )
    table = pd.DataFrame(wide, pd.Index(people.names, name=person))
    return value_labels.with_pairs(table, labels)


def factorize(values: pd.Series) -> tuple[Int[np.ndarray, " rows"], pd.Index]:
    """Do as `pandas.factorize`, in half the memory, and faster if the rows come in runs."""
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
    """Return the column, as text if it holds lists or records."""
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
    """Check and return the names of the person's, the item's and the response's column."""
    check_long(long)
    names = frames.names("column", long, [*frame.columns, *frames.index_names(frame)])
    if len(names) < len(long):
        raise InputError("The person, item and response columns must be three different ones.")
    return names


def identify(frame: pd.DataFrame, long: Names) -> tuple[Identifiers, Identifiers]:
    """Return the identifiers of the people and of the items."""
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
    """Mark the frame so that any subset of its rows has all of its items, in their order.

    Then a key in item order, or an item's name, means the same in every part.
    """
    _, item, _ = roles(frame, long)
    marked = frame.copy(deep=False) if item in frame.columns else frame.reset_index(item)
    items = _items(marked[item])
    marked[item] = pd.Categorical.from_codes(items.codes, pd.Index(items.names.tolist(), object))
    marked.attrs = {**frame.attrs, _LISTS_ALL_ITEMS: True}
    return marked


def repeats(people: Int[np.ndarray, " rows"], items: Identifiers) -> Bool[np.ndarray, " rows"]:
    """Return a mask of the rows that repeat an earlier row's person and item."""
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
    """Return each person's one value. Some of their rows may leave it empty."""
    codes, distinct = factorize(values)
    # Neighbouring rows that agree in both need only one look.
    is_new = np.r_[True, (people.codes[1:] != people.codes[:-1]) | (codes[1:] != codes[:-1])]
    rows = np.flatnonzero(is_new & (codes >= 0))
    person = people.codes[rows]
    code = codes[rows]
    person_code = np.full(len(people.names), -1)
    person_code[person] = code
    differs = person_code[person] != code
    if differs.any():
        first = differs.argmax()
        one, other = distinct[code[first]], distinct[person_code[person[first]]]
        raise InputError(
            f"{what} needs one value for each person, but column {values.name!r} holds both "
            f"{plain(one)!r} and {plain(other)!r} for {plain(people.names[person[first]])!r}. "
            "Correct it, or if these are different people, give each an id of their own. Note that "
            f"{ORDER_OF_LONG}."
        )
    # The code -1 is no label here, and so gives a missing value.
    return pd.Series(distinct, name=values.name).reindex(person_code).set_axis(people.names)


def columns(
    response: pd.Series, people: Identifiers, items: Identifiers
) -> dict[Label, ExtensionArray]:
    """Return each item's column, with a row for every person."""
    frames.check_table_size(len(people.names), len(items.names))
    # Picking the answers by their row numbers keeps the column's type, such as ordered levels.
    source_rows = np.full((len(items.names), len(people.names)), _NO_ROW)
    source_rows[items.codes, people.codes] = np.arange(len(response))
    answers = response.reset_index(drop=True)
    return {
        plain(name): answers.reindex(rows).array for name, rows in zip(items.names, source_rows)
    }


def item_value_labels(frame: pd.DataFrame, response: Label, items: Collection[Label]) -> LabelPairs:
    """Return the frame's value labels, with those of the response copied to each item."""
    labels = value_labels.pairs_of(frame)
    if str(response) not in labels:
        return labels
    return labels | {str(name): labels[str(response)] for name in items}


def check_is_no_item(column: Label, items: Collection[Label]) -> None:
    if column in items:
        raise InputError(
            f"Column {column!r} is also the name of an item. Rename it, or drop the column."
        )


def _by_wave(
    others: pd.DataFrame, person_column: pd.Series, people: Identifiers, items: Identifiers
) -> Identifiers:
    """Identify each person and wave, where people have answered an item more than once."""
    repeated = repeats(people.codes, items)
    items_a_person = np.count_nonzero(~repeated) / len(people.names)
    coded = {name: pd.factorize(comparable(others[name]))[0] for name in others}
    telling_apart = []
    # Of several columns that would do, such as the wave and its date, the coarsest comes first.
    for name, waves in sorted(coded.items(), key=lambda pair: pair[1].max()):
        count = waves.max() + 1
        if waves.min() < 0:
            continue
        sittings, pairs = pd.factorize(people.codes * np.int64(count) + waves)
        if repeats(sittings, items).any():
            continue
        telling_apart.append(name)
        items_a_row = len(sittings) / len(pairs)
        if count <= _MOST_WAVES and items_a_row >= _LEAST_SHARE_IN_A_WAVE * items_a_person:
            warn(
                f"People answered the same items more than once, so each has a row for each value "
                f"of {name!r}. One person's rows are not independent: analyse the waves apart, "
                f"with by={name!r} (--by). If the ids merely start anew in each, these are "
                "different people, and nothing need be done."
            )
            return Identifiers(sittings, people.names[pairs // count])

    item = items.names[items.codes[repeated.argmax()]]
    hint = f" The repeats differ in {listing(telling_apart)}." if telling_apart else ""
    raise InputError(
        f"{frames.cell(person_column, repeated)}, who has answered {plain(item)!r} before.{hint} "
        "Keep one response, or add a column that names each response's wave."
    )
