"""Response strings, as scanners write them: all of a person's answers in one cell."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.data.files import tidying
from jaxdif.errors import InputError, plain, warn

_OMITTED = [" ", ".", "\N{NO-BREAK SPACE}"]
_DELIMITERS = [",", ";", "|"]
_SEPARATORS = [" ", *_DELIMITERS]
_EXACT_DIGITS = 15
"""A spreadsheet, or a float, rounds a number of more digits."""
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_USUAL_SHARE = 0.95
"""If so many strings have one length, a longer one is a slip, and not the only complete one."""
_REMEDY = "Export the column again, as text."


def columns_to_split(columns: Sequence[Label], wanted: Sequence[Label]) -> list[int]:
    """Where the columns to split are, among a file's names before they are tidied."""
    names = [tidying.clean_name(name) for name in columns]
    chosen = [frames.in_any_case(str(name), names) for name in wanted]
    for name in frames.names("column to split", chosen, names):
        if names.count(name) > 1:
            raise frames.repeated(name)
    return [place for place, name in enumerate(names) if name in chosen]


def split_response_strings(frame: pd.DataFrame, wanted: Sequence[Label]) -> pd.DataFrame:
    """The table with each wanted column cut into NAME_1, NAME_2, ..., one character in each."""
    chosen = columns_to_split(frame.columns, wanted)
    parts = []
    for place, name in enumerate(frame.columns):
        values = frame.iloc[:, place].reset_index(drop=True).rename(tidying.clean_name(name))
        parts.append(_answers(values) if place in chosen else values)
    return pd.concat(parts, axis=1).set_axis(frame.index)


def _answers(values: pd.Series) -> pd.DataFrame:
    strings = _as_strings(values)
    given = strings[strings.str.strip() != ""]
    if given.empty:
        raise InputError(f"column {values.name!r} is empty, so there is nothing to split.")
    delimiter = _delimiter(given)
    if delimiter is not None:
        fields = strings.str.split(delimiter, expand=True, regex=False).fillna("").map(str.strip)
        names = [f"{values.name}_{j + 1}" for j in range(fields.shape[1])]
        return fields.replace(".", "").set_axis(names, axis=1).astype(object)

    width = int(given.str.len().max())
    if width > limits.ITEMS:
        raise InputError(
            f"column {values.name!r} has strings of {width:,} characters, but the limit is "
            f"{limits.ITEMS:,} items."
        )
    _check_lengths(given, width)

    padded = np.array(strings.str.ljust(width).tolist(), f"U{width}")
    characters = padded.view("U1").reshape(len(strings), width)
    # A place where nobody has an answer only sets blocks of answers apart.
    characters = characters[:, ~np.isin(characters, _SEPARATORS).all(axis=0)]
    characters[np.isin(characters, _OMITTED)] = ""
    names = [f"{values.name}_{j + 1}" for j in range(characters.shape[1])]
    return pd.DataFrame(characters, columns=names, dtype=object)


def _delimiter(strings: pd.Series) -> str | None:
    """What parts answers of unequal width, as in "10,2,,3". It is in every string equally often."""
    for mark in _DELIMITERS:
        counts = strings.str.count(re.escape(mark))
        if counts.min() == 0:
            continue
        if strings.str.replace(f"[^{mark}]", " ", regex=True).str.rstrip().nunique() == 1:
            return None  # it stands in the same places in all, between single answers or blocks
        if counts.nunique() > 1:
            odd = strings[counts != counts.mode().max()]
            raise InputError(f"{_example(odd)}, with more or fewer {mark!r} than most. Correct it.")
        return mark
    return None


def _as_strings(values: pd.Series) -> pd.Series:
    """The cells as text. Those stored as numbers get back the leading zeros that they lost."""
    cells = values.astype(object)
    is_number = cells.notna() & cells.map(lambda cell: isinstance(cell, int | float))
    texts = ["" if pd.isna(cell) else str(plain(cell)) for cell in cells]
    strings = pd.Series(texts, name=values.name, dtype=object)
    # R writes NA for a string that is absent.
    strings = strings.mask(strings.str.strip() == "NA", "")
    lengths = strings.str.len()

    rounded = strings.map(lambda text: _ROUNDED.fullmatch(text) is not None)
    if values.dtype.kind not in "iu":
        rounded |= is_number & ((lengths > _EXACT_DIGITS) | ~strings.str.isdigit())
    if rounded.any():
        raise InputError(
            f"{_example(strings[rounded])}, a number that has lost some of its digits. {_REMEDY}"
        )
    short = is_number & (lengths < lengths.max())
    if short.any():
        warn(
            f"Column {values.name!r} stores its strings as numbers, so leading zeros were put back "
            f"in {short.sum():,} of them, up to {lengths.max()} answers. If that is wrong, export "
            "the column again as text."
        )
    return strings.mask(short, strings.str.zfill(lengths.max()))


def _check_lengths(strings: pd.Series, width: int) -> None:
    """Warn of short strings, and refuse those whose answers may be in the wrong places."""
    lengths = strings.str.len()
    short = strings[lengths < width]
    if short.empty:
        return
    usual = int(lengths.mode().max())
    overlong = strings[strings.str.rstrip().str.len() > usual]
    if not overlong.empty and (lengths == usual).mean() >= _USUAL_SHARE:
        raise InputError(
            f"{_example(overlong)}, but nearly all others have only {usual} characters. Correct it."
        )
    has_zeros = strings.str.isdigit().all() and strings.str.contains("0").any()
    if has_zeros and not strings.str.match(r"0\d").any():
        raise InputError(
            f"{_example(short)}, which is short of {width} digits, and no string begins with 0. A "
            f"spreadsheet has probably dropped the leading zeros. {_REMEDY}"
        )
    warn(
        f"{len(short):,} of the strings have fewer than {width} characters, and their last answers "
        f"count as omitted: {_example(short)}."
    )


def _example(strings: pd.Series) -> str:
    return f"column {strings.name!r} holds {strings.iloc[0]!r} in data row {strings.index[0] + 1:,}"
