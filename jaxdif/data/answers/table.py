"""The rows of answers, sorted by item, beside a frame of the people."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdif.aliases import Column, Label
from jaxdif.data import frames, long
from jaxdif.data.frames import Selection
from jaxdif.data.long import Identifiers, by_person, refuse_repeats
from jaxdif.errors import plain

_FEW_VALUES = 127
"""So many have a number that fits a byte, and are found faster by counting than by sorting."""


class Persons(NamedTuple):
    """A call's arguments about people, with one row a person and no longer one an answer."""

    frame: pd.DataFrame
    group: Column | None
    selection: Selection

    @classmethod
    def of(
        cls, frame: pd.DataFrame, people: Identifiers, group: Column | None, selection: Selection
    ) -> "Persons":
        columns = {}
        arguments = {"group": group, **selection.about_people}
        tables = {"replicates": selection.replicates}
        if frames.is_several(frame, selection.match):
            tables["match"] = arguments.pop("match")
        for keyword, given in arguments.items():
            if given is None:
                continue
            values = by_person(frames.column(frame, keyword, given), people, keyword)
            if frames.is_name(given):
                columns[given] = values.array
            else:
                arguments[keyword] = values
        # Ids are labelled alike whether or not they were held as categories, to save memory.
        ids = people.names
        if isinstance(ids, pd.CategoricalIndex):
            ids = ids.astype(ids.categories.dtype)
        persons = pd.DataFrame(columns, ids)
        frames.with_value_labels(persons, frames.value_labels(frame))
        for keyword, given in tables.items():
            if given is not None:
                by_answer = frames.table(frame, keyword, given)
                found = [by_person(own, people, keyword) for _, own in by_answer.items()]
                arguments[keyword] = pd.concat(found, axis=1).set_axis(ids)
        group = arguments.pop("group")
        return cls(persons, group, dataclasses.replace(selection, **arguments))


class AnswersByItem(NamedTuple):
    """The answers to each item.

    Attributes
    ----------
    values
        The distinct responses to all items.
    given_to
        By item, the positions of the people who have a row for it, in rising order.
    answers
        By item, the positions of their responses in ``values``.
    """

    values: pd.Series
    given_to: dict[Label, Int[np.ndarray, " answers"]]
    answers: dict[Label, Int[np.ndarray, " answers"]]

    @classmethod
    def of(cls, response: pd.Series, people: Identifiers, items: Identifiers) -> "AnswersByItem":
        from scipy import sparse  # slow to import

        values, answers = _numbered(response)
        # This is a counting sort. It adds up the entries of one cell, which then are fewer.
        shape = (len(people.names), len(items.names))
        table = sparse.coo_array((answers, (people.codes, items.codes)), shape).tocsc()
        if table.nnz < len(answers):
            refuse_repeats(people, items)
        ends = table.indptr.tolist()
        spans = {
            plain(name): slice(*ends[j : j + 2]) for j, name in enumerate(items.names.tolist())
        }
        given_to = {name: table.indices[span] for name, span in spans.items()}
        return cls(values, given_to, {name: table.data[span] for name, span in spans.items()})

    def distinct(self, item: Label) -> Int[np.ndarray, " distinct"]:
        """The positions in ``values`` that an item has, in rising order."""
        if len(self.values) > _FEW_VALUES:
            return np.unique(self.answers[item])
        return np.bincount(self.answers[item]).nonzero()[0]

    def distinct_values(self, item: Label, people: pd.Index) -> pd.Series:
        """Those values, each labelled with the first person to give it, for messages to name."""
        distinct, first = np.unique(self.answers[item], return_index=True)
        if not len(distinct):
            return pd.Series([np.nan], name=item)
        values = self.values.iloc[distinct].set_axis(people[self.given_to[item][first]])
        return values.rename(item)


def _numbered(response: pd.Series) -> tuple[pd.Series, Int[np.ndarray, " rows"]]:
    """Values of which the last is the missing one, and each row's position among them."""
    if isinstance(response.dtype, np.dtype) and response.dtype.kind == "i":
        # Integers in a narrow range need no search for their distinct values.
        array = response.to_numpy()
        low = int(array.min())
        high = int(array.max())
        if high - low < _FEW_VALUES:
            values = pd.Series([*range(low, high + 1), np.nan])
            return values, (array - array.dtype.type(low)).astype(np.int8, copy=False)
    codes, distinct = long.factorize(response)
    codes[codes < 0] = len(distinct)
    values = pd.Series(distinct).reindex(range(len(distinct) + 1))
    return values, codes.astype(np.int8) if len(values) <= _FEW_VALUES else codes
