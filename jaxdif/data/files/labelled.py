"""SPSS, Stata and SAS files, with their value labels and declared missing values."""

import collections
import os
import tempfile
from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data import value_labels, words
from jaxdif.errors import InputError, plain, require, warn

T = TypeVar("T")
LabelTable = dict[Label, str]

_SIGNATURES = {
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
}
"""How files begin, and their format as pyreadstat's readers name it."""
_OLD_STATA_VERSIONS = range(104, 116)
_ANSWER_WORDS = {"yes", "no", "true", "false"}
_COLUMNS_OF_A_SCALE = 3
"""Value labels that so many columns share are those of a rating scale."""


def _is_old_stata(raw: bytes) -> bool:
    """Such a file begins with its version, its byte order (1 or 2), its type (1) and a spare."""
    if len(raw) < 4:
        return False
    version, byte_order, file_type = raw[:3]
    return version in _OLD_STATA_VERSIONS and byte_order in (1, 2) and file_type == 1


def labelled_format(raw: bytes, name: str) -> str | None:
    """Which of these formats a file has, if any."""
    for signature, form in _SIGNATURES.items():
        if raw.startswith(signature):
            return form
    if _is_old_stata(raw):
        return "dta"
    if name.lower().endswith(".por"):  # SPSS's portable files have no fixed beginning
        return "por"
    return None


def read_labelled(raw: bytes, form: str, labels: bool, encoding: str | None) -> pd.DataFrame:
    """The table in a file of some `labelled_format`, with its declared missing values as NaN."""
    pyreadstat = require("pyreadstat", "stats", "Reading SPSS, Stata and SAS files")
    reader = getattr(pyreadstat, f"read_{form}")
    keywords = {"encoding": encoding} if encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        # Pyreadstat wants a path, but the content may have come from a pipe or an archive.
        path = os.path.join(folder, "data")
        with open(path, "wb") as file:
            file.write(raw)
        try:
            frame, metadata = _read_despite_dates(reader, path, keywords)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise InputError(str(error)) from None
    if not labels:
        return frame
    tables = {
        name: {code: label.strip() for code, label in table.items()}
        for name, table in metadata.variable_value_labels.items()
    }
    value_labels.attach(frame, tables)
    return with_labels(frame)


def _read_despite_dates(reader: Callable[..., T], path: str, keywords: dict[str, str]) -> T:
    """One impossible date stops pyreadstat, though the analysis may never use its column."""
    try:
        return reader(path, **keywords)
    except (OverflowError, ValueError):
        content = reader(path, disable_datetime_conversion=True, **keywords)
    warn("A date in the file is out of range, so its dates and times are read as plain numbers.")
    return content


def with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Labels in place of codes, except on a rating scale, whose codes are scores."""
    tables = {name: dict(table.by_code) for name, table in value_labels.of(frame).items()}
    sharing = collections.Counter(_wording(table) for table in tables.values())
    for name, table in tables.items():
        codes = sorted(frame[name].dropna().unique())
        if _hides_yes_and_no(table):
            table = {code: str(plain(code)) for code in codes} | table
        distinct_labels = {table[code] for code in codes if code in table}
        if len(distinct_labels) < len(codes):  # some code has no label, or none of its own
            continue
        labels = [table[code] for code in codes]
        # Options such as A to D, and yes and no, say more than their codes.
        are_answers = all(len(label) == 1 or label.casefold() in _ANSWER_WORDS for label in labels)
        is_scale = sharing[_wording(table)] >= _COLUMNS_OF_A_SCALE
        if are_answers or _hides_yes_and_no(table) or not is_scale:
            frame[name] = pd.Categorical(frame[name], codes, ordered=True).rename_categories(labels)
    return frame


def _wording(table: LabelTable) -> frozenset[tuple[Label, str]]:
    """Value labels without regard to case and spacing, in which they often slip."""
    return frozenset((code, words.normal(label)) for code, label in table.items())


def _hides_yes_and_no(table: LabelTable) -> bool:
    """Whether the labels hold words such as yes and no, under other codes than 1 and 0."""
    scores = {code: words.binary_score(label) for code, label in table.items()}
    scores = {code: score for code, score in scores.items() if score is not None}
    return len(set(scores.values())) == 2 and scores != {0: 0, 1: 1}
