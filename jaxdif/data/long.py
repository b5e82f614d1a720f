"""Data with one row a response."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import frames
from jaxdif.data.cells import check_size
from jaxdif.errors import InputError, plain


def widen(
    data: Any, person: Any = "person", item: Any = "item", response: Any = "response"
) -> pd.DataFrame:
    """Turn one row a response into one row a person, indexed by person, with items in order of appearance.

    Other columns, such as the group, are kept if they describe the person, and left out if they describe the item.
    A column that does neither is an error.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> rows = {"person": [1, 1, 2], "item": ["a", "b", "a"], "response": [1, 0, 1], "sex": ["f", "f", "m"]}
    >>> jaxdif.widen(pd.DataFrame(rows)).columns.tolist()
    ['a', 'b', 'sex']
    """
    frame = frames.as_frame(data)
    if len(frames.names("column", [person, item, response], frame.columns)) < 3:
        raise InputError("The person, item and response columns must be three different ones.")
    (row, people), (column, items) = pd.factorize(frame[person]), pd.factorize(frame[item])
    for name, codes in ((person, row), (item, column)):
        if (codes < 0).any():
            raise InputError(
                f"{frames.cell(frame[name], codes < 0)}, but every response needs a person and an item."
            )
    if len(items) > limits.ITEMS:
        raise InputError(
            f"Column {item!r} names {len(items):,} items; the limit is {limits.ITEMS:,}. Are person and "
            "item swapped?"
        )
    check_size(len(people), len(items))
    if (twice := pd.Series(row * len(items) + column).duplicated().to_numpy()).any():
        raise InputError(
            f"{frames.cell(frame[person], twice)}, who has answered "
            f"{plain(items[column[twice.argmax()]])!r} before. Keep one response."
        )
    source = np.full((len(items), len(people)), -1)
    source[column, row] = np.arange(len(frame))
    answers = frame[response].reset_index(drop=True)
    wide = {plain(name): answers.reindex(rows).array for name, rows in zip(items, source)}
    for name in frame.columns.drop([person, item, response]):
        by_person = frame[name].groupby(row)
        if not (varies := by_person.nunique() > 1).any() and name not in wide:
            wide[name] = by_person.first().array
        elif name in wide or frame[name].groupby(column).nunique().max() > 1:
            cause = (
                "is also the name of an item"
                if name in wide
                else f"differs within person {plain(people[varies.argmax()])!r}"
            )
            raise InputError(f"Column {name!r} {cause}. Correct it, or drop the column.")
    return pd.DataFrame(wide, pd.Index(people, name=person))
