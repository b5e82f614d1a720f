"""SPSS, Stata and SAS files, with their value labels and declared missing values."""

import collections
import os
import tempfile
from typing import Any

import pandas as pd

from jaxdif.errors import InputError, require

_SIGNATURES = {
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
}
_MEANINGFUL = {"yes", "no", "true", "false"}


def kind(raw: bytes, name: str) -> str | None:
    """Which of these formats a file has, if any. Older Stata files begin with their version number."""
    old_stata = len(raw) > 3 and 104 <= raw[0] <= 115 and raw[1] in (1, 2) and raw[2] == 1
    found = next(
        (form for signature, form in _SIGNATURES.items() if raw.startswith(signature)), None
    )
    return found or ("dta" if old_stata else "por" if name.lower().endswith(".por") else None)


def read(raw: bytes, form: str, labels: bool, encoding: str | None) -> pd.DataFrame:
    pyreadstat = require("pyreadstat", "stats", "Reading SPSS, Stata and SAS files")
    with tempfile.TemporaryDirectory() as folder:
        with open(path := os.path.join(folder, "data"), "wb") as file:
            file.write(raw)
        try:
            frame, meta = getattr(pyreadstat, f"read_{form}")(
                path, **{"encoding": encoding} if encoding else {}
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            raise InputError(str(error)) from None
    return _labelled(frame, meta.variable_value_labels) if labels else frame


def _labelled(frame: pd.DataFrame, labels: dict[str, dict[Any, str]]) -> pd.DataFrame:
    """Labels in place of codes. A set that three or more columns share is a rating scale, whose codes are scores."""
    uses = collections.Counter(frozenset(table.items()) for table in labels.values())
    for name, table in labels.items():
        used = sorted(frame[name].dropna().unique())
        if not all(code in table for code in used) or len({table[code] for code in used}) < len(
            used
        ):
            continue
        words = [table[code].strip() for code in used]
        answers = all(len(word) == 1 or word.casefold() in _MEANINGFUL for word in words)
        if answers or uses[frozenset(table.items())] < 3:
            frame[name] = pd.Categorical(frame[name], used, ordered=True).rename_categories(words)
    return frame
