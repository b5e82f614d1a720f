"""Labels that differ as text but are equal as numbers, such as the classes 1.1 and 1.10."""

import collections
import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.errors import warn

_EMPTY_FRACTION = re.compile(r"(?<=\d)[.,]0+$")
"""1.0 is how programs write 1 in a column with gaps, and so it is no label of its own."""
_LEADING_ZEROS = re.compile(r"^0+(?=\d)")
_TRAILING_ZEROS = re.compile(r"(?<=\d)([.,]\d*[1-9])0+$")
_PADDED_FRACTION = rb"\d*[1-9]0+(?!\d)"
_BEFORE_A_FIELD = list(b'\n "')
"""Besides the delimiter."""
_FEW_LABELS = 6
_MOST_LABELS = 30_000
"""A column with more values is not followed through a file's chunks, which bounds the memory."""


def lookalike_pair(words: Collection[str]) -> tuple[str, str] | None:
    """Two words that only their leading or trailing zeros tell apart, if there are any."""
    # With many values, 1.5 beside 1.50 is a measurement that was typed in two ways.
    # So it is beside 2 or 2.0, since subclasses count from 1.
    has_whole_number = any(_EMPTY_FRACTION.sub("", word.strip()).isdigit() for word in words)
    could_be_classes = len(words) <= (_FEW_LABELS if has_whole_number else limits.GROUPS)
    if not could_be_classes and not any(_LEADING_ZEROS.match(word) for word in words):
        return None
    first_spelling: dict[str, str] = {}
    for word in words:
        spelling = _EMPTY_FRACTION.sub("", word.strip())
        number = _LEADING_ZEROS.sub("", spelling)
        if could_be_classes:
            number = _TRAILING_ZEROS.sub(r"\1", number)
        twin = first_spelling.setdefault(number, spelling)
        if twin != spelling:
            return twin, spelling
    return None


def warn_of_lookalikes(name: Label, pair: tuple[str, str]) -> None:
    """Warn that a column stays text for the sake of this pair."""
    first, second = sorted(pair)
    warn(
        f"Column {name!r} holds both {first!r} and {second!r}, so it is read as labels, and they "
        "differ. If they are the same number, write them in the same way."
    )


def _padded_numbers(raw: bytes, delimiter: str) -> Int[np.ndarray, " found"]:
    """Where a text has numbers with a leading or trailing zero. It must begin with a line end."""
    characters = np.frombuffer(raw, np.uint8)
    is_digit = characters - np.uint8(ord("0")) <= 9  # smaller ones wrap round
    before_zeros = np.flatnonzero((characters[1:-1] == ord("0")) & is_digit[2:] & ~is_digit[:-2])
    begins_field = np.isin(characters[before_zeros], [*_BEFORE_A_FIELD, delimiter.encode()[-1]])
    decimal_marks = [rb"\."] if delimiter == "," else [rb"\.", b","]
    trailing = [
        match.start()
        for mark in decimal_marks
        for match in re.finditer(mark + _PADDED_FRACTION, raw)
    ]
    return np.concatenate([before_zeros[begins_field] + 1, np.array(trailing, int)])


def lookalike_suspects(rows: bytes, delimiter: str, width: int) -> set[int]:
    """The columns of delimited text that could hold a pair. This is far faster than parsing all."""
    raw = b"\n" + rows
    found = _padded_numbers(raw, delimiter)
    if not len(found):
        return set()
    characters = np.frombuffer(raw, np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    if delimiter == " " or not delimiter.isascii() or len(quotes) % 2:
        return set(range(width))  # the fields cannot simply be counted

    def unquoted(character: str) -> Int[np.ndarray, " places"]:
        places = np.flatnonzero(characters == ord(character))
        return places[np.searchsorted(quotes, places) % 2 == 0] if len(quotes) else places

    # A number's column is the number of delimiters between the last line end and it.
    line_ends = unquoted("\n")
    delimiters = unquoted(delimiter)
    line_starts = line_ends[np.searchsorted(line_ends, found) - 1]
    columns = np.searchsorted(delimiters, found) - np.searchsorted(delimiters, line_starts)
    return set(np.unique(columns[columns < width]).tolist())


def may_have_merged(numbers: pd.Series) -> bool:
    """Whether a column that was parsed could have been labels, of which two became one."""
    if numbers.dtype.kind not in "iuf":
        return False
    distinct = numbers.nunique()
    is_measurement = distinct > limits.GROUPS and (numbers % 1 > 0).any()
    return distinct < numbers.count() and not is_measurement


def lookalike_pairs(chunks: Iterable[pd.DataFrame]) -> dict[Label, tuple[str, str]]:
    """A pair for each column that has one, from a table's chunks as text."""
    seen: dict[Label, set[str]] = collections.defaultdict(set)
    for chunk in chunks:
        for name, values in chunk.items():
            if len(seen[name]) <= _MOST_LABELS:
                seen[name].update(values.dropna().unique()[: _MOST_LABELS + 1])
    pairs = {name: lookalike_pair(sorted(words)) for name, words in seen.items()}
    return {name: pair for name, pair in pairs.items() if pair is not None}
