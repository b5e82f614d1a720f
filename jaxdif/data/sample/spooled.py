"""Data larger than memory, as a sample whose answers lie in a temporary file.

The one pass only numbers each item's distinct values. They are coded after it, when all are known,
so it does not matter which chunk has which.
"""

import dataclasses
import functools
import tempfile
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdif import limits
from jaxdif.aliases import Frame, Label
from jaxdif.data import frames
from jaxdif.data.checks.subsample import CheckedAnswers, rows_for
from jaxdif.data.coding import rules
from jaxdif.data.coding.pipeline import finish_coding
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.io.chunks import NeedsWholeTable, join_chunks
from jaxdif.data.items import Item
from jaxdif.data.sample import chunk_passes
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.wide import People, item_names
from jaxdif.errors import InputError
from jaxdif.runtime.spool import spooled_zeros

_MOST_VALUES = 128
"""This many values have a number that fits a byte. It is twice the limit on an item's
categories."""


class SpooledTable(NamedTuple):
    """The data, or a chunk of them, with each answer as a number.

    Attributes
    ----------
    persons
        The columns that describe the people.
    values
        Each item's distinct values, a missing one included, labelled with their first rows.
    numbers
        Each answer's position among its item's values. For the whole data they lie on disk.
    all_columns
        The names of the items and of all other columns.
    """

    persons: pd.DataFrame
    values: dict[Label, pd.Series]
    numbers: Int[np.ndarray, "items people"]
    all_columns: pd.Index


@dataclasses.dataclass
class _Values:
    """One item's distinct values so far: the number of each, and the values chunk by chunk."""

    number_of: dict[Label, int] = dataclasses.field(default_factory=dict)
    parts: list[pd.Series] = dataclasses.field(default_factory=list)

    def numbers(self, values: pd.Series) -> Int[np.ndarray, " values"]:
        """Return the numbers of a chunk's values. New values get the next free numbers."""
        known = len(self.number_of)
        keys = [None if pd.isna(value) else value for value in values.tolist()]
        numbers = np.array([self.number_of.setdefault(key, len(self.number_of)) for key in keys])
        if len(self.number_of) > known:
            _, first = np.unique(numbers, return_index=True)
            self.parts.append(values.iloc[first[numbers[first] >= known]])
        return numbers


def read_spooled(
    data: Frame, group: Label, covariates: list[Label], selection: Selection, kind: ItemKind
) -> SpooledTable:
    """Read a file or a Dask frame once. All arguments about people are names of columns."""
    by_item: dict[Label, _Values] = {}
    persons = []
    with tempfile.TemporaryFile() as file:
        number = functools.partial(_numbered, group, covariates, selection)
        for chunk in chunk_passes.reduced(data, number):
            by_item = by_item or {name: _Values() for name in chunk.values}
            chunk_passes.check_same_items(list(chunk.values), list(by_item))
            for (name, values), in_chunk in zip(chunk.values.items(), chunk.numbers):
                file.write(by_item[name].numbers(values).astype(np.int8).take(in_chunk))
            persons.append(chunk.persons)
            if any(len(seen.number_of) > _MOST_VALUES for seen in by_item.values()):
                # Most likely the column is no item, and this raises the error that says so.
                so_far = _all_values(by_item)
                rules.as_answered(so_far, chunk.all_columns, {}, kind, selection, partial=True)
                raise NeedsWholeTable
        if not persons:
            raise InputError("The data have no rows.")

        # Only now is the number of people known, and each item's answers can be laid in one run.
        ends = np.cumsum([len(part) for part in persons]).tolist()
        numbers = spooled_zeros((len(by_item), ends[-1]), np.int8)
        file.seek(0)
        for start, end in zip([0, *ends], ends):
            block = np.frombuffer(file.read(len(by_item) * (end - start)), np.int8)
            numbers[:, start:end] = block.reshape(len(by_item), -1)

    about = {name: join_chunks([part[name] for part in persons]).array for name in persons[0]}
    index = persons[0].index.append([part.index for part in persons[1:]])
    everyone = pd.DataFrame(about, index)
    return SpooledTable(everyone, _all_values(by_item), numbers, chunk.all_columns)


def spooled_sample(
    table: SpooledTable,
    group: Label,
    selection: Selection,
    kind: ItemKind,
    covariates: pd.DataFrame | None,
    grouped: bool,
) -> Sample:
    """Code the table as `wide_sample` would. It is used up: its numbers become the codes."""
    people = People.of(table.persons, group, selection, covariates, grouped)
    everyone = len(people.sample)
    shown = np.arange(everyone)[rows_for(everyone, len(table.values))]

    def evidence(coded: dict[Label, Item]) -> CheckedAnswers:
        items = {
            name: item._replace(codes=item.codes[np.asarray(numbers[shown])])
            for (name, item), numbers in zip(coded.items(), table.numbers)
        }
        return CheckedAnswers(items, people.sample.groups, dict.fromkeys(items, shown))

    answered = rules.as_answered(table.values, table.all_columns, {}, kind, selection)
    coded = finish_coding(answered, table.all_columns, kind, selection, evidence)
    items = []
    for item, numbers in zip(coded.items, table.numbers):
        numbers[:] = item.codes.take(numbers)
        items.append(item._replace(codes=numbers))
    return people.usable(people.with_answers(list(table.values), coded._replace(items=items)))


def _numbered(
    group: Label, covariates: list[Label], selection: Selection, rows: pd.DataFrame
) -> SpooledTable:
    """Number a chunk's answers by the distinct values in that chunk alone."""
    rows = frames.as_frame(rows)
    roles = [("group", group), *selection.about_people.items()]
    roles += [("covariate", name) for name in covariates]
    roles += [("replicates", name) for name in selection.replicate_names]
    about = {name: frames.column(rows, role, name) for role, name in roles if name is not None}
    names = item_names(rows, group, selection, covariates, limits.ITEMS)
    values = {}
    numbers = []
    for name, column in frames.columns(rows, names).items():
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        # The codes are handed out in order, so each is first used where their maximum reaches it.
        first_rows = np.maximum.accumulate(codes).searchsorted(np.arange(len(distinct)))
        values[name] = column.iloc[first_rows]
        numbers.append(codes.astype(np.min_scalar_type(len(distinct))))
    persons = pd.DataFrame({name: column.array for name, column in about.items()}, rows.index)
    return SpooledTable(persons, values, np.stack(numbers), rows.columns)


def _all_values(by_item: dict[Label, _Values]) -> dict[Label, pd.Series]:
    return {name: join_chunks(seen.parts, holds_answers=True) for name, seen in by_item.items()}
