"""Data with one row a response."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from jaxdif.aliases import Frame, Label
from jaxdif.data import frames, long_rows
from jaxdif.data.cells import check_size
from jaxdif.data.frames import LabelPairs
from jaxdif.data.long_rows import Identifiers
from jaxdif.errors import InputError, listing, plain, warn

_NO_ROW = -1
"""A row number that no response has, for which pandas gives a missing value."""
_MOST_WAVES = 50
"""A column with more values tells responses apart, as a time does, and not occasions."""
_LEAST_SHARE_IN_A_WAVE = 2 / 3
"""On average a wave holds this share of a person's items. A column that cuts them in halves, such
as right and wrong, is no column of waves."""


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
    if frames.index_names(frame):
        frame = frames.as_frame(frame.reset_index(frames.index_names(frame)))
    roles = [person, item, response]
    people, items = long_rows.identify(frame, roles)
    # Columns that share a name could never be used.
    shared_names = frame.columns[frame.columns.duplicated()].unique()
    others = [name for name in frame.columns if name not in roles and name not in shared_names]
    if long_rows.repeats(people.codes, items).any():
        people = _by_wave(frame[others], frame[person], people, items)
    wide = columns(frame[response], people, items)
    labels = value_labels(frame, response, wide)

    left_out = [f"{name!r} is the name of several columns" for name in shared_names]
    for name in others:
        check_is_no_item(name, wide)
        values = long_rows.comparable(frame[name])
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
    return frames.with_value_labels(table, labels)


def columns(
    response: pd.Series, people: Identifiers, items: Identifiers
) -> dict[Label, ExtensionArray]:
    """Each item's column, with a row for every person."""
    check_size(len(people.names), len(items.names))
    # Picking the answers by their row numbers keeps the column's type, such as ordered levels.
    source_rows = np.full((len(items.names), len(people.names)), _NO_ROW)
    source_rows[items.codes, people.codes] = np.arange(len(response))
    answers = response.reset_index(drop=True)
    return {plain(name): answers.reindex(own).array for name, own in zip(items.names, source_rows)}


def value_labels(frame: pd.DataFrame, response: Label, items: Collection[Label]) -> LabelPairs:
    """The frame's value labels, with those of the response for each item."""
    labels = frames.value_labels(frame)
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
    """A row for each person and wave, where people have answered an item more than once."""
    repeated = long_rows.repeats(people.codes, items)
    items_a_person = np.count_nonzero(~repeated) / len(people.names)
    coded = {name: pd.factorize(long_rows.comparable(others[name]))[0] for name in others}
    telling_apart = []
    # Of several columns that would do, such as the wave and its date, the coarsest comes first.
    for name, waves in sorted(coded.items(), key=lambda pair: pair[1].max()):
        count = waves.max() + 1
        if waves.min() < 0:
            continue
        sittings, pairs = pd.factorize(people.codes * np.int64(count) + waves)
        if long_rows.repeats(sittings, items).any():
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
