"""Data with one row a response."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdif import limits
from jaxdif.aliases import Frame, Label
from jaxdif.data import frames
from jaxdif.data.cells import check_size
from jaxdif.errors import InputError, plain

_NO_ROW = -1
"""A row number that no response has, for which pandas gives a missing value."""


class _Identifiers(NamedTuple):
    """The people or the items: each response's position among them, and their names."""

    codes: Int[np.ndarray, " responses"]
    names: pd.Index


def widen(
    data: Frame, person: Label = "person", item: Label = "item", response: Label = "response"
) -> pd.DataFrame:
    """Turn one row a response into one row a person, indexed by person.

    The items are in order of appearance. Other columns, such as the group, are kept if they
    describe the person, and left out if they describe the item. A column that does neither is an
    error.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> rows = {"person": [1, 1, 2], "item": ["a", "b", "a"], "response": [1, 0, 1]}
    >>> jaxdif.widen(pd.DataFrame(rows).assign(sex=["f", "f", "m"])).columns.tolist()
    ['a', 'b', 'sex']
    """
    frame = frames.as_frame(data)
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
    check_size(len(people.names), len(items.names))
    _refuse_repeats(frame[person], people, items)

    # Picking the answers by their row numbers keeps the column's type, such as ordered levels.
    source_rows = np.full((len(items.names), len(people.names)), _NO_ROW)
    source_rows[items.codes, people.codes] = np.arange(len(frame))
    answers = frame[response].reset_index(drop=True)
    wide = {
        plain(name): answers.reindex(rows).array for name, rows in zip(items.names, source_rows)
    }

    for name in frame.columns.drop(roles):
        if name in wide:
            raise _unusable_column(name, "is also the name of an item")
        by_person = frame[name].groupby(people.codes)
        varies_within_person = by_person.nunique() > 1
        if not varies_within_person.any():
            wide[name] = by_person.first().array
            continue
        varies_within_item = frame[name].groupby(items.codes).nunique() > 1
        if varies_within_item.any():
            example = plain(people.names[varies_within_person.argmax()])
            raise _unusable_column(name, f"differs within person {example!r}")
    return pd.DataFrame(wide, pd.Index(people.names, name=person))


def _identifiers(values: pd.Series) -> _Identifiers:
    codes, names = pd.factorize(values)
    missing = codes < 0
    if missing.any():
        raise InputError(
            f"{frames.cell(values, missing)}, but every response needs a person and an item."
        )
    return _Identifiers(codes, names)


def _refuse_repeats(person_column: pd.Series, people: _Identifiers, items: _Identifiers) -> None:
    pairs = people.codes * len(items.names) + items.codes
    repeated = pd.Series(pairs).duplicated().to_numpy()
    if repeated.any():
        item = items.names[items.codes[repeated.argmax()]]
        raise InputError(
            f"{frames.cell(person_column, repeated)}, who has answered {plain(item)!r} before. "
            "Keep one response."
        )


def _unusable_column(name: Label, cause: str) -> InputError:
    return InputError(f"Column {name!r} {cause}. Correct it, or drop the column.")
