"""SPSS, Stata and SAS files, with their value labels and declared missing values."""

import collections
import os
import tempfile

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.errors import InputError, require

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


def kind(raw: bytes, name: str) -> str | None:
    """Which of these formats a file has, if any."""
    for signature, form in _SIGNATURES.items():
        if raw.startswith(signature):
            return form
    if _is_old_stata(raw):
        return "dta"
    if name.lower().endswith(".por"):  # SPSS's portable files have no fixed beginning
        return "por"
    return None


def read(raw: bytes, form: str, labels: bool, encoding: str | None) -> pd.DataFrame:
    """The table in a file of some `kind`, with its declared missing values as NaN."""
    pyreadstat = require("pyreadstat", "stats", "Reading SPSS, Stata and SAS files")
    reader = getattr(pyreadstat, f"read_{form}")
    keywords = {"encoding": encoding} if encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        # Pyreadstat wants a path, but the content may have come from a pipe or an archive.
        path = os.path.join(folder, "data")
        with open(path, "wb") as file:
            file.write(raw)
        try:
            frame, metadata = reader(path, **keywords)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise InputError(str(error)) from None
    return _with_labels(frame, metadata.variable_value_labels) if labels else frame


def _with_labels(frame: pd.DataFrame, value_labels: dict[str, dict[Label, str]]) -> pd.DataFrame:
    """Labels in place of codes, except on a rating scale, whose codes are scores."""
    sharing = collections.Counter(frozenset(table.items()) for table in value_labels.values())
    for name, table in value_labels.items():
        codes = sorted(frame[name].dropna().unique())
        distinct_labels = {table[code] for code in codes if code in table}
        if len(distinct_labels) < len(codes):  # some code has no label, or none of its own
            continue
        words = [table[code].strip() for code in codes]
        # Options such as A to D, and yes and no, say more than their codes.
        are_answers = all(len(word) == 1 or word.casefold() in _ANSWER_WORDS for word in words)
        is_scale = sharing[frozenset(table.items())] >= _COLUMNS_OF_A_SCALE
        if are_answers or not is_scale:
            frame[name] = pd.Categorical(frame[name], codes, ordered=True).rename_categories(words)
    return frame
