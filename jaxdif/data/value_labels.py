"""The value labels of SPSS and Stata files, which travel with a frame until its items are coded.

A column holds either the labels or the codes, and users name a value by either.
"""

import json
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import frames, words
from jaxdif.errors import plain

LabelPairs = dict[str, list[list[Label]]]
"""The pairs of a code and its label, by column name."""

_ATTRS_KEY = "jaxdif.value_labels"
"""The key in a frame's ``attrs``. It holds JSON, since pandas copies ``attrs`` at every step."""
_FIRST_FEW = 500
"""This many rows show what kind of answers a column has, which spares reading all."""


class ValueLabels(NamedTuple):
    """One column's labels by code. If there are none, every method returns its input."""

    by_code: Mapping[Label, str]

    def code(self, value: Label) -> Label:
        """Return the code of a label. Any other value stays as it is."""
        wanted = frames.spelling(value)
        for code, label in self.by_code.items():
            if frames.spelling(label) == wanted:
                return code
        return value

    def label(self, value: Label) -> Label:
        """Return the label of a code. Any other value stays as it is."""
        if not self.by_code:
            return value
        wanted = frames.spelling(value)
        for code, label in self.by_code.items():
            if frames.spelling(code) == wanted:
                return label
        return value

    def as_stored(self, value: Label, column: pd.Series) -> Label:
        """Return a code or a label in the form that the column stores, which is tried first."""
        if not self.by_code:
            return value
        stored = self.by_code.values() if holds_labels(column) else self.by_code.keys()
        if frames.spelling(value) in {frames.spelling(entry) for entry in stored}:
            return value
        return self.label(value) if holds_labels(column) else self.code(value)

    def stored_codes(self, codes: set[str], column: pd.Series) -> set[str]:
        """Return these spellings of codes, and those of the labels stored in their place."""
        if not self.by_code:
            return codes
        return codes | {frames.spelling(self.as_stored(code, column)) for code in codes}

    def decoded(self, column: pd.Series) -> pd.Series:
        """Return a column of labels as their codes, if those are all numbers."""
        if not (self.by_code and holds_labels(column)):
            return column
        used = column.cat.remove_unused_categories()
        names = pd.Series(used.cat.categories, dtype=object)
        if pd.to_numeric(names, errors="coerce").notna().all():  # such labels are the scores
            return column
        codes = pd.to_numeric(names.map(self.code), errors="coerce")
        if codes.isna().any():
            return column
        return used.map(dict(zip(names, codes))).astype(float)


NO_LABELS = ValueLabels({})


def holds_labels(column: pd.Series) -> bool:
    """Return whether a column with value labels stores the labels, and not their codes."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def of_numbered_answers(column: pd.Series) -> ValueLabels:
    """Treat answers such as "1 - Never" as labels of their numbers. Other columns have none."""
    if column.dtype.kind in "biuf" or frames.has_ordered_levels(column):
        return NO_LABELS
    if all(words.leading_number(answer) is None for answer in column[:_FIRST_FEW].unique()):
        return NO_LABELS
    by_code: dict[Label, str] = {}
    for answer in column.dropna().unique():
        number = words.leading_number(answer)
        if number is not None and by_code.setdefault(number, answer) != answer:
            return NO_LABELS  # the numbers do not tell the answers apart
    return ValueLabels(by_code)


def pairs_of(frame: pd.DataFrame) -> LabelPairs:
    """Return the value labels of the file that the frame was read from."""
    return json.loads(frame.attrs[_ATTRS_KEY]) if _ATTRS_KEY in frame.attrs else {}


def with_pairs(frame: pd.DataFrame, labels: LabelPairs) -> pd.DataFrame:
    """Store in the frame the labels of those columns that it has, and return it."""
    present = {str(name) for name in frame.columns}
    kept = {name: pairs for name, pairs in labels.items() if name in present}
    if kept:
        frame.attrs[_ATTRS_KEY] = json.dumps(kept)
    return frame


def attach(frame: pd.DataFrame, tables: Mapping[str, Mapping[Label, str]]) -> None:
    """Keep each column's labels by code with the frame."""
    pairs = {
        name: [[plain(code), label] for code, label in table.items()]
        for name, table in tables.items()
    }
    with_pairs(frame, pairs)


def of(frame: pd.DataFrame) -> dict[Label, ValueLabels]:
    """Return the value labels of those columns that have some."""
    return {name: ValueLabels(dict(pairs)) for name, pairs in pairs_of(frame).items()}


def blank(frame: pd.DataFrame, missing_codes: list[Label]) -> None:
    """Make the labels of these codes missing, in the columns that hold labels."""
    for name, table in of(frame).items():
        if name in frame and holds_labels(frame[name]):
            stored = table.stored_codes(
                {frames.spelling(code) for code in missing_codes}, frame[name]
            )
            frame[name] = frames.blanked(frame[name], stored)
