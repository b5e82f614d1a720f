"""Clean a table as it came from a file: names, spaces, numbers written as text, and blank rows."""

import collections
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.errors import InputError, listing, plain, warn

NEVER_CALCULATED = "#NEVER CALCULATED!"
"""The mark for a formula that was saved without its result."""
_ERRORS = {
    *("#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#N/A", "#SPILL!", "#CALC!", "#ERROR!"),
    # The commonest ones, as Excel exports them in German, French, Spanish and Dutch.
    *("#BEZUG!", "#WERT!", "#ZAHL!", "#NV", "#VALEUR!", "#NOM?", "#NOMBRE!"),
    *("#¡DIV/0!", "#¡REF!", "#¡VALOR!", "#¿NOMBRE?", "#DEEL/0!", "#VERW!", "#WAARDE!", "#N/B"),
}
_ERROR_MARKS = frozenset({NEVER_CALCULATED, *_ERRORS})

_EMPTY_FRACTION = re.compile(r"(?<=\d)[.,]0+$")
"""1.0 is how programs write 1 in a column with gaps, and so it is no label of its own."""
_LEADING_ZEROS = re.compile(r"^0+(?=\d)")
_TRAILING_ZEROS = re.compile(r"(?<=\d)([.,]\d*[1-9])0+$")
_PADDED_FRACTION = rb"\d*[1-9]0+(?!\d)"
_BEFORE_A_FIELD = list(b'\n "')
"""The bytes other than the delimiter that may precede a field."""
_FEW_LABELS = 6
_MOST_LABELS = 30_000
"""A column with more values is not followed through a file's chunks, which bounds the memory."""

LIKELY_COMMA = "likely a comma"
"""The presumed decimal mark of a file with semicolons: 1,250 is 1.25, but so is 1.250."""
_INVISIBLE = re.compile(
    "[\N{ZERO WIDTH SPACE}\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}\N{BYTE ORDER MARK}]"
)
_NUMBER = {
    # A sign, digits that may be grouped in threes, a fraction and an exponent. The look behind
    # at the end keeps a bare sign from matching.
    ".": re.compile(r"[-+]?(\d{1,3}([, ']\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?(?<=[\d.])"),
    ",": re.compile(r"[-+]?(\d{1,3}([. ']\d{3})+|\d*)(,\d+)?([eE][-+]?\d+)?(?<=\d)"),
}
"""The pattern of a number, for each decimal mark."""
_THOUSANDS_SEPARATOR = {".": re.compile("[, ']"), ",": re.compile("[. ']")}
_EXACT_INTEGERS = 2**53
"""From this size on, a float cannot tell neighbouring whole numbers apart."""


def tidy(
    frame: pd.DataFrame,
    decimal: str | None = None,
    keep_empty: bool = False,
    missing_codes: Sequence[Label] = (),
    verbatim: Collection[Label] = (),
    rows_before: int = 0,
) -> pd.DataFrame:
    """Return the table with clean names and cells, and without blank rows.

    A column without a name is left out if it is empty, or if it comes first and numbers the rows.
    A named index is kept, and cleaned like a column.

    Parameters
    ----------
    decimal
        The decimal mark: ``"."``, ``","``, `LIKELY_COMMA`, or None if unknown.
    keep_empty
        If True, an empty cell among text is the empty string, and not missing.
    missing_codes
        Values that are missing in every column.
    verbatim
        Columns of text that stay text, even if it could be read as numbers.
    rows_before
        The number of rows before this table, if it is a chunk of a file.
    """
    index_names = frames.index_names(frame)
    given = [pd.Series(frame.index.get_level_values(name)) for name in index_names]
    given += [values for _, values in frame.set_axis(pd.RangeIndex(len(frame))).items()]
    names = [clean_name(values.name) for values in given]
    faulty: list[pd.Series] = []
    columns = [
        _clean_column(values, decimal, keep_empty, values.name in verbatim, faulty)
        for values in given
    ]
    codes = {frames.spelling(code) for code in missing_codes}
    _warn_of_error_cells(faulty, codes, rows_before)

    filled = [_is_filled(values, keep_empty) for values in columns]
    filled_rows = np.any(filled, axis=0)
    if not filled_rows.any():
        raise InputError("it has a header but no rows.")
    has_blank_rows = not filled_rows.all()

    # The table is keyed by place, since names may repeat.
    table: dict[int, pd.Series] = {}
    for place, values in enumerate(columns):
        if has_blank_rows:
            values = values[filled_rows].reset_index(drop=True)
        values = _whole_as_integers(values)
        if not names[place]:
            comes_first = not table
            if not filled[place].any() or (comes_first and _are_row_numbers(values)):
                continue
            names[place] = f"column {place + 1}"
        table[place] = frames.blanked(values, codes) if codes else values

    levels = [table.pop(place).rename(names[place]) for place in range(len(index_names))]
    tidied = pd.DataFrame(table).set_axis([names[place] for place in table], axis=1)
    if levels:
        return tidied.set_index(levels)
    return tidied.set_axis(pd.RangeIndex(rows_before, rows_before + len(tidied)))


def _warn_of_error_cells(
    columns: list[pd.Series], missing_codes: Collection[Label], rows_before: int
) -> None:
    """Warn of the faulty cells in these columns, but for those declared as missing codes."""
    errors = [mark for mark in _ERRORS if frames.spelling(mark) not in missing_codes]
    for marks, what, remedy in (
        (errors, "spreadsheet errors", "Correct them in the spreadsheet."),
        (
            [NEVER_CALCULATED],
            "formulas that were never calculated",
            "Open the workbook in a spreadsheet program, and save it again.",
        ),
    ):
        marked = [(values, values.isin(marks).to_numpy()) for values in columns]
        marked = [(values, is_marked) for values, is_marked in marked if is_marked.any()]
        if not marked:
            continue
        count = sum(int(is_marked.sum()) for _, is_marked in marked)
        names = listing(values.name for values, _ in marked)
        first_column, is_marked = marked[0]
        row = int(np.argmax(is_marked))
        content = first_column.iloc[row]
        example = "a formula" if content == NEVER_CALCULATED else content
        warn(
            f"Cells with {what} count as missing: {count:,} in {names}, such as {example} in data "
            f"row {rows_before + row + 1:,} of {first_column.name!r}. {remedy}"
        )


def _clean(value: Label) -> Label:
    """Return a cell or a name without the differences that nobody can see."""
    if not isinstance(value, str):
        return plain(value)
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")
    return text.strip()


def clean_name(name: Label) -> str:
    """Return a column's name as `tidy` gives it."""
    return str(_clean(name))


def is_blank(frame: pd.DataFrame) -> bool:
    """Return whether no cell holds anything."""
    return not any(values.notna().any() for _, values in frame.items())


def _with_decimal_mark(words: list[str], mark: str) -> list[float] | None:
    """Return the words as numbers with this decimal mark, or None if any is not one."""
    if not all(word != "." and _NUMBER[mark].fullmatch(word) for word in words):
        return None
    separator = _THOUSANDS_SEPARATOR[mark]
    try:
        return [float(separator.sub("", word).replace(mark, ".")) for word in words]
    except ValueError:  # such as "e5", which has the form of a number but no digits before it
        return None


def _parse_numbers(words: list[str], decimal: str | None) -> list[float] | None:
    """Return the words as numbers, or None if any is no number or they are ambiguous."""
    words = [word.replace("\N{MINUS SIGN}", "-") for word in words]
    with_point = _with_decimal_mark(words, ".")
    with_comma = _with_decimal_mark(words, ",")
    if with_point is None:
        return with_comma
    if with_comma is None or with_comma == with_point:
        return with_point

    # Words such as 1,250 or 1.250 may hold thousands or a fraction.
    if decimal == ",":
        return with_comma
    if decimal == "." or not any("," in word for word in words):
        return with_point
    return with_comma if decimal == LIKELY_COMMA else None


def _as_numbers(cells: list[Label], decimal: str | None) -> list[float] | None:
    """Return cells that are numbers already, as in a workbook, or else parse their text."""
    if all(isinstance(cell, int | float) and not isinstance(cell, bool) for cell in cells):
        return cells
    return _parse_numbers([str(cell) for cell in cells], decimal)


def _are_labels(name: Label, words: list[str], numbers: list[float]) -> bool:
    """Return whether reading the words as these numbers would merge labels, and warn if so."""
    pair = _lookalike_pair(words) if len(set(numbers)) < len(words) else None
    if pair is not None:
        warn_of_lookalikes(name, pair)
    return pair is not None


def _distinct_cells(values: pd.Series) -> tuple[Int[np.ndarray, " rows"], list[Label]]:
    """Return each row's position among the distinct cells (-1 if empty), and those cells."""
    try:
        codes, uniques = pd.factorize(values)
    except TypeError:  # lists and records cannot be compared, but their text can
        listed = values.map(lambda cell: cell.tolist() if isinstance(cell, np.ndarray) else cell)
        codes, uniques = pd.factorize(listed.map(str, na_action="ignore"))
    return codes, list(uniques)


def _clean_column(
    values: pd.Series,
    decimal: str | None,
    keep_empty: bool,
    is_verbatim: bool,
    faulty: list[pd.Series],
) -> pd.Series:
    """Return a column of text or mixed cells as numbers if possible, and else as clean text.

    A spreadsheet's errors become missing, and a column that has some is added to ``faulty``.
    """
    is_number_or_time = values.dtype.kind in "biufmM"
    if is_number_or_time or isinstance(values.dtype, pd.CategoricalDtype):
        return values

    # Each distinct cell is cleaned once. An empty one has the code -1, and so takes the last
    # entry of the tables below.
    codes, uniques = _distinct_cells(values)
    cells = [_clean(cell) for cell in uniques]
    if not _ERROR_MARKS.isdisjoint(cells):
        faulty.append(pd.Series(np.array([*cells, None], object)[codes], name=values.name))
        cells = [None if cell in _ERROR_MARKS else cell for cell in cells]
    no_value = ("", *frames.NO_VALUE)
    with_value = [
        i
        for i, cell in enumerate(cells)
        if cell is not None and str(cell).casefold() not in no_value
    ]
    numbers = _as_numbers([cells[i] for i in with_value], decimal)
    # Without any numbers beside it, "NA" may be a label, such as Namibia's.
    is_only_na = not with_value and "NA" in cells
    if numbers is not None and not is_only_na:
        words = {i: str(cells[i]) for i in with_value}
        if not is_verbatim and not _are_labels(values.name, list(words.values()), numbers):
            number_table = np.full(len(cells) + 1, np.nan)
            number_table[with_value] = numbers
            return pd.Series(number_table[codes], values.index)
        cells = [words.get(i) for i in range(len(cells))]

    blank = "" if keep_empty else None
    texts = [blank if cell == "" else cell for cell in cells]
    text_table = np.array([*texts, blank], object)
    return pd.Series(text_table[codes], values.index).infer_objects()


def _is_filled(values: pd.Series, keep_empty: bool) -> Bool[np.ndarray, " rows"]:
    filled = values.notna()
    if keep_empty:
        filled = filled & (values != "")
    return filled.to_numpy(bool)


def _whole_as_integers(values: pd.Series) -> pd.Series:
    """Convert whole numbers to integers, so that every kind of file gives the same labels."""
    if values.dtype.kind != "f":
        return values
    are_whole = (values.abs() < _EXACT_INTEGERS).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if are_whole else values


def _are_row_numbers(values: pd.Series) -> bool:
    return bool(values.dtype.kind == "i" and values.is_monotonic_increasing and values.is_unique)


# Lookalikes: labels that differ as text but are equal as numbers, such as the classes 1.1 and 1.10.


def _lookalike_pair(words: Collection[str]) -> tuple[str, str] | None:
    """Return two words that only their leading or trailing zeros tell apart, if there are any."""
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


def _padded_numbers(raw: bytes, delimiter: str) -> Int[np.ndarray, " numbers"]:
    """Locate the numbers with a leading or trailing zero. The text must begin with a line end."""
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
    """Return the columns of a text that could hold a pair. This is far faster than parsing."""
    raw = b"\n" + rows
    padded = _padded_numbers(raw, delimiter)
    if not len(padded):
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
    line_starts = line_ends[np.searchsorted(line_ends, padded) - 1]
    columns = np.searchsorted(delimiters, padded) - np.searchsorted(delimiters, line_starts)
    return set(np.unique(columns[columns < width]).tolist())


def may_have_merged(numbers: pd.Series) -> bool:
    """Return whether a parsed column could have been labels, of which two became one."""
    if numbers.dtype.kind not in "iuf":
        return False
    distinct = numbers.nunique()
    is_measurement = distinct > limits.GROUPS and (numbers % 1 > 0).any()
    return distinct < numbers.count() and not is_measurement


def lookalike_pairs(chunks: Iterable[pd.DataFrame]) -> dict[Label, tuple[str, str]]:
    """Return a pair for each column that has one, from a table's chunks as text."""
    seen: dict[Label, set[str]] = collections.defaultdict(set)
    for chunk in chunks:
        for name, values in chunk.items():
            if len(seen[name]) <= _MOST_LABELS:
                seen[name].update(values.dropna().unique()[: _MOST_LABELS + 1])
    pairs = {name: _lookalike_pair(sorted(words)) for name, words in seen.items()}
    return {name: pair for name, pair in pairs.items() if pair is not None}
