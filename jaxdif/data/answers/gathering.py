"""From a frame with one row an answer to a sample."""

import dataclasses
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, Label
from jaxdif.data import frames, gathering, long, value_labels
from jaxdif.data.answers.sample import AnswerLists
from jaxdif.data.answers.table import AnswersByItem, Persons
from jaxdif.data.checks.subsample import CheckedAnswers
from jaxdif.data.coding.distinct import read_distinct_values
from jaxdif.data.coding.pipeline import CodedItems, finish_coding
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.gathering import People, wide_sample
from jaxdif.data.items import Item
from jaxdif.data.long import ORDER_OF_LONG, by_person, refuse_repeats
from jaxdif.data.sample import Sample
from jaxdif.data.value_labels import NO_LABELS, ValueLabels
from jaxdif.errors import InputError

_ITEMS_A_PERSON = 5
"""With more items than so many times the people, the two columns are probably swapped."""
_FEWEST_SWAPPED = 5
"""Fewer people are no test's items. They are scored on items that are known."""


def long_sample(
    frame: pd.DataFrame,
    group: Column | None,
    selection: Selection,
    kind: ItemKind,
    covariates: pd.DataFrame | None,
    grouped: bool,
    unread: Collection[Label] = (),
) -> AnswerLists:
    """As `jaxdif.data.gathering.wide_sample`. Vectors and ``covariates`` have a row an answer.

    The data may have further columns, which were left ``unread``.
    """
    ids, item_ids = long.identify(frame, selection.long)
    _, _, response = long.roles(frame, selection.long)
    persons = Persons.of(frame, ids, group, selection)
    if covariates is not None:
        columns = {name: by_person(own, ids, "A covariate") for name, own in covariates.items()}
        covariates = pd.DataFrame(columns).reset_index(drop=True)
    people = People.of(persons.frame, persons.group, persons.selection, covariates, grouped)
    table = AnswersByItem.of(frames.column(frame, "response", response), ids, item_ids)
    del ids, item_ids  # each takes more memory than all that is kept of the responses

    names = _item_names(list(table.answers), [*frame.columns, *unread], selection)
    labels = value_labels.of(frame).get(str(response), NO_LABELS)
    coded = _coded(table, names, people.sample, labels, kind, selection)
    if group is None:  # a group would have differed within the supposed people
        coded.doubts.extend(_about_swapped(len(people.sample), len(table.answers)))

    described = people.answering(names, coded)
    fields = {field.name: getattr(described, field.name) for field in dataclasses.fields(Sample)}
    everyone = AnswerLists(**fields, given_to=[table.given_to[name] for name in names])
    return people.usable(everyone).without_empty_lists()


def long_as_wide_sample(
    frame: pd.DataFrame, group: Column | None, selection: Selection, kind: ItemKind
) -> Sample:
    """An ordinary sample, for a method that needs every person's score."""
    ids, item_ids = long.identify(frame, selection.long)
    persons = Persons.of(frame, ids, group, selection)
    names = _item_names(item_ids.names.tolist(), frame.columns, selection)
    gathering.check_item_count(len(names), limits.ITEMS_IN_A_SCORE)
    _, _, response = long.roles(frame, selection.long)
    refuse_repeats(ids, item_ids)
    answers = long.columns(frames.column(frame, "response", response), ids, item_ids)
    for name in persons.frame:
        long.check_is_no_item(name, answers)
    wide = pd.DataFrame({**answers, **persons.frame}, persons.frame.index)
    frames.with_value_labels(wide, long.value_labels(frame, response, answers))
    chosen = None if selection.items is None else names
    left_out = list(set(answers) - set(names))
    in_wide = dataclasses.replace(persons.selection, items=chosen, exclude=left_out)
    return wide_sample(wide, persons.group, in_wide, kind)


def _item_names(
    all_items: list[Label], columns: Collection[Label], selection: Selection
) -> list[Label]:
    """The items that are asked for. To exclude one of the frame's ``columns`` does no harm."""
    names = all_items
    if selection.items is not None:
        own_spelling = {name: name for name in all_items}
        names = [own_spelling[name] for name in frames.names("item", selection.items, all_items)]
    if selection.exclude is not None:
        excluded = set(frames.names("item", selection.exclude, [*all_items, *columns]))
        names = [name for name in names if name not in excluded]
    if not names:
        raise InputError("No item is left. Name more in items, or fewer in exclude.")
    return names


def _coded(
    table: AnswersByItem,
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

    def of_people(name: Label, of_values: Item) -> Item:
        # Most items are final by the time of the checks, and are looked up only once.
        if name not in latest or latest[name][0] is not of_values:
            code_of_value[occurring[name]] = of_values.codes
            codes = code_of_value.take(table.answers[name])
            complete = of_values.complete and len(codes) == len(people)
            latest[name] = of_values, of_values._replace(codes=codes, complete=complete)
        return latest[name][1]

    def evidence(coded: dict[Label, Item]) -> CheckedAnswers:
        items = {name: of_people(name, item) for name, item in coded.items()}
        return CheckedAnswers(items, people.groups, table.given_to)

    coded = finish_coding(answered, all_items, kind, selection, evidence)
    return coded._replace(items=[of_people(name, item) for name, item in zip(names, coded.items)])


def _about_swapped(people: int, items: int) -> list[str]:
    if people < _FEWEST_SWAPPED or items <= _ITEMS_A_PERSON * people:
        return []
    return [
        f"There are {items:,} items, but only {people:,} people. Are the two columns swapped? "
        f"Note that {ORDER_OF_LONG}."
    ]
