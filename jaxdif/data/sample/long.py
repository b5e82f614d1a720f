"""Build a sample from long data, which have one row an answer."""

import dataclasses
import functools
from collections.abc import Collection, Iterable
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Label, Names
from jaxdif.data import frames, labels, long, value_labels
from jaxdif.data.checks.subsample import CheckedAnswers
from jaxdif.data.coding.distinct import read_distinct_values
from jaxdif.data.coding.pipeline import CodedItems, finish_coding
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.io.chunks import join_chunks
from jaxdif.data.items import Item, is_informative
from jaxdif.data.labels import MISSING
from jaxdif.data.long import ORDER_OF_LONG, Identifiers, by_person, refuse_repeats
from jaxdif.data.sample import chunk_passes
from jaxdif.data.sample.sample import Sample
from jaxdif.data.sample.wide import People, check_item_count, wide_sample
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import InputError, plain

_FEW_VALUES = 127
"""This many values have a number that fits a byte, and are found faster by counting than
sorting."""

_ITEMS_A_PERSON = 5
"""With more items than this many times the people, the two columns are probably swapped."""
_FEWEST_SWAPPED = 5
"""Fewer people could not be a test's items. They are being scored on items that are known."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class AnswerLists(Sample):
    """A sample whose items hold only the answers given. It serves latent methods alone.

    ``given_to`` lists for each item the people whose answers its codes are, in rising order. An
    item is ``complete`` only if every person answered it.
    """

    lists_answers: ClassVar[bool] = True

    given_to: list[Int[np.ndarray, " answers"]]

    def respondents(self, item: int) -> Int[np.ndarray, " answers"]:
        return self.given_to[item]

    def answered_any(self) -> Bool[np.ndarray, " people"]:
        codes = np.concatenate([item.codes for item in self.items])
        answered = np.zeros(len(self), bool)
        answered[np.concatenate(self.given_to)[codes != MISSING]] = True
        return answered

    def informative(self, needed: Bool[np.ndarray, " groups"]) -> Bool[np.ndarray, " items"]:
        groups = self.groups.codes
        pairs = zip(self.items, self.given_to)
        return np.array([is_informative(item, groups[people], needed) for item, people in pairs])

    def with_items(self, items: Iterable[Item]) -> Self:
        everyone = len(self)
        marked = []
        for item in items:
            complete = len(item.codes) == everyone and bool((item.codes != MISSING).all())
            marked.append(item if item.complete == complete else item._replace(complete=complete))
        return dataclasses.replace(self, items=marked)

    def take(self, keep: Bool[np.ndarray, " people"]) -> Self:
        new_place = (keep.cumsum() - 1).astype(np.int32)
        items = []
        given_to = []
        for item, people in zip(self.items, self.given_to):
            stays = keep.take(people)
            items.append(item.take(stays))
            given_to.append(new_place.take(people[stays]))
        return dataclasses.replace(self._take_people(keep), given_to=given_to).with_items(items)

    def without_empty_lists(self) -> Self:
        """Give one missing answer to an item that has none at all, so it has a lowest code."""
        items = list(self.items)
        given_to = list(self.given_to)
        for place, people in enumerate(self.given_to):
            if not len(people):
                items[place] = items[place]._replace(codes=np.array([MISSING], np.int8))
                given_to[place] = np.zeros(1, np.int32)
        return dataclasses.replace(self, items=items, given_to=given_to)


class _PersonArguments(NamedTuple):
    """A call's arguments about people, reduced from one row an answer to one row a person."""

    frame: pd.DataFrame
    group: Column | None
    selection: Selection

    @classmethod
    def of(
        cls, frame: pd.DataFrame, people: Identifiers, group: Column | None, selection: Selection
    ) -> "_PersonArguments":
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
        value_labels.with_pairs(persons, value_labels.pairs_of(frame))
        for keyword, given in tables.items():
            if given is not None:
                by_answer = frames.table(frame, keyword, given)
                reduced = [by_person(column, people, keyword) for _, column in by_answer.items()]
                arguments[keyword] = pd.concat(reduced, axis=1).set_axis(ids)
        group = arguments.pop("group")
        return cls(persons, group, dataclasses.replace(selection, **arguments))


class _AnswersByItem(NamedTuple):
    """The answers to each item.

    Attributes
    ----------
    values
        The distinct responses to all items.
    given_to
        The positions of the people who have a row for each item, in rising order.
    answers
        The positions in ``values`` of those people's responses.
    """

    values: pd.Series
    given_to: dict[Label, Int[np.ndarray, " answers"]]
    answers: dict[Label, Int[np.ndarray, " answers"]]

    @classmethod
    def of(cls, response: pd.Series, people: Identifiers, items: Identifiers) -> "_AnswersByItem":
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
        """Return the positions in ``values`` that an item has, in rising order."""
        if len(self.values) > _FEW_VALUES:
            return np.unique(self.answers[item])
        return np.bincount(self.answers[item]).nonzero()[0]

    def distinct_values(self, item: Label, people: pd.Index) -> pd.Series:
        """Return an item's values, each labelled with its first person, for messages to name."""
        distinct, first = np.unique(self.answers[item], return_index=True)
        if not len(distinct):
            return pd.Series([np.nan], name=item)
        values = self.values.iloc[distinct].set_axis(people[self.given_to[item][first]])
        return values.rename(item)


def long_sample(
    frame: pd.DataFrame,
    group: Column | None,
    selection: Selection,
    kind: ItemKind,
    covariates: pd.DataFrame | None,
    grouped: bool,
    unread: Collection[Label] = (),
) -> AnswerLists:
    """Build a sample as `wide_sample` does. Vectors and ``covariates`` have a row an answer.

    The data may have further columns, which were left ``unread``.
    """
    ids, item_ids = long.identify(frame, selection.long)
    _, _, response = long.roles(frame, selection.long)
    persons = _PersonArguments.of(frame, ids, group, selection)
    if covariates is not None:
        columns = {name: by_person(col, ids, "A covariate") for name, col in covariates.items()}
        covariates = pd.DataFrame(columns).reset_index(drop=True)
    people = People.of(persons.frame, persons.group, persons.selection, covariates, grouped)
    table = _AnswersByItem.of(frames.column(frame, "response", response), ids, item_ids)
    del ids, item_ids  # each takes more memory than all that is kept of the responses

    names = _item_names(list(table.answers), [*frame.columns, *unread], selection)
    labels = value_labels.of(frame).get(str(response), NO_LABELS)
    coded = _coded(table, names, people.sample, labels, kind, selection)
    if group is None:  # a group would have differed within the supposed people
        coded.warnings.extend(_about_swapped(len(people.sample), len(table.answers)))

    described = people.with_answers(names, coded)
    fields = {field.name: getattr(described, field.name) for field in dataclasses.fields(Sample)}
    everyone = AnswerLists(**fields, given_to=[table.given_to[name] for name in names])
    return people.usable(everyone).without_empty_lists()


def long_as_wide_sample(
    frame: pd.DataFrame, group: Column | None, selection: Selection, kind: ItemKind
) -> Sample:
    """Widen the data and build an ordinary sample, for a method that needs everyone's score."""
    ids, item_ids = long.identify(frame, selection.long)
    persons = _PersonArguments.of(frame, ids, group, selection)
    names = _item_names(item_ids.names.tolist(), frame.columns, selection)
    check_item_count(len(names), limits.ITEMS_IN_A_SCORE)
    _, _, response = long.roles(frame, selection.long)
    refuse_repeats(ids, item_ids)
    answers = long.columns(frames.column(frame, "response", response), ids, item_ids)
    for name in persons.frame:
        long.check_is_no_item(name, answers)
    wide = pd.DataFrame({**answers, **persons.frame}, persons.frame.index)
    value_labels.with_pairs(wide, long.item_value_labels(frame, response, answers))
    chosen = None if selection.items is None else names
    left_out = list(set(answers) - set(names))
    in_wide = dataclasses.replace(persons.selection, items=chosen, exclude=left_out)
    return wide_sample(wide, persons.group, in_wide, kind)


def _numbered(response: pd.Series) -> tuple[pd.Series, Int[np.ndarray, " rows"]]:
    """Return the responses' values, the missing one last, and each row's position among them."""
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


def _item_names(
    all_items: list[Label], columns: Collection[Label], selection: Selection
) -> list[Label]:
    """Return the items asked for. To exclude one of the frame's ``columns`` does no harm."""
    names = all_items
    if selection.items is not None:
        as_in_data = {name: name for name in all_items}
        names = [as_in_data[name] for name in frames.names("item", selection.items, all_items)]
    if selection.exclude is not None:
        excluded = set(frames.names("item", selection.exclude, [*all_items, *columns]))
        names = [name for name in names if name not in excluded]
    if not names:
        raise InputError("No item is left. Name more in items, or fewer in exclude.")
    return names


def _coded(
    table: _AnswersByItem,
    names: list[Label],
    people: Sample,
    labels: ValueLabels,
    kind: ItemKind,
    selection: Selection,
) -> CodedItems:
    """Code each item's distinct values, and look its answers up among them."""
    all_items = pd.Index(list(table.answers), object, tupleize_cols=False)
    occurring = {name: table.distinct(name) for name in names}
    answered = read_distinct_values(
        {name: values.tobytes() for name, values in occurring.items()},
        lambda name: table.distinct_values(name, people.index),
        all_items,
        labels,
        kind,
        selection,
    )
    code_of_value = np.zeros(len(table.values), np.int8)
    latest: dict[Label, tuple[Item, Item]] = {}

    def with_person_codes(name: Label, by_value: Item) -> Item:
        # Most items are final by the time of the checks, and are looked up only once.
        if name not in latest or latest[name][0] is not by_value:
            code_of_value[occurring[name]] = by_value.codes
            codes = code_of_value.take(table.answers[name])
            complete = by_value.complete and len(codes) == len(people)
            latest[name] = by_value, by_value._replace(codes=codes, complete=complete)
        return latest[name][1]

    def evidence(coded: dict[Label, Item]) -> CheckedAnswers:
        items = {name: with_person_codes(name, item) for name, item in coded.items()}
        return CheckedAnswers(items, people.groups, table.given_to)

    coded = finish_coding(answered, all_items, kind, selection, evidence)
    return coded._replace(
        items=[with_person_codes(name, item) for name, item in zip(names, coded.items)]
    )


def _about_swapped(people: int, items: int) -> list[str]:
    if people < _FEWEST_SWAPPED or items <= _ITEMS_A_PERSON * people:
        return []
    return [
        f"There are {items:,} items, but only {people:,} people. Are the two columns swapped? "
        f"Note that {ORDER_OF_LONG}."
    ]


def read_compact_columns(data: Frame, long: Names, others: list[Label]) -> pd.DataFrame:
    """Read these columns of a file or Dask frame, with narrow integers and text as categories."""
    _, _, response = long
    wanted = [*long, *others]
    parts: dict[Label, list[pd.Series]] = {name: [] for name in wanted}
    were_text: set[Label] = set()
    for columns, texts in chunk_passes.reduced(data, functools.partial(_compact, wanted), wanted):
        were_text.update(texts)
        for name, column in columns.items():
            parts[name].append(column)
    if not parts[response]:
        raise InputError("The data have no rows.")

    whole = {}
    for name in list(parts):
        column = join_chunks(parts.pop(name), holds_answers=name == response)
        if name in were_text and isinstance(column.dtype, pd.CategoricalDtype):
            # Text is taken in sorted order, and categories in their own.
            in_order = sorted(column.cat.categories, key=lambda text: labels.sort_key(plain(text)))
            column = column.cat.reorder_categories(in_order)
        whole[name] = column.array
    return pd.DataFrame(whole, copy=False)


def _compact(wanted: list[Label], rows: pd.DataFrame) -> tuple[dict[Label, pd.Series], list[Label]]:
    """Return a chunk's compact columns, and the names of those that were text."""
    columns = {}
    texts = []
    for name in frames.names("column", wanted, [*rows.columns, *frames.index_names(rows)]):
        column = frames.column(rows, "column", name).reset_index(drop=True)
        if column.dtype.kind == "i":
            column = pd.to_numeric(column, downcast="integer")
        elif pd.api.types.is_string_dtype(column.dtype):
            column = column.astype("category")
            texts.append(name)
        columns[name] = column.copy()  # a view would keep the whole chunk alive
    return columns, texts
