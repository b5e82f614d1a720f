"""The right answers of multiple-choice items, in all the ways that users give them."""

import os
import re
from collections.abc import Collection, Iterator, Mapping

import pandas as pd

from jaxdif.aliases import Frame, ItemLabels, Label
from jaxdif.data import frames
from jaxdif.data.io import reading
from jaxdif.errors import InputError, listing, plain

Keys = dict[Label, list[Label]]
"""The right answers of each item that the key names. An item that is scored already has none."""

_ALTERNATIVES = re.compile(r"\s*\|\s*|\s+or\s+")
"""A bar or "or" parts right answers. A comma or slash does not: "A,C" and "1/2" are single."""
_SEPARATORS = re.compile(r"\s*[,;\n]\s*")
_NO_KEY = ("", "-", ".", "_")
"""The entries that stand in a list for an item that is scored already."""
_KEY_HEADINGS = ("key", "keys", "answer", "answers", "correct")
_LARGEST_LIST_FILE = 1 << 20
"""A file of more bytes than this is no mere list of keys."""


def keys_by_item(
    key: ItemLabels, answers: dict[Label, pd.Series], columns: Collection[Label]
) -> Keys:
    """Read the key from a dict, a Series, a list or string in item order, a table, or a file."""
    names = list(answers)
    if isinstance(key, os.PathLike) or (isinstance(key, str) and os.path.isfile(key)):
        key = _in_file(key, len(names))
    if isinstance(key, str):
        key = _in_text(key, len(names))
    if hasattr(key, "columns"):
        key = _in_table(key, names)
    if isinstance(key, Iterator):
        key = list(key)
    has_default_index = isinstance(key, pd.Series) and isinstance(key.index, pd.RangeIndex)
    if has_default_index and not key.index.isin(names).all():
        key = key.tolist()

    if isinstance(key, Mapping | pd.Series):
        keys = _by_name(key, names, columns)
    elif frames.is_name(key) or len(key) != len(names):
        raise _wrong_length(1 if frames.is_name(key) else len(key), names)
    else:
        keys = {name: _right_answers(entry) for name, entry in zip(names, key)}
    keys = {name: _spelled_out(entries, answers[name]) for name, entries in keys.items()}
    if not any(keys.values()):
        raise InputError(f"There is no key for any of the items: {listing(names)}.")
    return keys


def _wrong_length(entries: int, names: list[Label]) -> InputError:
    return InputError(
        f"key must give a right answer for each of the {len(names)} items, not {entries}: "
        f"{listing(names)}. Leave other columns out with exclude, or give the key by item name."
    )


def _right_answers(entry: Label) -> list[Label]:
    """Return one item's entry as a list of one answer, of several, or of none."""
    if not frames.is_name(entry):
        several = sorted(entry, key=str) if isinstance(entry, set | frozenset) else entry
        return [answer for one in several for answer in _right_answers(one)]
    return [] if pd.isna(entry) else [plain(entry)]


def _spelled_out(entries: list[Label], answers: pd.Series) -> list[Label]:
    """Read "A|C" as two answers and "-" as none, unless someone gave that very answer."""
    right = []
    for entry in entries:
        text = entry.strip() if isinstance(entry, str) else None
        is_notation = text is not None and (text in _NO_KEY or _ALTERNATIVES.search(text))
        if text is None or not is_notation or answers.isin([entry, text]).any():
            right.append(entry)
        elif text not in _NO_KEY:
            right += _ALTERNATIVES.split(text)
    return right


def _by_name(key: ItemLabels, names: list[Label], columns: Collection[Label]) -> Keys:
    # Names are compared as text, since a file's header is text even where its cells are not.
    by_text: dict[str, list[Label]] = {}
    for item, entry in key.items():  # a Series may name an item twice, for two right answers
        by_text.setdefault(str(plain(item)), []).extend(_right_answers(entry))
    absent = [name for name in names if str(name) not in by_text]
    column_names = {str(name) for name in columns}
    strangers = [name for name in by_text if name not in column_names]
    if absent and strangers:  # likelier a slip in a name than an item that is scored already
        raise InputError(
            f"There is no key for {listing(absent)}, while the key names {listing(strangers)}, "
            "which the data lack. Correct the names, or leave the column out with exclude."
        )
    return {name: by_text[str(name)] for name in names if name not in absent}


def _in_text(text: str, items: int) -> list[str]:
    """Split a typed key: "A,C,B", "A C B", "ACB", or "ACBDA BDCAB" in blocks."""
    text = text.strip()
    if _SEPARATORS.search(text):
        return _SEPARATORS.split(text)
    if len(text.split()) == items:
        return text.split()
    letters = re.findall(r"\S(?:\|\S)*", text)
    if len(letters) != items and re.search(r"\.[a-z]{3,7}$", text):
        raise InputError(f"Cannot read the key {text!r}: there is no such file.")
    return letters


def _in_file(path: str | os.PathLike[str], items: int) -> str | list[str] | pd.DataFrame:
    """Return a file's table, or its text if that is one line or one column."""
    lines = _lines_of_small_text(path)
    if len(lines) == 1:
        return lines[0]
    fields = {len(re.split(r"[,;\t ]+", _ALTERNATIVES.sub("|", line))) for line in lines}
    if fields == {2}:  # items and keys, with or without headings: `_in_table` tells which
        return reading.read(path, skip=0)
    if fields != {1}:
        return reading.read(path)
    has_heading = lines[0].strip('"').casefold() in _KEY_HEADINGS
    entries = [line.strip('"') for line in (lines[1:] if has_heading else lines)]
    return entries[0] if len(entries) == 1 and items > 1 else entries


def _lines_of_small_text(path: str | os.PathLike[str]) -> list[str]:
    """Return the lines that are not blank, or none unless the file is small UTF-8 text."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read(_LARGEST_LIST_FILE)
    except (OSError, UnicodeDecodeError):
        return []  # the reader of tables takes it, or says what is wrong
    if "\0" in text or len(text) == _LARGEST_LIST_FILE:
        return []
    return [line.strip() for line in text.splitlines() if line.strip()]


def _in_table(given: Frame, names: list[Label]) -> pd.Series | list[Label]:
    """Return the keys in a table with a row an item, or with one row under the items' names."""
    table = frames.as_frame(given)
    by_heading = {str(name).casefold(): name for name in table.columns}
    if {"item", "key"} <= set(by_heading):
        if table.shape[1] > 2 and not table[by_heading["item"]].is_unique:
            raise InputError(
                "The table of keys names an item twice, and has other columns that may tell forms "
                "apart. Give one form's key, or for several right answers only item and key."
            )
        return table.set_index(by_heading["item"])[by_heading["key"]]
    item_names = {str(name) for name in names}
    first, *others = table.columns
    first_names_items = table[first].astype(str).isin(item_names).any()
    if len(table) == 1 and not first_names_items:
        return table.iloc[0]

    # Without headings, the reader may have taken the first item's row for them.
    if len(others) == 1 and first_names_items:
        keys = table.set_index(first)[others[0]]
        if str(first) in item_names:
            return pd.concat([pd.Series({first: others[0]}), keys])
        return keys
    if not others:
        if table.index.isin(names).all() and not isinstance(table.index, pd.RangeIndex):
            return table[first]
        lacks_first = len(table) == len(names) - 1 and str(first).casefold() not in _KEY_HEADINGS
        return [first, *table[first]] if lacks_first else table[first].tolist()
    raise InputError(
        "A table of keys needs the columns item and key, or one row under the items' names."
    )
