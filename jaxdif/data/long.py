"""Data with one row a response."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif import limits
from jaxdif.aliases import Frame, Label
from jaxdif.data import frames
from jaxdif.data.cells import check_size
from jaxdif.errors import InputError, listing, plain, warn

_NO_ROW = -1
"""A row number that no response has, for which pandas gives a missing value."""
_MOST_WAVES = 50
"""A column with more values tells responses apart, as a time does, and not occasions."""
_LEAST_SHARE_IN_A_WAVE = 2 / 3
"""On average a wave holds this share of a person's items. A column that cuts them in halves, such
as right and wrong, is no column of waves."""


class _Identifiers(NamedTuple):
    """The people or the items: each response's position among them, and their names."""

    codes: Int[np.ndarray, " responses"]
    names: pd.Index


def widen(
    data: Frame, person: Label = "person", item: Label = "item", response: Label = "response"
) -> pd.DataFrame:
    """Turn one row a response into one row a person, indexed by person.

    The items are in order of appearance. Other columns, such as the group, are kept if they
    describe the person, and left out if they describe the item. One that does neither, such as a
    response time, is left out with a warning. If people answered the same items in several waves,
    and a column tells the waves apart, each person has a row for each wave.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> rows = {"person": [1, 1, 2], "item": ["a", "b", "a"], "response": [1, 0, 1]}
    >>> jaxdif.widen(pd.DataFrame(rows).assign(sex=["f", "f", "m"])).columns.tolist()
    ['a', 'b', 'sex']
    """
    frame = frames.as_frame(data)
    value_labels = frames.value_labels(frame)
    if frames.index_names(frame):
        frame = frames.as_frame(frame.reset_index(frames.index_names(frame)))
    roles = [person, item, response]
    if len(frames.names("column", roles, frame.columns)) < len(roles):
        raise InputError("The person, item and response columns must be three different ones.")
    people = _identifiers(frame[person])
    items = _identifiers(frame[item])
    if len(items.names) > limits.ITEMS:
        raise InputError(
            f"Column {item!r} names {len(items.names):,} items; the limit is {limits.ITEMS:,}. Are "
            "person and item swapped?"
        )
    # Columns that share a name could never be used.
    shared_names = frame.columns[frame.columns.duplicated()].unique()
    others = [name for name in frame.columns if name not in roles and name not in shared_names]
    if _repeats(people.codes, items).any():
        people = _by_wave(frame[others], frame[person], people, items)
    check_size(len(people.names), len(items.names))

    # Picking the answers by their row numbers keeps the column's type, such as ordered levels.
    source_rows = np.full((len(items.names), len(people.names)), _NO_ROW)
    source_rows[items.codes, people.codes] = np.arange(len(frame))
    answers = frame[response].reset_index(drop=True)
    wide = {
        plain(name): answers.reindex(rows).array for name, rows in zip(items.names, source_rows)
    }
    if str(response) in value_labels:
        value_labels |= {str(name): value_labels[str(response)] for name in wide}

    left_out = [f"{name!r} is the name of several columns" for name in shared_names]
    for name in others:
        if name in wide:
            raise InputError(
                f"Column {name!r} is also the name of an item. Rename it, or drop the column."
            )
        values = _comparable(frame[name])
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
    return frames.with_value_labels(table, value_labels)


def _comparable(values: pd.Series) -> pd.Series:
    """The column, as text if it holds lists or records."""
    try:
        values.nunique()
    except TypeError:
        return values.map(str, na_action="ignore")
    return values


def _identifiers(values: pd.Series) -> _Identifiers:
    codes, names = pd.factorize(values)
    missing = codes < 0
    if missing.any():
        raise InputError(
            f"{frames.cell(values, missing)}, but every response needs a person and an item."
        )
    return _Identifiers(codes, names)


def _repeats(
    rows: Int[np.ndarray, " responses"], items: _Identifiers
) -> Bool[np.ndarray, " responses"]:
    """The responses whose cell of the wide table an earlier one has taken."""
    return pd.Series(rows * len(items.names) + items.codes).duplicated().to_numpy()


def _by_wave(
    others: pd.DataFrame, person_column: pd.Series, people: _Identifiers, items: _Identifiers
) -> _Identifiers:
    """A row for each person and wave, where people have answered an item more than once."""
    repeated = _repeats(people.codes, items)
    items_a_person = np.count_nonzero(~repeated) / len(people.names)
    coded = {name: pd.factorize(_comparable(others[name]))[0] for name in others}
    telling_apart = []
    # Of several columns that would do, such as the wave and its date, the coarsest comes first.
    for name, waves in sorted(coded.items(), key=lambda pair: pair[1].max()):
        count = waves.max() + 1
        if waves.min() < 0:
            continue
        rows, pairs = pd.factorize(people.codes * count + waves)
        if _repeats(rows, items).any():
            continue
        telling_apart.append(name)
        items_a_row = len(rows) / len(pairs)
        if count <= _MOST_WAVES and items_a_row >= _LEAST_SHARE_IN_A_WAVE * items_a_person:
            warn(
                f"People answered the same items more than once, so each has a row for each value "
                f"of {name!r}. One person's rows are not independent: analyse the waves apart, "
                f"with by={name!r} (--by). If the ids merely start anew in each, these are "
                "different people, and nothing need be done."
            )
            return _Identifiers(rows, people.names[pairs // count])

    item = items.names[items.codes[repeated.argmax()]]
    hint = f" The repeats differ in {listing(telling_apart)}." if telling_apart else ""
    raise InputError(
        f"{frames.cell(person_column, repeated)}, who has answered {plain(item)!r} before.{hint} "
        "Keep one response, or add a column that names each response's wave."
    )
